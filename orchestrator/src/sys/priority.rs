//! Having the scheduler wake a thread on time.

use std::time::Duration;

/// A thread that is busier than this over a review period is saturated. It then gives up real-time
/// priority, so that a trial that asks for too much cannot starve the host.
pub const MOST_LOAD: f64 = 0.85;
pub const REVIEW_PERIOD: Duration = Duration::from_millis(100);

/// A late packet is an error, a late application is not always, and a late reading is none.
#[derive(Clone, Copy)]
pub enum Rank {
    Watching = 1,
    Flows = 2,
    Relaying = 3,
}

/// Asks to be woken on time, for no greater share of the processor.
pub fn be_punctual() {
    // By default a sleep may run 50 µs over, so that wake-ups can be grouped.
    let _ = nix::sys::prctl::set_timerslack(1);
    // Since Linux 6.12 a thread that asks for a short slice runs ahead of others as soon as it wakes.
    // SAFETY: `sched_attr` is plain integers, and both calls are given its size.
    unsafe {
        let mut attributes: libc::sched_attr = std::mem::zeroed();
        if libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attributes, size_of_val(&attributes), 0) == 0 {
            attributes.sched_runtime = 300_000;
            libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0);
        }
    }
}

/// Says whether the kernel agreed. Threads and programs that this one starts are ordinary again.
fn set_policy(policy: libc::c_int, priority: libc::c_int) -> bool {
    // SAFETY: `sched_param` starts with the priority, and the kernel reads nothing else of it.
    unsafe {
        libc::syscall(libc::SYS_sched_setscheduler, 0, policy | libc::SCHED_RESET_ON_FORK, &raw const priority) == 0
    }
}

/// The calling thread's place with the scheduler: real-time where that is allowed, as under root.
pub struct Priority {
    rank: Rank,
    allowed: bool,
    real_time: bool,
    /// The time and the thread's idle time at the last review.
    reviewed: (Duration, Duration),
    /// For how long in all it has been saturated.
    pub saturated: Duration,
}

impl Priority {
    pub fn raise(rank: Rank) -> Self {
        be_punctual();
        let allowed = set_policy(libc::SCHED_FIFO, rank as _);
        Self { rank, allowed, real_time: allowed, reviewed: Default::default(), saturated: Duration::ZERO }
    }

    /// Call it often, with how long the thread has had nothing to do so far.
    pub fn review(&mut self, now: Duration, idle: Duration) {
        let (since, idle_before) = self.reviewed;
        if now < since + REVIEW_PERIOD {
            return;
        }
        self.reviewed = (now, idle);
        let light = 1.0 - (idle - idle_before).div_duration_f64(now - since) <= MOST_LOAD;
        self.saturated += if light { Duration::ZERO } else { now - since };
        if self.allowed && light != self.real_time {
            self.real_time = light && set_policy(libc::SCHED_FIFO, self.rank as _);
            if !light {
                Self::lower();
            }
        }
    }

    fn lower() {
        set_policy(libc::SCHED_OTHER, 0);
        be_punctual();
    }
}

impl Drop for Priority {
    fn drop(&mut self) {
        if self.real_time {
            Self::lower();
        }
    }
}
