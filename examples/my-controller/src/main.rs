//! `testbed` with one more controller: AIMD that also backs off when the queue grows.

use std::process::ExitCode;
use std::time::Duration;

use testbed::controller::{Ack, Controller, Loss, Result, Setup};

struct Gentle {
    /// What is left of the window after congestion.
    beta: f64,
    /// The queueing delay that counts as congestion.
    target: Duration,
    mtu: f64,
    window: f64,
    queue: Duration,
    /// When the window was last reduced. Until the first time, it doubles in each round trip.
    reduced_at: Option<Duration>,
}

impl Gentle {
    fn new(setup: &Setup) -> Result<Self> {
        let target = setup.time("target", Duration::from_millis(1)..=Duration::from_secs(1))?;
        Ok(Self {
            beta: setup.within("beta", 0.1..=0.99)?.unwrap_or(0.8),
            target: target.unwrap_or(Duration::from_millis(20)),
            mtu: setup.mtu() as f64,
            window: setup.initial_window() as f64,
            queue: Duration::ZERO,
            reduced_at: None,
        })
    }

    /// A packet that left before the last reduction says nothing of the present window.
    fn back_off(&mut self, now: Duration, sent_at: Duration) {
        if self.reduced_at.is_none_or(|reduced_at| sent_at > reduced_at) {
            self.window = (self.window * self.beta).max(2.0 * self.mtu);
            self.reduced_at = Some(now);
        }
    }
}

impl Controller for Gentle {
    fn on_ack(&mut self, ack: &Ack) {
        self.queue = ack.rtt.saturating_sub(ack.ack_delay + ack.min_rtt);
        if self.queue > self.target {
            self.back_off(ack.now, ack.sent_at);
        } else if !ack.app_limited {
            let gain = if self.reduced_at.is_none() { 1.0 } else { self.mtu / self.window };
            self.window += gain * ack.bytes as f64;
        }
    }

    fn on_loss(&mut self, loss: &Loss) {
        self.back_off(loss.now, loss.sent_at);
    }

    fn window(&self) -> u64 {
        self.window as u64
    }

    fn state(&self) -> Option<&'static str> {
        Some(if self.reduced_at.is_none() { "starting" } else { "steady" })
    }

    fn values(&self) -> Vec<(&'static str, f64)> {
        vec![("queue_ms", self.queue.as_secs_f64() * 1e3)]
    }
}

fn main() -> ExitCode {
    testbed::Testbed::new().controller("gentle", env!("CARGO_PKG_VERSION"), Gentle::new).main()
}
