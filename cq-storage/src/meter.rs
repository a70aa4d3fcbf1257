//! Keeps count of memory against a limit.

use crate::stop::Stop;

/// Counts the bytes that stored rows take.
#[derive(Clone, Debug)]
pub struct Meter {
    used: usize,
    limit: usize,
    exceeded: bool,
    /// Work that is stopped ends as if it had passed the limit, and is undone in the same way.
    pub stop: Stop,
}

impl Meter {
    /// The highest limit. Below it, 32 bits are enough for every row id and list slot.
    pub const MAX_LIMIT: usize =
        if usize::BITS > 32 { (32_u64 << 30) as usize } else { usize::MAX / 2 };

    /// A meter at zero.
    pub fn new(limit: usize) -> Self {
        Self { used: 0, limit: limit.min(Self::MAX_LIMIT), exceeded: false, stop: Stop::default() }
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
