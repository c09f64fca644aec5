//! The filters of the path's bandwidth and RTT.

use std::time::Duration;

use crate::controller::{Ack, RateSample};
use crate::controllers::bbr::probe_rtt::may_be_delayed;

/// `BBR.ProbeRTTInterval`.
const PROBE_RTT_INTERVAL: Duration = Duration::from_secs(5);
/// `BBR.MinRTTFilterLen`.
const MIN_RTT_FILTER_LEN: Duration = Duration::from_secs(10);

/// The highest delivery rate of this cycle of ProbeBW and the last (section 5.5.3).
#[derive(Default)]
pub struct MaxBwFilter {
    previous_cycle: f64,
    current_cycle: f64,
}

impl MaxBwFilter {
    pub fn get(&self) -> f64 {
        self.previous_cycle.max(self.current_cycle)
    }

    /// `UpdateMaxBw` (section 5.5.5).
    pub fn update(&mut self, sample: &RateSample) {
        let Some(rate) = sample.delivery_rate else { return };
        if rate >= self.get() || !sample.is_app_limited {
            self.current_cycle = self.current_cycle.max(rate);
        }
    }

    /// `AdvanceMaxBwFilter` (section 5.5.6). A cycle without a sample does not count.
    pub fn advance(&mut self) {
        if self.current_cycle > 0.0 {
            self.previous_cycle = std::mem::take(&mut self.current_cycle);
        }
    }
}

/// The least RTT of the last ten seconds, and of the last five (section 5.3.4.3).
pub struct MinRtt {
    min_rtt: Duration,
    min_rtt_stamp: Duration,
    probe_rtt_min_delay: Duration,
    probe_rtt_min_stamp: Duration,
}

impl MinRtt {
    pub fn new(now: Duration, handshake_rtt: Option<Duration>) -> Self {
        let rtt = handshake_rtt.unwrap_or(Duration::MAX);
        Self { min_rtt: rtt, min_rtt_stamp: now, probe_rtt_min_delay: rtt, probe_rtt_min_stamp: now }
    }

    /// [`Duration::MAX`] until there is a sample.
    pub fn get(&self) -> Duration {
        self.min_rtt
    }

    /// `UpdateMinRTT`. Gives `BBR.probe_rtt_expired`.
    pub fn update(&mut self, ack: &Ack, smss: f64) -> bool {
        let probe_rtt_expired = ack.now > self.probe_rtt_min_stamp + PROBE_RTT_INTERVAL;
        if ack.rtt < self.probe_rtt_min_delay || (probe_rtt_expired && !may_be_delayed(ack, smss)) {
            self.probe_rtt_min_delay = ack.rtt;
            self.probe_rtt_min_stamp = ack.now;
        }
        let min_rtt_expired = ack.now > self.min_rtt_stamp + MIN_RTT_FILTER_LEN;
        // Google's code lets an equal sample renew the estimate, and the draft only a lower one.
        if self.probe_rtt_min_delay <= self.min_rtt || min_rtt_expired {
            self.min_rtt = self.probe_rtt_min_delay;
            self.min_rtt_stamp = self.probe_rtt_min_stamp;
        }
        probe_rtt_expired
    }

    pub fn schedule_next_probe_rtt(&mut self, now: Duration) {
        self.probe_rtt_min_stamp = now;
    }
}
