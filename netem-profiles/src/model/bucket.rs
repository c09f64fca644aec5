//! Tokens, in bytes, that gather at a link's rate.

use std::time::Duration;

use crate::Direction;

pub struct Bucket {
    size: f64,
    tokens: f64,
    filled: Duration,
}

impl Bucket {
    pub fn full(size: u64) -> Self {
        Self { size: size as f64, tokens: size as f64, filled: Duration::ZERO }
    }

    /// The tokens that it has at `now`.
    pub fn fill(&mut self, link: &Direction, now: Duration) -> f64 {
        let unshaped = link.rate_at(now).0.mbps().is_none();
        let gathered = link.capacity(self.filled, now).filter(|_| !unshaped).unwrap_or(f64::INFINITY);
        (self.tokens, self.filled) = ((self.tokens + gathered).min(self.size), now);
        self.tokens
    }

    /// Returns what it is then short of, if anything.
    pub fn spend(&mut self, bytes: u32) -> f64 {
        self.tokens -= f64::from(bytes);
        (-self.tokens).max(0.0)
    }
}
