//! How long ProbeRTT lasts (section 5.3.4.3).

use std::time::Duration;

use crate::controller::Ack;

use super::round::Round;

/// `BBR.ProbeRTTDuration`.
const DURATION: Duration = Duration::from_millis(200);

/// One stay in ProbeRTT. Once the flight is small enough, it lasts 200 ms and a round trip at least.
#[derive(Default)]
pub struct ProbeRtt {
    done_stamp: Option<Duration>,
    round_done: bool,
}

impl ProbeRtt {
    /// `HandleProbeRTT`. Says whether the stay is over.
    pub fn on_ack(&mut self, ack: &Ack, probe_rtt_cwnd: f64, round: &mut Round) -> bool {
        if self.done_stamp.is_some() {
            self.round_done |= round.started;
            return self.round_done && self.has_lasted(ack.now);
        }
        if ack.rate_sample.inflight as f64 <= probe_rtt_cwnd {
            self.done_stamp = Some(ack.now + DURATION);
            round.restart(ack.rate_sample.total_delivered);
        }
        false
    }

    /// `CheckProbeRTTDone`.
    pub fn has_lasted(&self, now: Duration) -> bool {
        self.done_stamp.is_some_and(|done| now > done)
    }
}

/// Whether the receiver may have held this ACK back, because it is for a lone small packet. Linux does not
/// let such a sample replace a least RTT that has expired.
pub fn may_be_delayed(ack: &Ack, smss: f64) -> bool {
    (ack.rate_sample.delivered as f64) < smss
}
