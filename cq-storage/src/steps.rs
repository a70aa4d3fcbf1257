//! Counts work on the current thread, so that tests can show constant time without a clock.

use std::cell::Cell;

thread_local! {
    static TICKS: Cell<u64> = const { Cell::new(0) };
    static MOVES: Cell<u64> = const { Cell::new(0) };
}

/// Counts one unit of work: a table operation, or a visit to a row.
#[inline(always)]
pub fn tick() {
    TICKS.set(TICKS.get().wrapping_add(1));
}

/// Does some work, and returns the ticks that it took in place of counting them.
pub fn uncounted<T>(work: impl FnOnce() -> T) -> (T, u64) {
    let before = TICKS.get();
    let outcome = work();
    (outcome, TICKS.replace(before).wrapping_sub(before))
}

/// Counts ticks that some thread has taken for this one.
pub fn add(ticks: u64) {
    TICKS.set(TICKS.get().wrapping_add(ticks));
}

/// Counts entries that were moved to make room.
pub(crate) fn moved(entries: usize) {
    MOVES.set(MOVES.get().wrapping_add(entries as u64));
}

/// The ticks so far.
pub fn steps() -> u64 {
    TICKS.get()
}

/// The entries moved so far.
pub fn moves() -> u64 {
    MOVES.get()
}
