//! The machine's memory, and a guard on ours. Both read Linux's `/proc`, and do without it elsewhere.

use std::time::Duration;

use crate::failure::Failure;

fn number(path: &str, label: &str) -> Option<usize> {
    let text = std::fs::read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// The most memory that the process has held.
pub(crate) fn peak() -> Option<usize> {
    number("/proc/self/status", "VmHWM:").map(|kib| kib << 10)
}

/// What the machine, the container and the process's own limits allow.
fn available() -> Option<usize> {
    let group = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let group = group.lines().find_map(|line| line.strip_prefix("0::")).unwrap_or_default();
    // The allocator and the threads' stacks take much address space that they never touch.
    let reserved = ["Max address space", "Max data size"]
        .map(|label| number("/proc/self/limits", label).map(|bytes| bytes / 2));
    let held = [
        number("/proc/meminfo", "MemTotal:").map(|kib| kib << 10),
        number(&format!("/sys/fs/cgroup{group}/memory.max"), ""),
        number("/sys/fs/cgroup/memory.max", ""),
        number("/sys/fs/cgroup/memory/memory.limit_in_bytes", ""),
    ];
    held.into_iter().chain(reserved).flatten().min()
}

/// The limit for the view's rows. The engine counts those, and can say which view is too large.
/// Buffers and the rows being sorted it does not count, so a thread also watches the whole process.
pub(crate) fn guard(given: Option<usize>) -> usize {
    let available = available().unwrap_or(usize::MAX);
    let limit = given.unwrap_or(available / 10 * 7);
    let ceiling = limit.saturating_add(limit / 2).saturating_add(96 << 20).min(available / 10 * 9);
    _ = std::thread::Builder::new().stack_size(128 << 10).spawn(move || {
        while let Some(resident) = number("/proc/self/status", "VmRSS:") {
            if resident << 10 > ceiling {
                let (held, limit) = (resident >> 10, limit >> 20);
                Failure::limit(format!(
                    "the process has grown to {held} MiB, which is more than the machine or the \
                     memory limit of {limit} MiB allows; use less data, or raise --memory-limit"
                ))
                .exit();
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    });
    limit
}
