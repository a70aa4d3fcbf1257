//! The machine's memory, and a guard on ours.

use std::time::Duration;

use sysinfo::{Pid, ProcessRefreshKind, ProcessesToUpdate, System};

use crate::exit::exit;
use crate::failure::Failure;

/// What the operating system says of this process.
struct Watch {
    system: System,
    pid: Pid,
}

impl Watch {
    fn new() -> Option<Self> {
        Some(Self { system: System::new().ok()?, pid: Pid::from_u32(std::process::id()) })
    }

    fn process(&mut self) -> Option<&sysinfo::Process> {
        let memory = ProcessRefreshKind::nothing().without_tasks().with_memory();
        self.system.refresh_processes_specifics(
            ProcessesToUpdate::Some(&[self.pid]),
            false,
            memory,
        );
        self.system.process(self.pid)
    }

    /// What the machine, every control group around the process, and its own limits allow.
    fn available(&mut self) -> usize {
        self.system.refresh_memory();
        let machine = Some(self.system.total_memory()).filter(|&bytes| bytes > 0);
        let groups =
            [self.process().and_then(|own| own.cgroup_limits()), self.system.cgroup_limits()];
        let groups = groups.into_iter().flatten().map(|limits| limits.total_memory);
        // The allocator and the threads' stacks take much address space that they never touch.
        let reserved = ["Max address space", "Max data size"]
            .map(|label| linux_number("/proc/self/limits", label).map(|bytes| bytes / 2));
        let least = machine.into_iter().chain(groups).chain(reserved.into_iter().flatten()).min();
        least.and_then(|bytes| bytes.try_into().ok()).unwrap_or(usize::MAX)
    }
}

fn linux_number(path: &str, label: &str) -> Option<u64> {
    let text = std::fs::read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// The most memory that the process has held, where the system tells.
pub(crate) fn peak() -> Option<u64> {
    linux_number("/proc/self/status", "VmHWM:").map(|kib| kib << 10)
}

/// The limit for the view's rows. The engine counts those, and can say which view is too large.
/// Buffers and the rows being sorted it does not count, so a thread also watches the whole process.
pub(crate) fn guard(given: Option<usize>) -> usize {
    let Some(mut watch) = Watch::new() else { return given.unwrap_or(usize::MAX) };
    let available = watch.available();
    let limit = given.unwrap_or(available / 10 * 7);
    let ceiling = limit.saturating_add(limit / 2).saturating_add(96 << 20).min(available / 10 * 9);
    _ = std::thread::Builder::new().stack_size(256 << 10).spawn(move || {
        while let Some(resident) = watch.process().map(sysinfo::Process::memory) {
            if resident > ceiling as u64 {
                let (held, limit) = (resident >> 20, limit >> 20);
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
