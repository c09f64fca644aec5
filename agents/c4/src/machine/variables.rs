//! The state machine's variables (section 3), and the controls that follow from them (section 4.1).

use std::ops::Range;
use std::time::Duration;

use super::era::{Attempt, Era};
use super::state::State;
use crate::cause::Cause;
use crate::config::Config;
use crate::constants::Constants;
use crate::controls::{self, Controls};
use crate::rate_limited::MaxFlight;
use crate::rules::{Rule, Rules};
use crate::sampler::Delivery;

/// The floor on the nominal max RTT (section 6.3), and the RTT under which pacing gains (6.2).
pub(super) const LOW_LATENCY: Duration = Duration::from_millis(1);

/// The congestion controller of one connection.
#[derive(Clone, Debug)]
pub struct C4 {
    pub(super) config: Config,
    pub(super) rules: Rules,
    pub(super) constants: Constants,
    pub(super) state: State,
    pub(super) cause: Cause,
    pub(super) nominal_rate: f64,
    pub(super) nominal_max_rtt: Duration,
    pub(super) running_min_rtt: Duration,
    pub(super) alpha_current: f64,
    pub(super) probe_level: u8,
    pub(super) era: Era,
    pub(super) attempt: Attempt,
    pub(super) next_number: u64,
    /// The latest RTT sample.
    pub(super) rtt_sample: Duration,
    /// The stack's latest smoothed RTT.
    pub(super) smoothed_rtt: Duration,
    /// The latest delivery, if the stack reports them.
    pub(super) delivery: Option<Delivery>,
    pub(super) averages: Averages,
    pub(super) initial: Initial,
    pub(super) jitter_restart_done: bool,
    /// Whether the flow is in a recovery that congestion caused, or in which it has been signalled (section 3.1).
    pub(super) congested: bool,
    /// The state that the latest recovery came from.
    pub(super) recovery_from: State,
    pub(super) eras_until_push: u32,
    /// The packets of the latest push.
    pub(super) pushed: Range<u64>,
    pub(super) controls: Controls,
}

impl C4 {
    /// Follows the rules of the config's variant.
    pub fn new(config: Config) -> Self {
        Self::with_rules(config, config.variant.into())
    }

    /// Follows `rules`, whatever the config's variant.
    pub fn with_rules(config: Config, rules: Rules) -> Self {
        Self::with_constants(config, rules, Constants::specified(rules))
    }

    /// Follows `rules`, with other gains and thresholds than the draft's.
    pub fn with_constants(config: Config, rules: Rules, constants: Constants) -> Self {
        let window = if rules.has(Rule::LargerFirstWindow) { 15_360.max(2 * config.mtu) } else { 10 * config.mtu };
        Self {
            config,
            rules,
            constants,
            state: State::Initial,
            cause: Cause::Start,
            nominal_rate: 0.0,
            nominal_max_rtt: Duration::ZERO,
            running_min_rtt: Duration::ZERO,
            alpha_current: constants.initial_gain,
            probe_level: 1,
            era: Era::new(0, constants.initial_gain),
            attempt: Attempt::default(),
            next_number: 0,
            rtt_sample: Duration::ZERO,
            smoothed_rtt: Duration::ZERO,
            delivery: None,
            averages: Averages::default(),
            initial: Initial::new(window),
            jitter_restart_done: false,
            congested: false,
            recovery_from: State::Initial,
            eras_until_push: 0,
            pushed: 0..0,
            controls: Controls::unassessed(config.interface_rate, window),
        }
    }

    /// Starts with a window of `bytes`, and not the one of section 4.1. Call it before any other method.
    #[must_use]
    pub fn with_first_window(self, bytes: u64) -> Self {
        Self { initial: Initial::new(bytes), controls: Controls::unassessed(self.config.interface_rate, bytes), ..self }
    }

    /// An ack-eliciting packet was sent.
    pub fn on_sent(&mut self, number: u64) {
        // Numbers may skip the one with which the era was to begin.
        if self.era.sequence == self.next_number {
            self.era.sequence = self.era.sequence.max(number);
        }
        self.next_number = self.next_number.max(number.saturating_add(1));
    }

    /// The sender had data that the window or the pacing rate held back.
    pub fn on_blocked(&mut self) {
        self.era.blocked = true;
    }

    /// The most bytes that may be in flight.
    pub fn cwnd(&self) -> u64 {
        self.controls.cwnd
    }

    pub fn pacing_rate(&self) -> f64 {
        self.controls.pacing_rate
    }

    /// The most bytes that may be sent at once. Zero, at the very start, means packet by packet.
    pub fn quantum(&self) -> u64 {
        self.controls.quantum
    }

    pub fn state(&self) -> State {
        self.state
    }

    /// Why the controller entered its present state.
    pub fn cause(&self) -> Cause {
        self.cause
    }

    pub fn nominal_rate(&self) -> f64 {
        self.nominal_rate
    }

    pub fn nominal_max_rtt(&self) -> Duration {
        self.nominal_max_rtt
    }

    pub fn running_min_rtt(&self) -> Duration {
        self.running_min_rtt
    }

    pub fn probe_level(&self) -> u8 {
        self.probe_level
    }

    /// The multiple of the nominal rate that the state asks for (section 4.1).
    pub fn alpha(&self) -> f64 {
        self.alpha_current
    }

    /// The smoothed share of marked packets (section 5.4).
    pub fn ecn_alpha(&self) -> f64 {
        self.averages.ecn_alpha
    }

    /// Whether this controller has `rule` switched on.
    pub fn follows(&self, rule: Rule) -> bool {
        self.rules.has(rule)
    }

    /// Sets the nominal max RTT, but not below its floor (section 6.3).
    pub(super) fn set_nominal_max_rtt(&mut self, rtt: Duration) {
        self.nominal_max_rtt = rtt.max(LOW_LATENCY);
    }

    /// Works out the pacing rate, the window and the quantum from the variables (section 4.1).
    pub(super) fn update_controls(&mut self) {
        if self.nominal_rate == 0.0 {
            return;
        }
        let mtu = self.config.mtu;
        let mut pacing_rate = self.alpha_current * self.nominal_rate;
        if self.state == State::Initial {
            self.controls = Controls::new(pacing_rate.max(self.initial.least_pacing_rate), self.initial.cwnd, mtu);
            return;
        }
        let mut cwnd = controls::window(pacing_rate, self.nominal_max_rtt, self.constants.limits.max_margin);
        if self.state == State::Pushing && self.follows(Rule::PushAPacket) {
            let added = controls::bytes_in(pacing_rate - self.nominal_rate, self.nominal_max_rtt);
            cwnd = cwnd.max(2 * mtu).saturating_add(mtu.saturating_sub(added));
        }
        // Section 6.2: make up for timers that fire late.
        if self.state == State::Cruising && self.running_min_rtt < LOW_LATENCY {
            pacing_rate *= 1.0 + 3.0 / 64.0;
        }
        self.controls = Controls::new(pacing_rate, cwnd, mtu);
    }
}

/// The smoothed loss rate and the marking ratio (sections 5.3 and 5.4).
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Averages {
    pub smoothed_loss_rate: f64,
    pub last_lost: Option<u64>,
    pub ecn_alpha: f64,
    /// The rise of the CE count that `ecn_alpha` has yet to take in.
    pub delta_ce: u64,
    /// The rise of the ECT(1) count that `ecn_alpha` has yet to take in.
    pub delta_ect1: u64,
    /// Whether `ecn_alpha` has yet to be compared with its threshold.
    pub unjudged: bool,
}

/// The variables that only the Initial state uses (section 4.2).
#[derive(Clone, Debug)]
pub(super) struct Initial {
    pub cwnd: u64,
    /// The pacing rate that the faster start and careful resume ask for.
    pub least_pacing_rate: f64,
    /// The eras since the last increase, leaving out those that were application limited.
    pub eras_without_increase: u32,
    /// All the eras since the last increase.
    pub eras_since_increase: u32,
    /// The packets acknowledged, or with [`Rule::InitialCountsAcks`] the ACKs.
    pub received: u64,
    pub peak_rate: f64,
    pub max_flight: MaxFlight,
}

impl Initial {
    pub fn new(cwnd: u64) -> Self {
        Self {
            cwnd,
            least_pacing_rate: 0.0,
            eras_without_increase: 0,
            eras_since_increase: 0,
            received: 0,
            peak_rate: 0.0,
            max_flight: MaxFlight::new(cwnd),
        }
    }
}
