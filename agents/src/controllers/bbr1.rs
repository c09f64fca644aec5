//! BBR version 1, as Linux has it. Sections are those of draft-cardwell-iccrg-bbr-congestion-control-00.
//!
//! Linux has added three things to that draft: a margin in the pacing rate, room in the window for ACK
//! aggregation, and an estimate of a policer's rate. Volumes are in bytes, and rates in bytes a second.

mod max_filter;
mod policer;

use std::time::Duration;

use crate::controller::{Ack, Codepoint, Controller, Handshake, Loss, ProbeTimeout, RateSample, Sent, SpuriousLoss};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::bbr::ack_aggregation::{AckAggregation, ROUNDS_PER_SLOT};
use super::bbr::pacing_rate::PacingRate;
use super::bbr::probe_rtt::{ProbeRtt, may_be_delayed};
use super::bbr::round::Round;
use super::built_in::BuiltIn;
use super::setup::Setup;
use super::tcp::offload::{LEAST_SEGMENTS, Offload};
use super::tcp::recovery::{End, Phase, Recovery, Timeout};
use max_filter::MaxFilter;
use policer::Policer;

/// `BBRHighGain`: 2 / ln 2 (section 4.3.2.1).
const HIGH_GAIN: f64 = 2.885;
/// The pacing gain in each phase of ProbeBW (section 4.3.4.1).
const GAIN_CYCLE: [f64; 8] = [1.25, 0.75, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0];
/// Section 4.3.4.
const PROBE_BW_CWND_GAIN: f64 = 2.0;
/// `RTpropFilterLen` (section 4.1.2.3).
const RT_PROP_FILTER_LEN: Duration = Duration::from_secs(10);
/// `BBRMinPipeCwnd`, in segments (section 4.2.3.3).
const MIN_PIPE_SEGMENTS: f64 = 4.0;
/// The pipe is full when the bandwidth has not grown by this factor in so many rounds (section 4.3.2.2).
const FULL_BW_GROWTH: f64 = 1.25;
const FULL_BW_ROUNDS: u32 = 3;
/// Below 1.2 Mbit/s, a burst is one segment (section 4.2.2).
const LEAST_RATE_FOR_BURSTS: f64 = 150_000.0;

pub const BUILT_IN: BuiltIn =
    BuiltIn { name: "bbr1", version: "testbed BBRv1", make: |setup| Ok(Box::new(Bbr1::new(setup))) };

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Startup,
    Drain,
    ProbeBw,
    ProbeRtt,
}

struct Bbr1 {
    smss: f64,
    initial_cwnd: f64,
    random: Pcg64Mcg,
    state: State,
    cause: &'static str,
    cwnd: f64,
    pacing_rate: PacingRate,
    offload: Offload,

    // The model of the path (section 4.1).
    round: Round,
    btl_bw: MaxFilter,
    policer: Policer,
    /// [`Duration::MAX`] until there is a sample.
    rt_prop: Duration,
    rt_prop_stamp: Duration,
    aggregation: AckAggregation,

    // Startup (section 4.3.2).
    filled_pipe: bool,
    full_bw: f64,
    full_bw_count: u32,

    // ProbeBW and ProbeRTT (sections 4.3.4 and 4.3.5).
    cycle_index: usize,
    cycle_stamp: Duration,
    probe_rtt: ProbeRtt,
    idle_restart: bool,

    // Loss recovery (section 4.2.3.4).
    recovery: Recovery,
    /// The phase for which the window was last set.
    previous_phase: Phase,
    prior_cwnd: f64,
    packet_conservation: bool,
}

impl Bbr1 {
    /// `BBRInit` (section 4.3.1).
    fn new(setup: &Setup<'_>) -> Self {
        let initial_cwnd = setup.tcp_initial_window() as f64;
        Self {
            smss: setup.mtu() as f64,
            initial_cwnd,
            random: Pcg64Mcg::seed_from_u64(setup.seed()),
            state: State::Startup,
            cause: "start",
            cwnd: initial_cwnd,
            pacing_rate: PacingRate::new(initial_cwnd, HIGH_GAIN),
            offload: Offload::new(setup.mtu()),
            round: Round::default(),
            btl_bw: MaxFilter::default(),
            policer: Policer::default(),
            rt_prop: Duration::MAX,
            rt_prop_stamp: Duration::ZERO,
            aggregation: AckAggregation::default(),
            filled_pipe: false,
            full_bw: 0.0,
            full_bw_count: 0,
            cycle_index: 0,
            cycle_stamp: Duration::ZERO,
            probe_rtt: ProbeRtt::default(),
            idle_restart: false,
            recovery: Recovery::default(),
            previous_phase: Phase::Open,
            prior_cwnd: 0.0,
            packet_conservation: false,
        }
    }

    /// The bandwidth to send at.
    fn bw(&self) -> f64 {
        self.policer.rate().unwrap_or(self.btl_bw.get())
    }

    fn pacing_gain(&self) -> f64 {
        match self.state {
            State::Startup => HIGH_GAIN,
            State::Drain => 1.0 / HIGH_GAIN,
            State::ProbeBw if self.policer.rate().is_none() => GAIN_CYCLE[self.cycle_index],
            State::ProbeBw | State::ProbeRtt => 1.0,
        }
    }

    fn cwnd_gain(&self) -> f64 {
        match self.state {
            State::Startup | State::Drain => HIGH_GAIN,
            State::ProbeBw => PROBE_BW_CWND_GAIN,
            State::ProbeRtt => 1.0,
        }
    }

    fn min_pipe_cwnd(&self) -> f64 {
        MIN_PIPE_SEGMENTS * self.smss
    }

    /// `BBRSetSendQuantum` (section 4.2.2), with an allowance for a path of `min_rtt`.
    fn burst(&self, min_rtt: Duration) -> u64 {
        let rate = self.pacing_rate.get();
        self.offload.burst(rate, min_rtt, if rate < LEAST_RATE_FOR_BURSTS { 1 } else { LEAST_SEGMENTS })
    }

    /// The window is budgeted for bursts without that allowance.
    fn send_quantum(&self) -> f64 {
        self.burst(Duration::MAX) as f64
    }

    fn bdp(&self, bw: f64, gain: f64) -> f64 {
        if self.rt_prop == Duration::MAX {
            return self.initial_cwnd;
        }
        (gain * bw * self.rt_prop.as_secs_f64() / self.smss).ceil() * self.smss
    }

    /// Adds three quanta (section 4.2.3.2). Linux then rounds up to an even number of segments, for the
    /// sake of delayed ACKs, and adds two more while it probes.
    fn with_quanta(&self, bytes: f64) -> f64 {
        let pair = 2.0 * self.smss;
        let even = ((bytes + 3.0 * self.send_quantum()) / pair).ceil() * pair;
        if self.state == State::ProbeBw && self.cycle_index == 0 { even + pair } else { even }
    }

    /// `BBRInflight` (section 4.2.3.2).
    fn inflight(&self, gain: f64) -> f64 {
        self.with_quanta(self.bdp(self.btl_bw.get(), gain))
    }

    /// `BBRUpdateBtlBw` (section 4.1.1.5).
    fn update_btl_bw(&mut self, now: Duration, sample: &RateSample) {
        self.round.update(sample);
        let Some(rate) = sample.delivery_rate else { return };
        if self.round.started {
            self.packet_conservation = false;
        }
        if self.state == State::ProbeBw && self.round.started && self.policer.expires() {
            self.enter_probe_bw(now, "timer");
        } else {
            self.policer.on_sample(now, sample, self.round.started);
        }
        if rate >= self.btl_bw.get() || !sample.is_app_limited {
            self.btl_bw.update(self.round.count, rate);
        }
    }

    fn update_ack_aggregation(&mut self, now: Duration, sample: &RateSample) {
        if self.round.started {
            self.aggregation.on_round_start(ROUNDS_PER_SLOT);
        }
        if sample.delivery_rate.is_some() {
            self.aggregation.update(now, sample.newly_acked as f64, self.bw(), self.cwnd);
        }
    }

    /// `BBRCheckFullPipe` (section 4.3.2.2).
    fn check_full_pipe(&mut self, sample: &RateSample) {
        if self.filled_pipe || !self.round.started || sample.is_app_limited {
            return;
        }
        if self.btl_bw.get() >= self.full_bw * FULL_BW_GROWTH {
            self.full_bw = self.btl_bw.get();
            self.full_bw_count = 0;
            return;
        }
        self.full_bw_count += 1;
        self.filled_pipe = self.full_bw_count >= FULL_BW_ROUNDS;
    }

    fn enter(&mut self, state: State, cause: &'static str) {
        self.state = state;
        self.cause = cause;
    }

    /// `BBRCheckDrain` (section 4.3.3).
    fn check_drain(&mut self, now: Duration, sample: &RateSample) {
        if self.state == State::Startup && self.filled_pipe {
            self.enter(State::Drain, "no_growth");
        }
        if self.state == State::Drain && sample.inflight as f64 <= self.inflight(1.0) {
            self.enter_probe_bw(now, "drained");
        }
    }

    /// `BBREnterProbeBW` (section 4.3.4.3). The cycle starts in any phase but the one that drains.
    fn enter_probe_bw(&mut self, now: Duration, cause: &'static str) {
        self.enter(State::ProbeBw, cause);
        self.cycle_index = self.random.random_range(1..GAIN_CYCLE.len());
        self.advance_cycle_phase(now);
    }

    fn advance_cycle_phase(&mut self, now: Duration) {
        self.cycle_index = (self.cycle_index + 1) % GAIN_CYCLE.len();
        self.cycle_stamp = now;
    }

    /// `BBRIsNextCyclePhase` (section 4.3.4.3).
    fn is_next_cycle_phase(&self, ack: &Ack) -> bool {
        let is_full_length = ack.now.saturating_sub(self.cycle_stamp) > self.rt_prop;
        let prior_inflight = (ack.flight + ack.rate_sample.newly_lost) as f64;
        let gain = self.pacing_gain();
        if gain > 1.0 {
            // Linux counts the burst that is about to leave.
            let has_filled = prior_inflight + self.send_quantum() >= self.inflight(gain);
            is_full_length && (ack.rate_sample.newly_lost > 0 || has_filled)
        } else if gain < 1.0 {
            is_full_length || prior_inflight <= self.inflight(1.0)
        } else {
            is_full_length
        }
    }

    /// `BBRUpdateRTprop` (section 4.1.2.3). Says whether the estimate had expired.
    fn update_rt_prop(&mut self, ack: &Ack) -> bool {
        let has_expired = ack.now > self.rt_prop_stamp + RT_PROP_FILTER_LEN;
        if ack.rtt < self.rt_prop || (has_expired && !may_be_delayed(ack, self.smss)) {
            self.rt_prop = ack.rtt;
            self.rt_prop_stamp = ack.now;
        }
        has_expired
    }

    /// `BBRCheckProbeRTT` (section 4.3.5).
    fn check_probe_rtt(&mut self, ack: &Ack, rt_prop_expired: bool) {
        if self.state != State::ProbeRtt && rt_prop_expired && !self.idle_restart {
            self.enter(State::ProbeRtt, "timer");
            self.save_cwnd();
            self.probe_rtt = ProbeRtt::default();
        }
        if self.state == State::ProbeRtt && self.probe_rtt.on_ack(ack, self.min_pipe_cwnd(), &mut self.round) {
            self.exit_probe_rtt(ack.now);
        }
        self.idle_restart = false;
    }

    /// `BBRExitProbeRTT` (section 4.3.5).
    fn exit_probe_rtt(&mut self, now: Duration) {
        self.rt_prop_stamp = now;
        self.restore_cwnd();
        if self.filled_pipe {
            self.enter_probe_bw(now, "timer");
        } else {
            self.enter(State::Startup, "timer");
        }
    }

    /// `BBRSaveCwnd` (section 4.2.3.4).
    fn save_cwnd(&mut self) {
        let is_cut = self.previous_phase != Phase::Open || self.state == State::ProbeRtt;
        self.prior_cwnd = if is_cut { self.prior_cwnd.max(self.cwnd) } else { self.cwnd };
    }

    fn restore_cwnd(&mut self) {
        self.cwnd = self.cwnd.max(self.prior_cwnd);
    }

    /// `BBRModulateCwndForRecovery`, and the steps on entering and leaving recovery (section 4.2.3.4).
    fn modulate_cwnd_for_recovery(&mut self, sample: &RateSample) {
        // Linux counts packets, so even a small one that is delivered makes room for another.
        let conserved = sample.inflight as f64 + (sample.newly_acked as f64).max(self.smss);
        self.cwnd = (self.cwnd - sample.newly_lost as f64).max(self.smss);

        let phase = self.recovery.phase();
        if phase == Phase::Recovery && self.previous_phase != Phase::Recovery {
            self.packet_conservation = true;
            // Where the path reorders, QUIC can begin a recovery in every round trip, and no round would ever end.
            if !self.recovery.has_learned_reordering() {
                self.round.restart(sample.total_delivered);
            }
            self.cwnd = conserved;
        } else if phase == Phase::Open && self.previous_phase != Phase::Open {
            self.packet_conservation = false;
            self.restore_cwnd();
        }
        self.previous_phase = phase;

        if self.packet_conservation {
            self.cwnd = self.cwnd.max(conserved);
        }
    }

    /// `BBRSetCwnd` (section 4.2.3.6).
    fn set_cwnd(&mut self, sample: &RateSample) {
        self.modulate_cwnd_for_recovery(sample);
        if !self.packet_conservation {
            let extra_acked = if self.filled_pipe { self.aggregation.extra_acked(self.bw()) } else { 0.0 };
            let target_cwnd = self.with_quanta(self.bdp(self.bw(), self.cwnd_gain()) + extra_acked);
            let raised = self.cwnd + sample.newly_acked as f64;
            if self.filled_pipe {
                self.cwnd = raised.min(target_cwnd);
            } else if self.cwnd < target_cwnd || (sample.total_delivered as f64) < self.initial_cwnd {
                self.cwnd = raised;
            }
            self.cwnd = self.cwnd.max(self.min_pipe_cwnd());
        }
        if self.state == State::ProbeRtt {
            self.cwnd = self.cwnd.min(self.min_pipe_cwnd());
        }
    }

    /// Section 4.2.3.4. Linux also starts its search for a full pipe again.
    fn on_timeout(&mut self, timeout: Timeout) {
        if timeout.is_new_congestion {
            self.save_cwnd();
        }
        self.cwnd = self.smss;
        self.previous_phase = Phase::Timeout;
        self.full_bw = 0.0;
    }

    /// A needless recovery has slowed the flow, so its samples prove neither a full pipe nor a policer.
    /// That rule stops once Linux would have no more of them, or Startup would never end on a path that reorders.
    fn undo(&mut self) {
        if self.recovery.has_learned_reordering() {
            return;
        }
        self.full_bw = 0.0;
        self.full_bw_count = 0;
        self.policer = Policer::default();
    }
}

impl Controller for Bbr1 {
    fn on_handshake(&mut self, handshake: &Handshake) {
        self.rt_prop_stamp = handshake.now;
        if let Some(rtt) = handshake.rtt {
            self.rt_prop = rtt;
            self.pacing_rate.on_rtt(rtt);
        }
    }

    /// `BBRHandleRestartFromIdle` (section 4.3.4.4).
    fn on_sent(&mut self, sent: &Sent) {
        self.recovery.on_sent(sent);
        self.offload.on_sent();
        if sent.flight > sent.bytes || !sent.app_limited {
            return;
        }
        self.idle_restart = true;
        self.aggregation.restart_interval(sent.now);
        match self.state {
            State::ProbeBw => self.pacing_rate.set(1.0, self.bw(), self.filled_pipe),
            State::ProbeRtt if self.probe_rtt.has_lasted(sent.now) => self.exit_probe_rtt(sent.now),
            _ => {}
        }
    }

    /// `BBRUpdateOnACK` (section 3.5.2).
    fn on_ack(&mut self, ack: &Ack) {
        let sample = &ack.rate_sample;
        if self.recovery.on_ack(ack) == Some(End::SpuriousTimeout) {
            self.undo();
        }
        if self.recovery.start_recovery() {
            self.save_cwnd();
        }

        self.update_btl_bw(ack.now, sample);
        self.update_ack_aggregation(ack.now, sample);
        if self.state == State::ProbeBw && self.is_next_cycle_phase(ack) {
            self.advance_cycle_phase(ack.now);
        }
        self.check_full_pipe(sample);
        self.check_drain(ack.now, sample);
        let rt_prop_expired = self.update_rt_prop(ack);
        self.check_probe_rtt(ack, rt_prop_expired);

        self.pacing_rate.on_rtt(ack.smoothed_rtt);
        self.pacing_rate.set(self.pacing_gain(), self.bw(), self.filled_pipe);
        self.set_cwnd(sample);
    }

    fn on_loss(&mut self, loss: &Loss) {
        if let Some(timeout) = self.recovery.on_loss(loss) {
            self.on_timeout(timeout);
        }
        if self.recovery.start_recovery() {
            self.save_cwnd();
        }
    }

    fn on_spurious_loss(&mut self, spurious: &SpuriousLoss) {
        if self.recovery.on_spurious_loss(spurious) {
            self.undo();
        }
    }

    fn on_probe_timeout(&mut self, probe: &ProbeTimeout) {
        if let Some(timeout) = self.recovery.on_probe_timeout(probe) {
            self.on_timeout(timeout);
        }
    }

    fn window(&self) -> u64 {
        self.cwnd as u64
    }

    fn pacing_rate(&self) -> Option<f64> {
        Some(self.pacing_rate.get())
    }

    fn quantum(&self) -> Option<u64> {
        Some(self.offload.quantum(self.burst(self.rt_prop)))
    }

    fn sends_in_bursts(&self) -> bool {
        true
    }

    fn is_holding_back(&self) -> bool {
        self.state == State::ProbeRtt
    }

    /// As in Linux, a flow may ask for ECN, and marks then change nothing.
    fn ecn(&self) -> Codepoint {
        Codepoint::Ect0
    }

    fn state(&self) -> Option<&'static str> {
        Some(match self.state {
            State::Startup => "startup",
            State::Drain => "drain",
            State::ProbeBw if self.policer.rate().is_some() => "policed",
            State::ProbeBw => "probe_bw",
            State::ProbeRtt => "probe_rtt",
        })
    }

    fn cause(&self) -> Option<&'static str> {
        Some(if self.state == State::ProbeBw && self.policer.rate().is_some() { "policer" } else { self.cause })
    }

    fn values(&self) -> Vec<(&'static str, f64)> {
        vec![
            ("bandwidth_mbps", self.bw() * 8e-6),
            ("min_rtt_ms", self.rt_prop.as_secs_f64() * 1e3),
            ("extra_acked_bytes", self.aggregation.extra_acked(self.bw())),
            ("pacing_gain", self.pacing_gain()),
        ]
    }
}
