//! A guard on the process's memory.

use std::time::Duration;

use cq_run::Memory;

use crate::exit::exit;
use crate::failure::Failure;

/// What the process may hold however low the limit is: its code, the readers' buffers, the planner's counts of
/// distinct values, and freed memory that the allocator keeps for a second.
const ALLOWANCE: usize = 192 << 20;

/// The limit for the views' rows.
pub(crate) fn limit(given: Option<usize>) -> usize {
    given.or_else(|| Some(Memory::new()?.default_limit())).unwrap_or(usize::MAX)
}

/// Returns the [`limit`]. The engine counts the rows, and can say which view is too large.
/// Buffers and the rows being sorted it does not count, so a thread also watches the whole process.
pub(crate) fn guard(given: Option<usize>) -> usize {
    let limit = limit(given);
    let Some(mut watch) = Memory::new() else { return limit };
    let available = watch.available();
    let ceiling = limit.saturating_add(limit / 2).saturating_add(ALLOWANCE).min(available / 10 * 9);
    _ = std::thread::Builder::new().stack_size(256 << 10).spawn(move || {
        while let Some(resident) = watch.resident() {
            if resident > ceiling as u64 {
                let held = resident >> 20;
                let limit = limit >> 20;
                exit(Failure::limit(format!(
                    "the process has grown to {held} MiB, which is more than the machine or the \
                     memory limit of {limit} MiB allows; use less data, or raise --memory-limit"
                )));
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    });
    limit
}
