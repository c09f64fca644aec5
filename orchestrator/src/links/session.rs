//! What the links' thread shares with the rest of a live trial.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant};

use agents::drivers::Clock;
use anyhow::{Context, Result};
use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::meter::PacketMeter;
use crate::sys::priority::{Priority, Rank};
use crate::trial::{Job, Links, Sink};

/// Tells both threads that the trial is over.
pub struct Over {
    pub flag: AtomicBool,
    event: EventFd,
}

impl Over {
    pub fn new() -> Result<Self> {
        Ok(Self { flag: AtomicBool::new(false), event: EventFd::from_flags(EfdFlags::EFD_CLOEXEC)? })
    }
}

/// Ends the trial when its thread ends, whether by finishing, by an error or by a panic.
pub struct EndOnDrop<'a>(pub &'a Over);

impl Drop for EndOnDrop<'_> {
    fn drop(&mut self) {
        self.0.flag.store(true, Ordering::Relaxed);
        let _ = self.0.event.write(1);
    }
}

/// What the links' thread shares with the rest of the trial.
pub struct Session<'a> {
    pub job: &'a Job,
    pub sink: Box<dyn Sink>,
    pub packets: PacketMeter<'a>,
    pub priority: Priority,
    clock: Clock,
    start: SyncSender<Clock>,
    over: &'a Over,
}

impl<'a> Session<'a> {
    /// Call it in the links' thread. The trial's clock will go to `start`.
    pub fn new(
        job: &'a Job,
        sink: Box<dyn Sink>,
        packets: PacketMeter<'a>,
        start: SyncSender<Clock>,
        over: &'a Over,
    ) -> Self {
        let rank = if job.links == Links::Kernel { Rank::Watching } else { Rank::Relaying };
        let priority = Priority::raise(rank);
        Self { job, sink, packets, priority, clock: Clock(Instant::now()), start, over }
    }

    /// Starts the trial's clock, now that the links are ready.
    pub fn await_start(&mut self) -> Result<Clock> {
        // A moment ahead, so that the other thread has woken by then.
        self.clock = Clock(Instant::now() + Duration::from_millis(1));
        self.start.send(self.clock).context("the flows' thread has gone")?;
        std::thread::sleep(self.clock.0 - Instant::now());
        Ok(self.clock)
    }

    pub fn clock(&self) -> Clock {
        self.clock
    }

    pub fn is_over(&self) -> bool {
        self.over.flag.load(Ordering::Relaxed)
    }

    /// A descriptor that becomes readable once the trial is over.
    pub fn over_fd(&self) -> BorrowedFd<'a> {
        self.over.event.as_fd()
    }
}
