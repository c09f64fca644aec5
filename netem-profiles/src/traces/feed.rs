//! What trace files give a link.

use std::sync::Arc;
use std::time::Duration;

use super::slots::Trace;
use super::varying::Varying;

/// All that one or more files give a link.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Feed {
    /// Mahimahi's opportunities.
    pub slots: Option<Arc<Trace>>,
    /// The time series.
    pub varying: Varying,
    /// What was left out of the files.
    pub warnings: Vec<String>,
}

impl Feed {
    /// Whether this feed takes the place of a link's `rate`.
    pub fn has_rate(&self) -> bool {
        self.slots.is_some() || self.varying.rate.is_some()
    }

    /// Adds what another file gives. An error names a quantity that both give.
    pub(super) fn add(&mut self, mut other: Self) -> Result<(), &'static str> {
        if self.has_rate() && other.has_rate() {
            return Err("rate");
        }
        if self.varying.delay.is_some() && other.varying.delay.is_some() {
            return Err("delay");
        }
        if self.varying.loss.is_some() && other.varying.loss.is_some() {
            return Err("loss");
        }
        if self.varying.jitter.is_some() && other.varying.jitter.is_some() {
            return Err("jitter");
        }
        if self.varying.has_buffer() && other.varying.has_buffer() {
            return Err("buffer");
        }
        for (ours, theirs) in self.varying.each().into_iter().zip(other.varying.each()) {
            if ours.is_none() {
                *ours = theirs.take();
            }
        }
        self.slots = self.slots.take().or(other.slots);
        self.warnings.append(&mut other.warnings);
        Ok(())
    }

    /// Starts every trace `offset` into its file. An error is the length of a trace that ends by then.
    pub(super) fn start_at(&mut self, offset: Duration) -> Result<(), Duration> {
        for series in self.varying.each().into_iter().flatten() {
            if offset >= series.length() {
                return Err(series.length());
            }
            *series = series.starting_at(offset);
        }
        if let Some(slots) = &mut self.slots {
            if offset >= slots.length() {
                return Err(slots.length());
            }
            *slots = Arc::new(slots.starting_at(offset));
        }
        Ok(())
    }
}
