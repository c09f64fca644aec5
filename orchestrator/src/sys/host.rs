//! Facts about this machine.

use std::fs;
use std::time::{Duration, SystemTime};

use nix::time::{ClockId, clock_gettime};

/// The kernel's release, as `uname -r` gives it.
pub fn kernel() -> String {
    nix::sys::utsname::uname().map(|name| name.release().to_string_lossy().into_owned()).unwrap_or_default()
}

pub fn kernel_is_at_least(major: u32, minor: u32) -> bool {
    let release = kernel();
    let mut numbers = release.split(|c: char| !c.is_ascii_digit()).map(|number| number.parse().unwrap_or(0));
    (numbers.next(), numbers.next()) >= (Some(major), Some(minor))
}

/// The kernel's ticks a second, which are the steps of its coarse clock.
pub fn hz() -> u32 {
    let step = ClockId::CLOCK_MONOTONIC_COARSE.res().expect("every Linux has a coarse clock");
    (1.0 / Duration::from(step).as_secs_f64()).round() as u32
}

/// The length of a tick at `hz`, rounded down to whole microseconds.
pub fn tick_at(hz: u32) -> Duration {
    Duration::from_micros((1_000_000 / hz.max(1)).into())
}

/// The processor's model, or else its architecture.
pub fn cpu() -> String {
    let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = info.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    match model {
        Some((_, name)) => name.trim().to_owned(),
        None => std::env::consts::ARCH.to_owned(),
    }
}

/// The cores that this process may use.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub fn now() -> String {
    humantime::format_rfc3339_seconds(SystemTime::now()).to_string()
}

/// The processor time that this process has used.
pub fn process_time() -> Duration {
    clock_gettime(ClockId::CLOCK_PROCESS_CPUTIME_ID).map_or(Duration::ZERO, Duration::from)
}

/// Ticks of the processors that this process may run on, from `/proc/stat`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ticks {
    pub total: u64,
    pub idle: u64,
    /// The ticks that a hypervisor took for other machines.
    pub stolen: u64,
}

impl Ticks {
    pub fn read() -> Self {
        let allowed = nix::sched::sched_getaffinity(nix::unistd::Pid::from_raw(0)).ok();
        let mut ticks = Self::default();
        for line in fs::read_to_string("/proc/stat").unwrap_or_default().lines() {
            let mut words = line.split(' ');
            let Some(core) = words.next().and_then(|name| name.strip_prefix("cpu")?.parse().ok()) else { continue };
            let fields: Vec<u64> = words.take(8).filter_map(|word| word.parse().ok()).collect();
            let [_user, _nice, _system, idle, iowait, _irq, _softirq, steal] = fields[..] else { continue };
            if allowed.is_none_or(|set| set.is_set(core).unwrap_or(false)) {
                ticks.total += fields.iter().sum::<u64>();
                ticks.idle += idle + iowait;
                ticks.stolen += steal;
            }
        }
        ticks
    }

    pub fn since(self, earlier: Self) -> Self {
        Self {
            total: self.total.saturating_sub(earlier.total),
            idle: self.idle.saturating_sub(earlier.idle),
            stolen: self.stolen.saturating_sub(earlier.stolen),
        }
    }
}
