//! A flow's RTTs, each as a multiple of the base RTT at its own time.

use std::time::Duration;

use reports::analysis::stats::Histogram;
use topologies::plan::{Flow, Plan};

/// A histogram holds times and gives milliseconds, so a ratio is kept as that many milliseconds.
const UNIT: Duration = Duration::from_millis(1);

pub struct InflationMeter<'a> {
    plan: &'a Plan,
    flow: &'a Flow,
    ratios: Histogram,
}

impl<'a> InflationMeter<'a> {
    pub fn new(plan: &'a Plan, flow: &'a Flow) -> Self {
        Self { plan, flow, ratios: Histogram::default() }
    }

    /// Counts an RTT that was read `at` that time.
    pub fn note(&mut self, at: Duration, rtt: Duration) {
        // The base may have changed during the round trip.
        let base_at_start = self.plan.base_rtt(self.flow, at.saturating_sub(rtt));
        let base = base_at_start.max(self.plan.base_rtt(self.flow, at));
        if base.is_zero() {
            return;
        }
        // Jitter can put a reading below the base, and so can a smoothed RTT that lags behind a rise.
        let ratio = rtt.div_duration_f64(base).max(1.0);
        self.ratios.record(UNIT.mul_f64(ratio));
    }

    pub fn p95(&self) -> Option<f64> {
        self.ratios.quantile(0.95)
    }
}
