//! Keeps count of memory against a limit.

use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, Ordering};

/// Bytes counted locally before the shared total hears of them.
const GRAIN: isize = 1 << 14;

/// Counts the bytes that stored rows take. A clone shares the total, for use on another thread.
#[derive(Debug)]
pub struct Meter {
    total: Arc<AtomicIsize>,
    local: isize,
    limit: usize,
    exceeded: bool,
}

impl Meter {
    /// The highest limit. Below it, 32 bits are enough for every row id and list slot.
    pub const MAX_LIMIT: usize =
        if usize::BITS > 32 { (32_u64 << 30) as usize } else { usize::MAX / 2 };

    /// A meter at zero.
    pub fn new(limit: usize) -> Self {
        Self { total: Arc::default(), local: 0, limit: limit.min(Self::MAX_LIMIT), exceeded: false }
    }

    /// Counts new bytes.
    #[inline(always)]
    pub fn add(&mut self, bytes: usize) {
        self.local += bytes.cast_signed();
        if self.local > GRAIN {
            self.exceeded |= self.flush() > self.limit;
        }
    }

    /// Counts freed bytes.
    #[inline(always)]
    pub fn remove(&mut self, bytes: usize) {
        self.local -= bytes.cast_signed();
    }

    #[cold]
    fn flush(&mut self) -> usize {
        self.total.fetch_add(std::mem::take(&mut self.local), Ordering::Relaxed);
        self.used()
    }

    /// The bytes in use.
    pub fn used(&self) -> usize {
        (self.total.load(Ordering::Relaxed) + self.local).max(0).cast_unsigned()
    }

    /// The limit.
    pub fn limit(&self) -> usize {
        self.limit
    }

    /// Sets the limit, and forgets that the old one was passed.
    pub fn set_limit(&mut self, limit: usize) {
        (self.limit, self.exceeded) = (limit, false);
    }

    /// Whether adding has passed the limit.
    #[inline(always)]
    pub fn exceeded(&self) -> bool {
        self.exceeded
    }
}

impl Clone for Meter {
    fn clone(&self) -> Self {
        Self { total: self.total.clone(), local: 0, limit: self.limit, exceeded: self.exceeded }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.flush();
    }
}
