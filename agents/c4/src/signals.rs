//! Detecting congestion (section 5).

use std::time::Duration;

use crate::limits::Limits;

/// Every beta is capped at this (section 5.5.1).
pub const MAX_BETA: f64 = Limits::SPECIFIED.max_beta;

/// How readily a flow reacts, from 0 to 1. Faster flows yield first (section 5.1).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sensitivity(pub f64);

impl Sensitivity {
    /// The value at 1 MB/s in the draft.
    pub const KNEE: f64 = 0.92;

    /// The sensitivity at a nominal rate (section 5.1), with `knee` as the value at 1 MB/s.
    pub fn at(nominal_rate: f64, knee: f64) -> Self {
        let along = |from: f64, to: f64| ((nominal_rate - from) / (to - from)).clamp(0.0, 1.0);
        Self(knee * along(50e3, 1e6) + (1.0 - knee) * along(1e6, 10e6))
    }

    /// The excess over the nominal max RTT above which an RTT sample signals congestion (section 5.2).
    pub fn delay_threshold(self, nominal_max_rtt: Duration) -> Duration {
        let limits = Limits::SPECIFIED;
        limits.delay_threshold_of(limits.delay_fraction_at(self), nominal_max_rtt)
    }

    /// The smoothed loss rate above which a loss signals congestion (section 5.3).
    pub fn loss_threshold(self) -> f64 {
        Limits::SPECIFIED.loss_threshold_at(self)
    }

    /// The marking ratio above which marks signal congestion (section 5.4).
    pub fn ecn_threshold(self) -> f64 {
        Limits::SPECIFIED.ecn_threshold_at(self)
    }

    /// The beta for an RTT sample, if it signals congestion (sections 5.2 and 5.5.1).
    pub fn delay_beta(self, rtt_sample: Duration, nominal_max_rtt: Duration) -> Option<f64> {
        let limits = Limits::SPECIFIED;
        limits.delay_beta(limits.delay_fraction_at(self), rtt_sample, nominal_max_rtt)
    }

    /// The beta for a marking ratio, if it signals congestion (sections 5.4 and 5.5.1).
    pub fn ecn_beta(self, ecn_alpha: f64) -> Option<f64> {
        Limits::SPECIFIED.beta(ecn_alpha, self.ecn_threshold())
    }
}

impl Limits {
    /// The delay threshold as a share of the nominal max RTT.
    pub(crate) fn delay_fraction_at(&self, sensitivity: Sensitivity) -> f64 {
        self.delay_threshold + (1.0 - sensitivity.0) * 3.0 / 16.0
    }

    pub(crate) fn loss_threshold_at(&self, sensitivity: Sensitivity) -> f64 {
        self.loss_threshold + 0.5 * (1.0 - sensitivity.0)
    }

    pub(crate) fn ecn_threshold_at(&self, sensitivity: Sensitivity) -> f64 {
        (2.0 - sensitivity.0) * self.ecn_threshold
    }

    fn delay_threshold_of(&self, delay_fraction: f64, nominal_max_rtt: Duration) -> Duration {
        nominal_max_rtt.mul_f64(delay_fraction).min(self.max_delay_threshold)
    }

    pub(crate) fn delay_beta(
        &self,
        delay_fraction: f64,
        rtt_sample: Duration,
        nominal_max_rtt: Duration,
    ) -> Option<f64> {
        let excess = rtt_sample.saturating_sub(nominal_max_rtt);
        self.beta(excess.as_secs_f64(), self.delay_threshold_of(delay_fraction, nominal_max_rtt).as_secs_f64())
    }

    pub(crate) fn beta(&self, value: f64, threshold: f64) -> Option<f64> {
        (value > threshold).then(|| ((value - threshold) / threshold).min(self.max_beta))
    }
}

/// The smoothed loss rate after one more packet (section 5.3).
pub fn next_loss_rate(smoothed_loss_rate: f64, lost: bool) -> f64 {
    smoothed(smoothed_loss_rate, if lost { 1.0 } else { 0.0 })
}

/// The marking ratio after one more acknowledgement (section 5.4).
pub fn next_ecn_alpha(ecn_alpha: f64, delta_ce: u64, delta_ect1: u64) -> f64 {
    let Some(frac) = marked_share(delta_ce, delta_ect1) else { return ecn_alpha };
    if frac >= 0.5 { frac } else { smoothed(ecn_alpha, frac) }
}

/// The draft's `frac`, if any packet was counted.
pub(crate) fn marked_share(delta_ce: u64, delta_ect1: u64) -> Option<f64> {
    (delta_ce > 0 || delta_ect1 > 0).then(|| delta_ce as f64 / (delta_ce as f64 + delta_ect1 as f64))
}

/// Moves an average a sixteenth of the way to a sample. A decay ends before it reaches the
/// subnormal numbers, on which processors are slow.
pub(crate) fn smoothed(average: f64, sample: f64) -> f64 {
    let next = (sample + 15.0 * average) / 16.0;
    if next < 1e-30 { 0.0 } else { next }
}
