//! A loss-based sender as Linux has it: all of Reno and CUBIC but their congestion avoidance.
//!
//! Windows are in segments. As in Linux, only a window's whole segments can be used.

use std::time::Duration;

use crate::controller::{Ack, Codepoint, Controller, Growth, Handshake, Loss, ProbeTimeout, Sent, SpuriousLoss};
use anyhow::Result;
use c4::rate_limited::MaxFlight;

use super::hystart::{self, HyStart};
use super::hystart_plus_plus::HyStartPlusPlus;
use super::offload::{LEAST_SEGMENTS, Offload};
use super::prr::{Progress, Prr};
use super::recovery::{End, Phase, Recovery, Timeout};
use super::window_usage::WindowUsage;
use crate::controllers::increase::Increase;
use crate::controllers::setup::Setup;

/// RFC 5681, equation 4.
const LEAST_SSTHRESH: f64 = 2.0;
/// The window after a timeout (RFC 5681, section 3.1).
const LOSS_WINDOW: f64 = 1.0;
/// The usual `net.ipv4.tcp_pacing_ss_ratio`.
const SLOW_START_PACING_GAIN: f64 = 2.0;
/// The usual `net.ipv4.tcp_pacing_ca_ratio`.
const AVOIDANCE_PACING_GAIN: f64 = 1.2;

/// What Reno and CUBIC differ in.
pub trait Avoidance: Send + 'static {
    /// Takes note of congestion at a window of `cwnd`, and gives the new ssthresh.
    fn on_congestion(&mut self, cwnd: f64) -> f64;

    /// Takes note of `acked` segments, and gives how many must be acknowledged for the window to grow by one.
    fn segments_per_increase(&mut self, cwnd: f64, acked: f64, now: Duration, min_rtt: Duration) -> f64;

    /// The most that the window can grow by in a round trip.
    fn growth(&self, smss: u64) -> Growth;

    /// Whether an RTT sample at `now` is to count for the least RTT and for HyStart.
    fn trusts_rtt(&self, _now: Duration) -> bool {
        true
    }

    /// Sending has begun again with nothing in flight, `pause` after the last packet.
    fn on_restart(&mut self, _now: Duration, _pause: Duration) {}

    fn on_timeout(&mut self) {}

    /// For [`Controller::values`].
    fn values(&self, _smss: f64) -> Vec<(&'static str, f64)> {
        Vec::new()
    }
}

/// The values of the option `hystart`.
#[derive(Clone, Copy)]
enum HyStartKind {
    Linux,
    PlusPlus,
    Off,
}

/// What can end slow start before a loss does.
enum SlowStartExit {
    HyStart(HyStart),
    PlusPlus(HyStartPlusPlus),
    None,
}

/// The window and ssthresh to go back to if congestion proves spurious.
#[derive(Default)]
struct Undo {
    cwnd: f64,
    ssthresh: f64,
}

pub struct LossBased<A> {
    avoidance: A,
    smss: u64,
    initial_window: f64,
    increase: Increase,
    is_paced: bool,
    slow_start_after_idle: bool,

    cwnd: f64,
    ssthresh: f64,
    /// The segments acknowledged in congestion avoidance that have not yet raised the window.
    credit: f64,
    slow_start_exit: SlowStartExit,
    recovery: Recovery,
    prr: Prr,
    undo: Undo,
    /// Whether the last event set the window at the end of a reduction, which is no growth.
    was_restored: bool,
    /// The last thing that could have led to slow start or to congestion avoidance.
    open_cause: &'static str,

    usage: WindowUsage,
    max_flight: MaxFlight,
    offload: Offload,
    flight: u64,
    next_packet: u64,
    last_sent: Duration,
    /// The start of the idle time for which the window has not yet been reduced.
    idle_since: Duration,
    smoothed_rtt: Option<Duration>,
    min_rtt: Duration,
}

impl<A: Avoidance> LossBased<A> {
    /// `usual_hystart` is the default of the option `hystart`.
    pub fn new(avoidance: A, usual_hystart: &str, setup: &Setup<'_>) -> Result<Self> {
        let kinds = [("linux", HyStartKind::Linux), ("hystart++", HyStartKind::PlusPlus), ("off", HyStartKind::Off)];
        let slow_start_exit = match setup.word("hystart", &kinds, usual_hystart)? {
            HyStartKind::Linux => SlowStartExit::HyStart(HyStart::default()),
            HyStartKind::PlusPlus => SlowStartExit::PlusPlus(HyStartPlusPlus::default()),
            HyStartKind::Off => SlowStartExit::None,
        };
        let smss = setup.mtu();
        let initial_window = (setup.tcp_initial_window() / smss) as f64;
        Ok(Self {
            avoidance,
            smss,
            initial_window,
            increase: setup.keys().increase,
            is_paced: setup.switch("pacing", false)?,
            slow_start_after_idle: setup.switch("slow_start_after_idle", true)?,
            cwnd: initial_window,
            ssthresh: f64::INFINITY,
            credit: 0.0,
            slow_start_exit,
            recovery: Recovery::default(),
            prr: Prr::default(),
            undo: Undo::default(),
            was_restored: false,
            open_cause: "start",
            usage: WindowUsage::default(),
            max_flight: MaxFlight::new(setup.tcp_initial_window()),
            offload: Offload::new(smss),
            flight: 0,
            next_packet: 0,
            last_sent: Duration::ZERO,
            idle_since: Duration::ZERO,
            smoothed_rtt: None,
            min_rtt: Duration::MAX,
        })
    }

    fn segments(&self, bytes: u64) -> f64 {
        bytes as f64 / self.smss as f64
    }

    fn in_slow_start(&self) -> bool {
        self.cwnd < self.ssthresh
    }

    fn is_reducing(&self) -> bool {
        matches!(self.recovery.phase(), Phase::Cwr | Phase::Recovery)
    }

    fn set_cwnd(&mut self, cwnd: f64) {
        if cwnd < self.cwnd {
            self.max_flight.on_cwnd_reduced();
            self.max_flight.on_flight_size(self.flight);
        }
        self.cwnd = cwnd;
    }

    /// The rate at which `fq` would pace the sender.
    fn linux_pacing_rate(&self) -> f64 {
        let gain = if self.cwnd < self.ssthresh / 2.0 { SLOW_START_PACING_GAIN } else { AVOIDANCE_PACING_GAIN };
        let bytes = self.window().max(self.flight) as f64;
        self.smoothed_rtt.map_or(f64::INFINITY, |rtt| gain * bytes / rtt.as_secs_f64())
    }

    /// A window that is about to be given up is worth remembering (RFC 2861, section 3).
    fn remembered_ssthresh(&self) -> f64 {
        self.ssthresh.max((0.75 * self.cwnd).floor())
    }

    fn lower_ssthresh(&mut self) {
        self.undo = Undo { cwnd: self.cwnd, ssthresh: self.remembered_ssthresh() };
        self.ssthresh = self.avoidance.on_congestion(self.cwnd.floor()).floor().max(LEAST_SSTHRESH);
        self.credit = 0.0;
    }

    fn start_reduction(&mut self) {
        self.lower_ssthresh();
        self.prr = Prr::new(self.cwnd.floor());
    }

    fn reduce(&mut self, delivered: f64, is_safe: bool) {
        let progress = Progress { delivered, inflight: self.segments(self.flight), is_safe };
        let cwnd = self.prr.on_ack(&progress, self.ssthresh);
        self.set_cwnd(cwnd);
    }

    fn restore_cwnd(&mut self, cwnd: f64) {
        self.set_cwnd(cwnd);
        self.was_restored = true;
    }

    fn undo_reduction(&mut self) {
        self.open_cause = "spurious_loss";
        self.ssthresh = self.ssthresh.max(self.undo.ssthresh);
        self.restore_cwnd(self.cwnd.max(self.undo.cwnd));
    }

    /// RFC 5681, section 3.1.
    fn on_timeout(&mut self, timeout: Timeout) {
        if timeout.is_new_congestion {
            self.lower_ssthresh();
        }
        self.set_cwnd(LOSS_WINDOW);
        self.credit = 0.0;
        self.min_rtt = Duration::MAX;
        self.avoidance.on_timeout();
        if let SlowStartExit::HyStart(hystart) = &mut self.slow_start_exit {
            *hystart = HyStart::default();
        }
    }

    /// HyStart++ is only for a connection's first slow start (RFC 9406, section 4.3).
    fn active_plus_plus(&self) -> Option<&HyStartPlusPlus> {
        match &self.slow_start_exit {
            SlowStartExit::PlusPlus(plus_plus) if self.ssthresh.is_infinite() => Some(plus_plus),
            _ => None,
        }
    }

    fn check_slow_start_exit(&mut self, ack: &Ack) {
        let sender = hystart::Sender {
            cwnd: self.cwnd,
            min_rtt: self.min_rtt,
            pacing_rate: self.linux_pacing_rate(),
            is_paced: self.is_paced,
            next_packet: self.next_packet,
        };
        self.open_cause = "hystart";
        let ends = match &mut self.slow_start_exit {
            SlowStartExit::HyStart(hystart) => hystart.on_ack(ack, &sender),
            SlowStartExit::PlusPlus(plus_plus) if self.ssthresh.is_infinite() => {
                plus_plus.on_ack(ack, self.next_packet)
            }
            _ => false,
        };
        if ends {
            self.ssthresh = self.cwnd.floor();
        }
    }

    /// The largest window to which the flow's `increase` lets this one grow. By default, as in Linux, only a
    /// window that has been full grows freely. Slow start may reach twice the flight in any case.
    fn growth_limit(&self) -> f64 {
        match self.increase {
            Increase::Unconstrained => f64::INFINITY,
            Increase::RateLimited => self.segments(self.max_flight.limit(self.present_growth())),
            Increase::Stack if self.usage.is_cwnd_limited() => f64::INFINITY,
            Increase::Stack if self.in_slow_start() => 2.0 * self.segments(self.usage.max_flight()),
            Increase::Stack => self.cwnd,
        }
    }

    fn present_growth(&self) -> Growth {
        if self.in_slow_start() { Growth::SlowStart } else { self.avoidance.growth(self.smss) }
    }

    fn grow(&mut self, now: Duration, mut acked: f64) {
        let limit = self.growth_limit();
        if self.cwnd >= limit {
            return;
        }
        if self.in_slow_start() {
            let increase = self.active_plus_plus().map_or(acked, |plus_plus| plus_plus.increase(acked, self.is_paced));
            let raised = self.cwnd + increase;
            self.cwnd = raised.min(self.ssthresh).min(limit);
            acked = raised - self.cwnd;
            if !self.in_slow_start() {
                self.open_cause = "ssthresh";
            }
            if self.in_slow_start() || acked == 0.0 {
                return;
            }
        }
        let needed = self.avoidance.segments_per_increase(self.cwnd.floor(), acked, now, self.min_rtt);
        // Credit that was earned at a slower pace is worth one segment at most.
        self.credit = self.credit.min(needed) + acked;
        let increase = (self.credit / needed).floor();
        self.credit -= increase * needed;
        self.cwnd = (self.cwnd + increase).min(limit);
    }
}

impl<A: Avoidance> Controller for LossBased<A> {
    fn on_handshake(&mut self, handshake: &Handshake) {
        self.smoothed_rtt = handshake.rtt;
    }

    /// The restart after idle (RFC 2861, section 3): the window halves with each RTO, down to the first window.
    fn on_idle(&mut self, now: Duration) {
        let rto = self.recovery.rto();
        while self.slow_start_after_idle && now > self.idle_since + rto && self.cwnd > self.initial_window {
            self.idle_since += rto;
            self.open_cause = "idle";
            self.ssthresh = self.remembered_ssthresh();
            self.set_cwnd((self.cwnd / 2.0).floor().max(self.initial_window));
        }
    }

    fn on_sent(&mut self, sent: &Sent) {
        if sent.flight == sent.bytes {
            self.avoidance.on_restart(sent.now, sent.now.saturating_sub(self.last_sent));
        }
        self.flight = sent.flight;
        self.next_packet = sent.number + 1;
        self.last_sent = sent.now;
        self.idle_since = sent.now;
        self.recovery.on_sent(sent);
        self.prr.on_sent(self.segments(sent.bytes));
        self.usage.on_sent(sent);
        self.offload.on_sent();
        // A window with no room for another packet is full.
        let used = if sent.window_limited { sent.flight.max(self.window()) } else { sent.flight };
        self.max_flight.on_flight_size(used);
    }

    fn on_ack(&mut self, ack: &Ack) {
        let sample = &ack.rate_sample;
        self.flight = sample.inflight;
        self.smoothed_rtt = Some(ack.smoothed_rtt);
        // An undo has come with this acknowledgement only if it covers packets that were declared lost.
        if sample.newly_acked == ack.bytes {
            self.was_restored = false;
        }
        self.usage.on_ack(ack);
        if self.avoidance.trusts_rtt(ack.now) {
            self.min_rtt = self.min_rtt.min(ack.rtt);
            if self.in_slow_start() {
                self.check_slow_start_exit(ack);
            }
        }

        let first_hole = self.recovery.first_hole();
        let end = self.recovery.on_ack(ack);
        if end.is_some() {
            self.open_cause = "recovered";
        }
        match end {
            Some(End::Completed(Phase::Cwr | Phase::Recovery)) => self.restore_cwnd(self.ssthresh),
            Some(End::SpuriousTimeout) => self.undo_reduction(),
            Some(End::Completed(Phase::Open | Phase::Timeout)) | None => {}
        }
        if ack.ce_packets > 0 && self.recovery.start_cwr() {
            self.start_reduction();
        }
        if self.recovery.start_recovery() {
            self.start_reduction();
        }

        let acked = self.segments(sample.newly_acked);
        if self.is_reducing() {
            let has_advanced = first_hole.is_none() || self.recovery.first_hole() != first_hole;
            self.reduce(acked, has_advanced && sample.newly_lost == 0);
        } else {
            self.grow(ack.now, acked);
        }
    }

    fn on_loss(&mut self, loss: &Loss) {
        self.flight = loss.flight;
        if let Some(timeout) = self.recovery.on_loss(loss) {
            self.on_timeout(timeout);
        }
        if self.recovery.start_recovery() {
            self.start_reduction();
            // A timer has found the loss, and its repair must not wait for an ACK.
            if !loss.with_ack {
                self.reduce(1.0, false);
            }
        }
    }

    fn on_spurious_loss(&mut self, spurious: &SpuriousLoss) {
        if self.recovery.on_spurious_loss(spurious) {
            self.undo_reduction();
        }
    }

    fn on_probe_timeout(&mut self, probe: &ProbeTimeout) {
        if let Some(timeout) = self.recovery.on_probe_timeout(probe) {
            self.on_timeout(timeout);
        }
    }

    fn window(&self) -> u64 {
        (self.cwnd as u64).saturating_mul(self.smss)
    }

    fn pacing_rate(&self) -> Option<f64> {
        Some(if self.is_paced { self.linux_pacing_rate() } else { f64::INFINITY })
    }

    fn quantum(&self) -> Option<u64> {
        let burst = self.offload.burst(self.linux_pacing_rate(), self.min_rtt, LEAST_SEGMENTS);
        Some(self.offload.quantum(burst))
    }

    fn sends_in_bursts(&self) -> bool {
        true
    }

    fn ecn(&self) -> Codepoint {
        Codepoint::Ect0
    }

    fn state(&self) -> Option<&'static str> {
        Some(match self.recovery.phase() {
            Phase::Cwr => "cwr",
            Phase::Recovery => "recovery",
            Phase::Timeout => "timeout",
            Phase::Open if !self.in_slow_start() => "congestion_avoidance",
            Phase::Open if self.active_plus_plus().is_some_and(HyStartPlusPlus::is_conservative) => {
                "conservative_slow_start"
            }
            Phase::Open => "slow_start",
        })
    }

    fn cause(&self) -> Option<&'static str> {
        Some(match self.recovery.phase() {
            Phase::Cwr => "ecn",
            Phase::Recovery => "loss",
            Phase::Timeout => "timeout",
            Phase::Open => self.open_cause,
        })
    }

    fn values(&self) -> Vec<(&'static str, f64)> {
        let smss = self.smss as f64;
        let mut values = vec![("ssthresh_bytes", self.ssthresh * smss)];
        values.extend(self.avoidance.values(smss));
        values
    }

    fn growth(&self) -> Option<Growth> {
        if self.is_reducing() || self.was_restored { None } else { Some(self.present_growth()) }
    }
}
