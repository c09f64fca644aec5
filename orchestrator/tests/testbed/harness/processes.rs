//! Watching the host's processes and its network.

use std::fs;
use std::time::{Duration, Instant};

use nix::unistd::Pid;

/// Polls `condition` until it holds, and fails after two minutes.
#[track_caller]
pub fn wait_for(what: &str, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < Duration::from_secs(120), "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

pub struct Process {
    pub pid: Pid,
    parent: Pid,
}

impl Process {
    /// Reads an entry of `/proc`. `None` if the entry is no process, or the process has ended.
    fn read(entry: fs::DirEntry) -> Option<Self> {
        let pid = entry.file_name().to_str()?.parse().ok()?;
        let stat = fs::read_to_string(entry.path().join("stat")).ok()?;
        let (_, after_name) = stat.rsplit_once(") ")?;
        let mut fields = after_name.split(' ');
        let state = fields.next()?;
        if state == "Z" {
            return None;
        }
        let parent = fields.next()?.parse().ok()?;
        Some(Self { pid: Pid::from_raw(pid), parent: Pid::from_raw(parent) })
    }
}

pub fn living_processes() -> Vec<Process> {
    fs::read_dir("/proc").unwrap().flatten().filter_map(Process::read).collect()
}

/// The children of the process `root`, then their children, and so on.
pub fn descendants(root: u32) -> Vec<Pid> {
    let processes = living_processes();
    let mut found = vec![Pid::from_raw(root as i32)];
    let mut next = 0;
    while let Some(&parent) = found.get(next) {
        for process in &processes {
            if process.parent == parent {
                found.push(process.pid);
            }
        }
        next += 1;
    }
    found.split_off(1)
}

/// The host's interfaces, named namespaces and routes.
pub fn host_network() -> Vec<String> {
    let mut network = Vec::new();
    for folder in ["/sys/class/net", "/run/netns"] {
        // `/run/netns` exists only once a namespace has been given a name.
        let Ok(entries) = fs::read_dir(folder) else { continue };
        for entry in entries {
            network.push(entry.unwrap().file_name().into_string().unwrap());
        }
    }
    network.push(fs::read_to_string("/proc/net/route").unwrap());
    network
}
