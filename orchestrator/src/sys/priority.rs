//! Having the scheduler wake a thread on time.

use std::fs;
use std::io;
use std::time::Duration;

/// A thread that is busier than this over a review period is saturated. It then gives up real-time
/// priority, so that a trial that asks for too much cannot starve the host.
pub const MOST_LOAD: f64 = 0.85;
pub const REVIEW_PERIOD: Duration = Duration::from_millis(100);

/// A thread's real-time priority. The more harm its lateness does, the higher it ranks.
#[derive(Clone, Copy)]
pub enum Rank {
    /// The thread that reads kernel links. A late reading does no harm.
    Watching = 1,
    /// The thread that drives the flows. A late application is not always an error.
    Flows = 2,
    /// The thread that carries the packets of userspace links. A late packet is an error.
    Relaying = 3,
    /// The kernel's thread for the soft interrupts that it has put off. It carries the packets of kernel links.
    SoftInterrupts = 4,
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

/// Lets ksoftirqd run ahead of every program, so that no packet waits for one. It changes the whole kernel, and so is
/// only for a guest.
pub fn raise_soft_interrupts() -> io::Result<()> {
    for entry in fs::read_dir("/proc")? {
        let entry = entry?;
        let Ok(thread) = entry.file_name().to_string_lossy().parse() else { continue };
        // A thread may have ended since it was listed.
        let name = fs::read_to_string(entry.path().join("comm")).unwrap_or_default();
        if name.starts_with("ksoftirqd/") && !set_policy_of(thread, libc::SCHED_FIFO, Rank::SoftInterrupts as _) {
            return Err(io::Error::last_os_error());
        }
    }
    Ok(())
}

fn set_policy(policy: libc::c_int, priority: libc::c_int) -> bool {
    const THIS_THREAD: libc::pid_t = 0;
    set_policy_of(THIS_THREAD, policy, priority)
}

/// Sets a thread's policy, and says whether the kernel agreed. Threads and programs that it starts are ordinary.
fn set_policy_of(thread: libc::pid_t, policy: libc::c_int, priority: libc::c_int) -> bool {
    let policy = policy | libc::SCHED_RESET_ON_FORK;
    // SAFETY: `sched_param` starts with the priority, and the kernel reads nothing else of it.
    unsafe { libc::syscall(libc::SYS_sched_setscheduler, thread, policy, &raw const priority) == 0 }
}

/// The calling thread's place with the scheduler: real-time where that is allowed, as under root.
pub struct Priority {
    rank: Rank,
    allowed: bool,
    real_time: bool,
    last_review: Duration,
    /// The thread's idle time up to the last review.
    idle_at_review: Duration,
    /// For how long in all the thread has been saturated.
    pub saturated: Duration,
}

impl Priority {
    pub fn raise(rank: Rank) -> Self {
        be_punctual();
        let allowed = set_policy(libc::SCHED_FIFO, rank as _);
        Self {
            rank,
            allowed,
            real_time: allowed,
            last_review: Duration::ZERO,
            idle_at_review: Duration::ZERO,
            saturated: Duration::ZERO,
        }
    }

    /// Lowers a saturated thread, and raises it again once it has recovered. Call it often, with how long the thread
    /// has been `idle` so far.
    pub fn review(&mut self, now: Duration, idle: Duration) {
        if now < self.last_review + REVIEW_PERIOD {
            return;
        }
        let period = now - self.last_review;
        let load = 1.0 - (idle - self.idle_at_review).div_duration_f64(period);
        self.last_review = now;
        self.idle_at_review = idle;
        if load > MOST_LOAD {
            self.saturated += period;
            if self.real_time {
                self.real_time = false;
                Self::lower();
            }
        } else if self.allowed && !self.real_time {
            self.real_time = set_policy(libc::SCHED_FIFO, self.rank as _);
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
