//! BBR version 3. Names and sections are those of draft-ietf-ccwg-bbr, as of August 2026.
//!
//! Where Google's code for Linux differs from the draft, this does as the code does, and a comment says
//! so. Volumes are in bytes, and rates in bytes a second. A bound that is not set is infinite.

mod control;
mod filters;
mod loss;
mod model;
mod probe_bw;
mod probe_rtt;
mod signals;
mod startup;
mod state;
mod transitions;
mod variables;

use super::built_in::BuiltIn;
use super::tcp::recovery::{End, Phase};
use crate::controller::{Ack, Codepoint, Controller, Handshake, Loss, ProbeTimeout, Sent, SpuriousLoss};
use filters::MinRtt;
use state::State;
use variables::Bbr3;

pub const BUILT_IN: BuiltIn =
    BuiltIn { name: "bbr", version: "testbed BBRv3", make: |setup| Ok(Box::new(Bbr3::new(setup))) };

impl Bbr3 {
    /// `UpdateModelAndState` (section 5.2.3).
    fn update_model_and_state(&mut self, ack: &Ack) {
        let sample = &ack.rate_sample;
        self.update_round(sample);
        self.loss_round.update_latest_delivery_signals(sample);
        self.max_bw.update(sample);
        self.update_congestion_signals();
        self.update_ack_aggregation(ack);
        self.check_startup_high_loss(sample);
        self.check_full_bw_reached(sample);
        self.check_startup_done();
        self.check_drain_done(ack);
        self.update_probe_bw_cycle_phase(ack);
        let probe_rtt_expired = self.min_rtt.update(ack, self.smss);
        self.check_probe_rtt(ack, probe_rtt_expired);
        self.loss_round.advance_latest_delivery_signals(sample);
    }
}

impl Controller for Bbr3 {
    fn on_handshake(&mut self, handshake: &Handshake) {
        self.min_rtt = MinRtt::new(handshake.now, handshake.rtt);
        if let Some(rtt) = handshake.rtt {
            self.pacing_rate.on_rtt(rtt);
        }
    }

    fn on_sent(&mut self, sent: &Sent) {
        self.recovery.on_sent(sent);
        self.usage.on_sent(sent);
        self.offload.on_sent();
        if sent.flight == sent.bytes && sent.app_limited {
            self.handle_restart_from_idle(sent.now);
        }
    }

    /// `UpdateOnACK` (section 5.2.3).
    fn on_ack(&mut self, ack: &Ack) {
        self.delivered = ack.rate_sample.total_delivered;
        self.usage.on_ack(ack);
        match self.recovery.on_ack(ack) {
            Some(End::SpuriousTimeout) => self.handle_spurious_loss_detection(),
            // Fast recovery does not cut the window, so only a timeout leaves one to restore.
            Some(End::Completed(Phase::Timeout)) => self.restore_cwnd(),
            Some(End::Completed(_)) | None => {}
        }
        self.check_recovery_start();
        self.update_model_and_state(ack);
        self.update_control_parameters(ack);
        self.was_in_recovery = self.recovery.phase() != Phase::Open;
    }

    fn on_loss(&mut self, loss: &Loss) {
        if let Some(timeout) = self.recovery.on_loss(loss) {
            self.on_enter_rto(timeout);
        }
        self.check_recovery_start();
        for packet in &loss.packets {
            self.handle_lost_packet(loss.now, packet);
        }
    }

    fn on_spurious_loss(&mut self, spurious: &SpuriousLoss) {
        if self.recovery.on_spurious_loss(spurious) {
            self.handle_spurious_loss_detection();
        }
    }

    fn on_probe_timeout(&mut self, probe: &ProbeTimeout) {
        if let Some(timeout) = self.recovery.on_probe_timeout(probe) {
            self.on_enter_rto(timeout);
        }
    }

    fn window(&self) -> u64 {
        self.cwnd as u64
    }

    fn pacing_rate(&self) -> Option<f64> {
        Some(self.pacing_rate.get())
    }

    fn quantum(&self) -> Option<u64> {
        Some(self.offload.quantum(self.send_quantum() as u64))
    }

    fn sends_in_bursts(&self) -> bool {
        true
    }

    fn is_holding_back(&self) -> bool {
        self.state == State::ProbeRtt
    }

    /// A flow may ask for ECN, and marks then change nothing. Google's code heeds them only on a route
    /// that is set to `ecn_low`, although section 3.7 asks for a response.
    fn ecn(&self) -> Codepoint {
        Codepoint::Ect0
    }

    fn state(&self) -> Option<&'static str> {
        Some(self.state.name())
    }

    fn cause(&self) -> Option<&'static str> {
        Some(self.cause)
    }

    fn values(&self) -> Vec<(&'static str, f64)> {
        vec![
            ("bandwidth_mbps", self.bw() * 8e-6),
            ("max_bw_mbps", self.max_bw.get() * 8e-6),
            ("min_rtt_ms", self.min_rtt.get().as_secs_f64() * 1e3),
            ("inflight_longterm_bytes", self.inflight_longterm),
            ("inflight_shortterm_bytes", self.inflight_shortterm),
            ("extra_acked_bytes", self.aggregation.extra_acked(self.bw())),
        ]
    }
}
