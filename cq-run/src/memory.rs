//! The machine's memory.

use sysinfo::{Pid, ProcessRefreshKind, ProcessesToUpdate, System};

/// What the operating system says of this process.
#[derive(Debug)]
pub struct Memory {
    system: System,
    pid: Pid,
}

impl Memory {
    /// `None` where it says nothing.
    pub fn new() -> Option<Self> {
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

    /// The bytes that the process holds.
    pub fn resident(&mut self) -> Option<u64> {
        self.process().map(sysinfo::Process::memory)
    }

    /// The limit for views' rows where none is given.
    pub fn default_limit(&mut self) -> usize {
        self.available() / 10 * 7
    }

    /// What the machine, every control group around the process, and its own limits allow.
    pub fn available(&mut self) -> usize {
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
pub fn peak_memory() -> Option<u64> {
    linux_number("/proc/self/status", "VmHWM:").map(|kib| kib << 10)
}
