//! The time of each row of a time series.

use super::limits::LONGEST;

/// The rows' times, in nanoseconds from the first.
#[derive(Default)]
pub(super) struct Clock {
    /// The first row's time as written, in seconds.
    origin: Option<f64>,
    /// The time of the latest row.
    pub now: u64,
    /// The latest gap above zero between two rows.
    pub last_step: Option<u64>,
}

impl Clock {
    /// Moves to the time that a row gives. An error completes a sentence that begins with the cell.
    pub fn read(&mut self, seconds: f64) -> Result<(), &'static str> {
        // A date in seconds is good to a microsecond and no more.
        let micros = ((seconds - *self.origin.get_or_insert(seconds)) * 1e6).round();
        let nanos = (micros as u64).saturating_mul(1000);
        if micros < 0.0 || nanos < self.now {
            return Err("is before the time of the row above; times must never decrease");
        }
        self.advance(nanos)
    }

    /// Moves to `nanos` after the first row.
    pub fn advance(&mut self, nanos: u64) -> Result<(), &'static str> {
        if nanos > LONGEST {
            return Err("is over the limit of 30 days from the first row");
        }
        if nanos > self.now {
            self.last_step = Some(nanos - self.now);
        }
        self.now = nanos;
        Ok(())
    }
}
