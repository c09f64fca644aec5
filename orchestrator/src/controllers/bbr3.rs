//! BBR version 3. Names and sections are those of draft-ietf-ccwg-bbr, as of August 2026.
//!
//! Where Google's code for Linux differs from the draft, this does as the code does, and a comment says
//! so. Volumes are in bytes, and rates in bytes a second. A bound that is not set is infinite.

mod control;
mod loss;
mod model;
mod probe_bw;
mod probe_rtt;
mod startup;

use std::time::Duration;

use agents::controller::{Ack, Codepoint, Controller, Handshake, Loss, ProbeTimeout, Sent, SpuriousLoss};
use anyhow::Result;
use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;
use topologies::Baseline;

use super::bbr::ack_aggregation::AckAggregation;
use super::bbr::pacing_rate::PacingRate;
use super::bbr::probe_rtt::ProbeRtt;
use super::bbr::round::Round;
use super::tcp::offload::Offload;
use super::tcp::recovery::{End, Phase, Recovery};
use super::tcp::window_usage::WindowUsage;
use super::{Registry, Setup};
use loss::{LossRound, Undo};
use model::{MaxBwFilter, MinRtt};
use probe_bw::Probe;
use startup::FullBw;

pub fn register(registry: &mut Registry) {
    registry.add_baseline(Baseline::Bbr3, Bbr3::new);
}

/// Section 5.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Startup,
    Drain,
    ProbeBwDown,
    ProbeBwCruise,
    ProbeBwRefill,
    ProbeBwUp,
    ProbeRtt,
}

impl State {
    /// Section 5.6.1. The draft has 0.5 for Drain, and 0.9 for ProbeBW_DOWN.
    fn pacing_gain(self) -> f64 {
        match self {
            Self::Startup => 2.77,
            Self::Drain => 1.0 / 2.885,
            Self::ProbeBwDown => 0.91,
            Self::ProbeBwUp => 1.25,
            Self::ProbeBwCruise | Self::ProbeBwRefill | Self::ProbeRtt => 1.0,
        }
    }

    /// Section 5.6.1.
    fn cwnd_gain(self) -> f64 {
        match self {
            Self::ProbeBwUp => 2.25,
            Self::ProbeRtt => 0.5,
            _ => 2.0,
        }
    }

    /// `IsInAProbeBWState`.
    fn is_probe_bw(self) -> bool {
        matches!(self, Self::ProbeBwDown | Self::ProbeBwCruise | Self::ProbeBwRefill | Self::ProbeBwUp)
    }

    /// `IsProbingBW`.
    fn is_probing_bw(self) -> bool {
        matches!(self, Self::Startup | Self::ProbeBwRefill | Self::ProbeBwUp)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Startup => "startup",
            Self::Drain => "drain",
            Self::ProbeBwDown => "probe_bw_down",
            Self::ProbeBwCruise => "probe_bw_cruise",
            Self::ProbeBwRefill => "probe_bw_refill",
            Self::ProbeBwUp => "probe_bw_up",
            Self::ProbeRtt => "probe_rtt",
        }
    }
}

pub struct Bbr3 {
    // The connection (section 2.2).
    smss: f64,
    initial_cwnd: f64,
    random: Pcg64Mcg,
    delivered: u64,
    usage: WindowUsage,
    recovery: Recovery,
    /// Whether the last acknowledgement left the connection in loss recovery.
    was_in_recovery: bool,
    offload: Offload,

    // The control parameters (section 5.6).
    state: State,
    cwnd: f64,
    prior_cwnd: f64,
    pacing_rate: PacingRate,

    // The model of the path (section 5.5).
    round: Round,
    max_bw: MaxBwFilter,
    min_rtt: MinRtt,
    aggregation: AckAggregation,
    bw_shortterm: f64,
    inflight_shortterm: f64,
    inflight_longterm: f64,
    loss_round: LossRound,
    undo: Undo,

    // The states' own variables (section 5.3).
    full_bw: FullBw,
    full_bw_reached: bool,
    probe: Probe,
    probe_rtt: ProbeRtt,
    idle_restart: bool,
}

impl Bbr3 {
    /// `OnInit` (section 5.2.1).
    pub fn new(setup: &Setup<'_>) -> Result<Self> {
        let initial_cwnd = setup.tcp_initial_window() as f64;
        Ok(Self {
            smss: setup.mtu() as f64,
            initial_cwnd,
            random: Pcg64Mcg::seed_from_u64(setup.seed()),
            delivered: 0,
            usage: WindowUsage::default(),
            recovery: Recovery::default(),
            was_in_recovery: false,
            offload: Offload::new(setup.mtu()),
            state: State::Startup,
            cwnd: initial_cwnd,
            prior_cwnd: 0.0,
            pacing_rate: PacingRate::new(initial_cwnd, State::Startup.pacing_gain()),
            round: Round::default(),
            max_bw: MaxBwFilter::default(),
            min_rtt: MinRtt::new(Duration::ZERO, None),
            aggregation: AckAggregation::default(),
            bw_shortterm: f64::INFINITY,
            inflight_shortterm: f64::INFINITY,
            inflight_longterm: f64::INFINITY,
            loss_round: LossRound::default(),
            undo: Undo::default(),
            full_bw: FullBw::default(),
            full_bw_reached: false,
            probe: Probe::default(),
            probe_rtt: ProbeRtt::default(),
            idle_restart: false,
        })
    }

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
