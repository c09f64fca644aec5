//! Sleeping with the kernel's full precision, in as few system calls as the kernel allows.

use std::io::ErrorKind;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;
use std::time::Duration;

use agents::drivers::{Clock, Ring};
use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::time::TimeSpec;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use super::stalls::{Injection, Stalls};
use super::{Job, Timing};

/// The data of the timer's own events, and of others that only end a sleep.
pub const WAKE_UP: u64 = u64::MAX;
/// A timeout ends a microsecond or so after its time, so errors add up until the clock is read.
const MOST_UNREAD: u32 = 3;
const LONGEST: Duration = Duration::from_secs(1 << 30);

/// Where one thread sleeps: until a set time, or until a descriptor is ready.
pub struct Alarm {
    pub epoll: Arc<Epoll>,
    ring: Option<Ring>,
    timing: Timing,
    /// The stalls to cause on purpose.
    injection: Option<Injection>,
    seed: u64,
    /// How long the thread has had nothing to do.
    idle: Duration,
    /// The sleeps that ran far over.
    pub stalls: Stalls,
    /// The wake-ups in a row at which the time was taken from the timeout, and not read.
    unread: u32,
    /// `None` in user-mode Linux. The timeout of `epoll_pwait2` saves a system call, but needs Linux 5.11,
    /// and runs 0.1% over in a thread without real-time priority.
    timer: Option<TimerFd>,
    /// The time that the timer is set for.
    timer_due: Option<Duration>,
}

impl Alarm {
    pub fn new(job: &Job) -> Result<Self> {
        let timing = job.timing;
        let mut alarm = Self {
            epoll: Arc::new(Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?),
            ring: None,
            timing,
            injection: job.stalls,
            seed: job.seed,
            idle: Duration::ZERO,
            stalls: Stalls::default(),
            unread: 0,
            timer: None,
            timer_due: None,
        };
        if timing != Timing::Instant {
            let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC)?;
            alarm.wake_for(&timer)?;
            alarm.timer = Some(timer);
        }
        Ok(alarm)
    }

    /// A ring for UDP sockets, where time allows one and the kernel has it. It then does the sleeping.
    pub fn ring(&mut self) -> Option<&Ring> {
        if self.ring.is_none() && self.timing == Timing::Instant {
            self.ring = Ring::new(self.epoll.clone()).ok();
        }
        self.ring.as_ref()
    }

    /// From now on a sleep ends while `fd` is readable.
    pub fn wake_for(&self, fd: impl AsFd) -> Result<()> {
        Ok(self.epoll.add(fd, EpollEvent::new(EpollFlags::EPOLLIN, WAKE_UP))?)
    }

    /// Sleeps until `time` at the latest, and returns the events that are ready.
    pub fn wait<'e>(&mut self, clock: Clock, time: Duration, events: &'e mut [EpollEvent]) -> Result<&'e [EpollEvent]> {
        let before = clock.now();
        let wait = time.saturating_sub(before).min(LONGEST);
        let ready = match (&self.ring, &self.timer) {
            (Some(ring), _) => match ring.wait(events, wait) {
                Err(error) if error.kind() == ErrorKind::Interrupted => Err(Errno::EINTR),
                count => Ok(count.context("sending or receiving a UDP datagram")?),
            },
            _ if wait.is_zero() => self.epoll.wait(events, EpollTimeout::ZERO),
            (_, Some(timer)) => {
                // It stays readable from its time until it is set for another.
                if self.timer_due.replace(time) != Some(time) {
                    timer.set(Expiration::OneShot(wait.into()), TimerSetTimeFlags::empty())?;
                }
                self.epoll.wait(events, EpollTimeout::NONE)
            }
            (None, None) => wait_with_timeout(&self.epoll, events, wait.into()),
        };
        self.woke(clock, before, time, ready == Ok(0) && !wait.is_zero());
        match ready {
            Err(Errno::EINTR) => Ok(&[]),
            count => Ok(&events[..count?]),
        }
    }

    /// Sleeps until `time`, whatever becomes ready.
    pub fn sleep(&mut self, clock: Clock, time: Duration) {
        let before = clock.now();
        std::thread::sleep(time.saturating_sub(before));
        self.woke(clock, before, time, time > before);
    }

    /// A sleep from `before`, which was to last until `time` at most, has ended.
    fn woke(&mut self, clock: Clock, before: Duration, time: Duration, timed_out: bool) {
        if self.timing == Timing::Instant {
            self.unread = if timed_out && self.unread < MOST_UNREAD { self.unread + 1 } else { 0 };
            clock.hold(if self.unread > 0 { Some(time) } else { None });
            // Nothing else can stall such a kernel, and asking for the time would cost a reading.
            if self.injection.is_none() {
                return;
            }
        }
        if let Some(end) = self.injection.and_then(|stalls| stalls.end_of_stall(self.seed, clock.now())) {
            std::thread::sleep(end.saturating_sub(clock.now()));
            if self.timing == Timing::Instant {
                clock.hold(None);
            }
        }
        let now = clock.now();
        self.idle += now - before;
        self.stalls.note(time.max(before), now);
    }

    /// The time until `now` in which the thread was not at work.
    pub fn idle_until(&self, now: Duration) -> Duration {
        if self.timing == Timing::Instant { now } else { self.idle }
    }
}

fn wait_with_timeout(epoll: &Epoll, events: &mut [EpollEvent], timeout: TimeSpec) -> nix::Result<usize> {
    let fd = epoll.0.as_raw_fd();
    let timeout: *const libc::timespec = timeout.as_ref();
    // SAFETY: `EpollEvent` has the layout of `epoll_event`, and the kernel writes at most as many
    // as `events` holds. Both pointers outlive the call.
    let count = unsafe {
        libc::syscall(libc::SYS_epoll_pwait2, fd, events.as_mut_ptr(), events.len(), timeout, 0usize, 0usize)
    };
    Errno::result(count).map(|count| count as usize)
}
