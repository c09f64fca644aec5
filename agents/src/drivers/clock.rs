//! The trial's clock.
//!
//! On a kernel whose time passes only while threads sleep, one reading serves until the next sleep,
//! and each reading is a costly system call. There a thread can have the clock hold its reading.

use std::cell::Cell;
use std::time::{Duration, Instant, SystemTime};

#[derive(Clone, Copy)]
enum Reading {
    /// Taken anew each time.
    Fresh,
    /// To be held, once it is known.
    Awaited,
    Held(Instant),
}

thread_local! {
    static READING: Cell<Reading> = const { Cell::new(Reading::Fresh) };
    /// One moment on both clocks.
    static CALENDAR: (Instant, Duration) = (Instant::now(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
}

/// The trial's clock, which all flows and links share.
#[derive(Clone, Copy, Debug)]
pub struct Clock(pub Instant);

impl Clock {
    /// Zero until the trial starts.
    pub fn now(&self) -> Duration {
        let now = match READING.get() {
            Reading::Fresh => Instant::now(),
            Reading::Held(now) => now,
            Reading::Awaited => {
                let now = Instant::now();
                READING.set(Reading::Held(now));
                now
            }
        };
        now.saturating_duration_since(self.0)
    }

    /// Has [`Self::now`] give one time in this thread until the next call: `known`, or else the
    /// time when it is first asked. Call it after every sleep, or never.
    pub fn hold(&self, known: Option<Duration>) {
        READING.set(known.map_or(Reading::Awaited, |now| Reading::Held(self.0 + now)));
    }

    /// The packet that woke this thread has the kernel's `stamp`, which saves taking a reading.
    pub(super) fn woken_at(&self, stamp: Duration) {
        if let Reading::Awaited = READING.get() {
            let (instant, calendar) = CALENDAR.with(|both| *both);
            READING.set(stamp.checked_sub(calendar).map_or(Reading::Awaited, |since| Reading::Held(instant + since)));
        }
    }
}
