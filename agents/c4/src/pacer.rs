//! A leaky bucket (section 6.2), for stacks whose own pacer does not keep to a quantum.

use std::time::Duration;

/// Lets out at most `quantum + rate * t` bytes in any time `t`.
#[derive(Clone, Debug)]
pub struct Pacer {
    tokens: f64,
    rate: f64,
    quantum: f64,
    updated: Duration,
}

impl Pacer {
    /// A full bucket.
    pub fn new(rate: f64, quantum: u64) -> Self {
        Self { tokens: quantum as f64, rate, quantum: quantum as f64, updated: Duration::ZERO }
    }

    /// Credits the time up to `now` at the old rate, then takes the new settings.
    pub fn update(&mut self, now: Duration, rate: f64, quantum: u64) {
        let earned = self.rate * now.saturating_sub(self.updated).as_secs_f64();
        self.tokens = (self.tokens + earned).min(self.quantum).min(quantum as f64);
        self.rate = rate;
        self.quantum = quantum as f64;
        self.updated = self.updated.max(now);
    }

    pub fn allows(&self, bytes: u64) -> bool {
        self.tokens >= bytes as f64
    }

    /// The bytes that may leave now.
    pub fn available(&self) -> u64 {
        self.tokens as u64
    }

    pub fn on_sent(&mut self, bytes: u64) {
        self.tokens -= bytes as f64;
    }

    /// When the bucket will hold `bytes`, which must not exceed the quantum.
    pub fn ready_at(&self, bytes: u64) -> Duration {
        let nanos = (bytes as f64 - self.tokens).max(0.0) / self.rate * 1e9;
        self.updated + Duration::from_nanos((nanos as u64).saturating_add(1))
    }
}
