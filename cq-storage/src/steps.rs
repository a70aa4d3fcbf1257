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
