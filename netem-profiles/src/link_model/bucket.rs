//! Tokens, in bytes, that gather at a link's rate.

use std::time::Duration;

use super::link_rate::LinkRate;

pub struct Bucket {
    size: f64,
    tokens: f64,
    filled: Duration,
}

impl Bucket {
    pub fn full(size: u64) -> Self {
        Self { size: size as f64, tokens: size as f64, filled: Duration::ZERO }
    }

    /// Adds the tokens that have gathered up to `now`, and returns how many the bucket then has.
    pub fn fill(&mut self, link: &impl LinkRate, now: Duration) -> f64 {
        let gathered = if link.is_unshaped_at(now) {
            f64::INFINITY
        } else {
            link.capacity(self.filled, now).unwrap_or(f64::INFINITY)
        };
        self.tokens = (self.tokens + gathered).min(self.size);
        self.filled = now;
        self.tokens
    }

    /// Takes out tokens for `bytes`, and returns the bucket's debt in bytes, or zero if it has none.
    pub fn spend(&mut self, bytes: u32) -> f64 {
        self.tokens -= f64::from(bytes);
        (-self.tokens).max(0.0)
    }
}
