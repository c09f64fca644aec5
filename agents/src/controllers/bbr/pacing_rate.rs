//! The pacing rate (section 5.6.2).

use std::time::Duration;

/// `BBR.PacingMarginPercent`: pacing a little below the estimate lets a queue drain.
const MARGIN: f64 = 0.01;
/// It stands in for the RTT until there is a sample.
const NOMINAL_RTT: Duration = Duration::from_millis(1);

pub struct PacingRate {
    rate: f64,
    /// What startup sends in its first round trip.
    first_round_bytes: f64,
    has_seen_rtt: bool,
}

impl PacingRate {
    /// `InitPacingRate`.
    pub fn new(initial_cwnd: f64, startup_gain: f64) -> Self {
        let first_round_bytes = startup_gain * initial_cwnd * (1.0 - MARGIN);
        Self { rate: first_round_bytes / NOMINAL_RTT.as_secs_f64(), first_round_bytes, has_seen_rtt: false }
    }

    pub fn get(&self) -> f64 {
        self.rate
    }

    /// The first RTT sample takes the place of the nominal RTT.
    pub fn on_rtt(&mut self, rtt: Duration) {
        if !self.has_seen_rtt && !rtt.is_zero() {
            self.has_seen_rtt = true;
            self.rate = self.first_round_bytes / rtt.as_secs_f64();
        }
    }

    /// `SetPacingRateWithGain`. The rate does not fall until the path has been filled.
    pub fn set(&mut self, gain: f64, bw: f64, full_bw_reached: bool) {
        let rate = gain * bw * (1.0 - MARGIN);
        if rate > self.rate || (full_bw_reached && rate > 0.0) {
            self.rate = rate;
        }
    }
}
