//! The pacer of an RTP sender: each packet is a debt, which the pacing rate pays off.

use std::time::Duration;

/// A sender that wakes late may catch up on this much time.
const CATCH_UP: Duration = Duration::from_micros(500);
/// In bytes a second. It stands for no pacing, and keeps the arithmetic finite.
const UNPACED: f64 = 1e12;

#[derive(Default)]
pub struct Pacer {
    /// In bytes.
    debt: f64,
    /// In bytes a second.
    rate: f64,
    updated: Duration,
    /// Whether a packet has been waiting since the last update.
    is_holding: bool,
    /// Whether a burst is over, so that the whole debt is to be paid off.
    is_draining: bool,
}

impl Pacer {
    /// Pays off the debt until `now`, and then takes the new `rate`.
    pub fn update(&mut self, now: Duration, rate: f64) {
        let credit = if self.is_holding { self.rate * CATCH_UP.as_secs_f64() } else { 0.0 };
        let paid = self.rate * now.saturating_sub(self.updated).as_secs_f64();
        self.debt = (self.debt - paid).max(-credit);
        self.updated = self.updated.max(now);
        self.rate = rate.min(UNPACED);
    }

    /// The sender has nothing that it may send, so the time that passes earns no credit.
    pub fn on_idle(&mut self) {
        self.is_holding = false;
    }

    /// How long a packet must wait, if the sender may run `burst` ahead of the rate.
    pub fn wait(&mut self, burst: Duration) -> Duration {
        self.is_holding = true;
        let ahead = Duration::try_from_secs_f64(self.debt.max(0.0) / self.rate).unwrap_or(Duration::MAX);
        self.is_draining |= ahead > burst;
        if self.is_draining { ahead } else { Duration::ZERO }
    }

    pub fn on_sent(&mut self, bytes: u64) {
        self.debt += bytes as f64;
        self.is_draining = false;
    }
}
