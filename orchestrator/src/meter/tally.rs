//! The mean and the greatest of some times.

use std::time::Duration;

use reports::analysis::stats::milliseconds;

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    sum: Duration,
    pub count: u64,
    greatest: Duration,
}

impl Tally {
    pub fn add(&mut self, time: Duration) {
        self.sum += time;
        self.count += 1;
        self.greatest = self.greatest.max(time);
    }

    /// The tally of these times and the `other`'s together.
    pub fn merged(self, other: Self) -> Self {
        Self { sum: self.sum + other.sum, count: self.count + other.count, greatest: self.greatest.max(other.greatest) }
    }

    pub fn mean_ms(self) -> Option<f64> {
        if self.count == 0 { None } else { Some(milliseconds(self.sum) / self.count as f64) }
    }

    pub fn max_ms(self) -> Option<f64> {
        if self.count == 0 { None } else { Some(milliseconds(self.greatest)) }
    }
}
