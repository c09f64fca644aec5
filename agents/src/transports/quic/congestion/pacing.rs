//! Pacing for any controller. noq's own pacer lets out bursts of ten packets whatever the quantum.

use std::time::Duration;

use anyhow::{Result, ensure};
use c4::Pacer;

use crate::controller::Controller;

/// In bytes a second: high enough that no pacer ever waits.
pub const UNPACED: u64 = 1_000_000_000_000;
/// At high rates the sender wakes for this much traffic at a time, rather than for each packet.
const BATCH: Duration = Duration::from_micros(200);

pub struct Pacing {
    bucket: Pacer,
    mtu: u64,
    pub rate: f64,
    quantum: u64,
    /// For a controller that sends in bursts, the bytes that are left of the present one.
    burst: Option<u64>,
}

/// The controller's rate and quantum, or the defaults.
fn settings(controller: &dyn Controller, smoothed_rtt: Duration, mtu: u64) -> Result<(f64, u64)> {
    let spread = || 1.25 * controller.window() as f64 / smoothed_rtt.as_secs_f64();
    let rate = controller.pacing_rate().unwrap_or_else(spread);
    ensure!(rate > 0.0, "its pacing rate is {rate}, and must be above zero");
    if rate >= UNPACED as f64 {
        return Ok((UNPACED as f64, UNPACED));
    }
    let quantum = controller.quantum().unwrap_or_else(|| ((rate / 1e3) as u64).clamp(2 * mtu, 64_000));
    Ok((rate, quantum.max(mtu)))
}

impl Pacing {
    pub fn new(controller: &dyn Controller, smoothed_rtt: Duration, mtu: u64) -> Result<Self> {
        let (rate, quantum) = settings(controller, smoothed_rtt, mtu)?;
        Ok(Self { bucket: Pacer::new(rate, quantum), mtu, rate, quantum, burst: None })
    }

    /// Credits the time until `now`, and then takes the controller's settings.
    pub fn update(&mut self, now: Duration, controller: &dyn Controller, smoothed_rtt: Duration) -> Result<()> {
        let (rate, quantum) = settings(controller, smoothed_rtt, self.mtu)?;
        self.rate = rate;
        self.quantum = quantum;
        if !controller.sends_in_bursts() || quantum == UNPACED {
            self.burst = None;
            self.bucket.update(now, rate, quantum);
            return Ok(());
        }
        // The bucket holds half a quantum more, so that a burst that leaves late does not delay the next.
        self.bucket.update(now, rate, quantum.saturating_add(quantum / 2));
        let mut burst = self.burst.unwrap_or(0).min(quantum);
        if burst < self.mtu && self.bucket.allows(quantum) {
            burst = quantum;
        }
        self.burst = Some(burst);
        Ok(())
    }

    pub fn on_sent(&mut self, bytes: u64) {
        self.bucket.on_sent(bytes);
        if let Some(burst) = &mut self.burst {
            *burst = burst.saturating_sub(bytes);
        }
    }

    /// The bytes that may leave now.
    pub fn budget(&self) -> u64 {
        self.burst.unwrap_or_else(|| self.bucket.available())
    }

    /// When to send again, if the pacer is what holds the sender back.
    pub fn wake_at(&self) -> Option<Duration> {
        if self.budget() >= self.mtu {
            return None;
        }
        if self.burst.is_some() {
            return Some(self.bucket.ready_at(self.quantum));
        }
        let batch = ((self.rate * BATCH.as_secs_f64()) as u64).min(self.quantum / 2);
        Some(self.bucket.ready_at((batch / self.mtu).max(1) * self.mtu))
    }
}
