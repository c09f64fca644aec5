//! Proportional rate reduction (RFC 9937, section 6). All amounts are in segments.

/// One reduction of the window, spread over a round trip.
#[derive(Default)]
pub struct Prr {
    /// `RecoverFS`. Linux takes the window before the reduction, where the RFC takes the flight.
    recover_fs: f64,
    prr_delivered: f64,
    prr_out: f64,
}

/// What one acknowledgement has done during the reduction.
pub struct Progress {
    pub delivered: f64,
    pub inflight: f64,
    /// `SafeACK`: it has advanced the oldest undelivered data, and has shown no new loss.
    pub is_safe: bool,
}

impl Prr {
    pub fn new(cwnd: f64) -> Self {
        Self { recover_fs: cwnd, ..Self::default() }
    }

    pub fn on_sent(&mut self, segments: f64) {
        self.prr_out += segments;
    }

    /// The window after an acknowledgement.
    pub fn on_ack(&mut self, progress: &Progress, ssthresh: f64) -> f64 {
        self.prr_delivered += progress.delivered;
        let inflight = progress.inflight.ceil();
        let snd_cnt = if inflight > ssthresh {
            (self.prr_delivered * ssthresh / self.recover_fs).ceil() - self.prr_out
        } else {
            let conserved = (self.prr_delivered - self.prr_out).max(progress.delivered);
            let slow_start = if progress.is_safe { 1.0 } else { 0.0 };
            (conserved + slow_start).min(ssthresh - inflight)
        };
        // The first retransmission always leaves at once. A small packet needs the room of a whole segment.
        let least = if self.prr_out == 0.0 || snd_cnt > 0.0 { 1.0 } else { 0.0 };
        (inflight + snd_cnt.round().max(least)).max(1.0)
    }
}
