//! Keeps count of memory against a limit.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::stop::Stop;

/// Counts the bytes that stored rows take.
#[derive(Clone, Debug)]
pub struct Meter {
    used: usize,
    limit: usize,
    exceeded: bool,
    /// Work that is stopped ends as if it had passed the limit, and is undone in the same way.
    pub stop: Stop,
    /// In a meter that has been [forked](Self::fork).
    fork: Option<Fork>,
}

/// How the meters of several threads keep one count.
#[derive(Clone, Debug)]
struct Fork {
    total: Arc<AtomicUsize>,
    /// What that was when this meter last added to it.
    last_seen: usize,
}

impl Meter {
    /// The highest limit. Below it, 32 bits are enough for every row id and list slot.
    pub const MAX_LIMIT: usize =
        if usize::BITS > 32 { (32_u64 << 30) as usize } else { usize::MAX / 2 };

    /// A meter at zero.
    pub fn new(limit: usize) -> Self {
        Self {
            used: 0,
            limit: limit.min(Self::MAX_LIMIT),
            exceeded: false,
            stop: Stop::default(),
            fork: None,
        }
    }

    /// A meter for work on several threads, each of which takes a clone. They hear of each other's bytes, and of a stop,
    /// whenever they ask whether they [must end](Self::must_end). Each must be [joined](Self::join) again.
    #[must_use]
    pub fn fork(&self) -> Self {
        let fork = Fork { total: Arc::new(self.used.into()), last_seen: self.used };
        Self { stop: self.stop.relayed(), fork: Some(fork), ..*self }
    }

    /// Takes over the count of a fork whose work is done.
    pub fn join(&mut self, mut forked: Self) {
        forked.catch_up();
        self.used = forked.used;
        self.exceeded |= forked.exceeded;
    }

    #[inline(always)]
    fn catch_up(&mut self) {
        if let Some(Fork { total, last_seen }) = &mut self.fork {
            let change = self.used.wrapping_sub(*last_seen);
            *last_seen = total.fetch_add(change, Ordering::Relaxed).wrapping_add(change);
            self.used = *last_seen;
            self.exceeded |= self.used > self.limit;
        }
    }

    /// Counts new bytes.
    #[inline(always)]
    pub fn add(&mut self, bytes: usize) {
        self.change(bytes.cast_signed());
    }

    /// Counts freed bytes.
    #[inline(always)]
    pub fn remove(&mut self, bytes: usize) {
        self.used = self.used.saturating_sub(bytes);
    }

    /// Counts bytes that are new if positive, and else freed.
    #[inline(always)]
    pub fn change(&mut self, bytes: isize) {
        self.used = self.used.saturating_add_signed(bytes);
        self.exceeded |= self.used > self.limit;
    }

    /// The bytes in use.
    #[inline]
    pub fn used(&self) -> usize {
        self.used
    }

    /// The limit.
    #[inline]
    pub fn limit(&self) -> usize {
        self.limit
    }

    /// Sets the limit, and forgets that the old one was passed.
    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
        self.exceeded = false;
    }

    /// Whether work must end, for the limit or for the stop. It is asked after each block of rows.
    #[inline(always)]
    pub fn must_end(&mut self) -> bool {
        self.catch_up();
        self.exceeded |= self.stop.is_due();
        self.exceeded
    }

    /// The same after each row.
    #[inline(always)]
    pub fn must_end_soon(&mut self) -> bool {
        self.exceeded |= self.stop.looks_due();
        self.exceeded
    }

    /// Whether the limit has been passed at any time since it was set.
    #[inline(always)]
    pub fn exceeded(&self) -> bool {
        self.exceeded
    }
}
