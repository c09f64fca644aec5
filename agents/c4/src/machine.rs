//! The state machine's variables (section 3), and the controls that follow from them (section 4.1).

mod acks;
mod congestion;
mod detection;
mod initial;
mod transitions;

use std::ops::Range;
use std::time::Duration;

use crate::controls::{self, Controls};
use crate::{Config, Delivery, Rule, Rules};
use detection::Averages;
use initial::Initial;

/// The floor on the nominal max RTT (section 6.3), and the RTT under which pacing gains (6.2).
const LOW_LATENCY: Duration = Duration::from_millis(1);

/// Section 4.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Initial,
    Recovery,
    Cruising,
    Pushing,
}

impl State {
    pub fn name(self) -> &'static str {
        match self {
            Self::Initial => "initial",
            Self::Recovery => "recovery",
            Self::Cruising => "cruising",
            Self::Pushing => "pushing",
        }
    }
}

/// How the stack decided that a packet was lost (section 5.3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LossCause {
    /// Later packets were acknowledged.
    Gap,
    ProbeTimeout,
}

/// Section 3.4.
#[derive(Clone, Copy, Debug)]
struct Era {
    /// The first packet sent in it.
    sequence: u64,
    /// Whether that packet has been acknowledged.
    answered: bool,
    alpha_previous: f64,
    min_rtt: Duration,
    max_rtt: Duration,
    /// Whether the window or the pacer held the sender back at some point.
    blocked: bool,
}

/// A try for a higher rate: one era of Initial, or all from the end of one recovery to the end of the next.
#[derive(Clone, Copy, Debug, Default)]
struct Attempt {
    rate_before: f64,
    /// The alpha of Initial or of the push, if it has had either.
    alpha: Option<f64>,
    /// Whether the network, and not the application, limited it.
    network_limited: bool,
    delay_or_loss: bool,
    excess_marks: bool,
}

/// The congestion controller of one connection.
#[derive(Clone, Debug)]
pub struct C4 {
    config: Config,
    rules: Rules,
    state: State,
    nominal_rate: f64,
    nominal_max_rtt: Duration,
    running_min_rtt: Duration,
    alpha_current: f64,
    probe_level: u8,
    era: Era,
    attempt: Attempt,
    next_number: u64,
    /// The latest of each.
    rtt_sample: Duration,
    smoothed_rtt: Duration,
    delivery: Option<Delivery>,
    averages: Averages,
    initial: Initial,
    jitter_restart_done: bool,
    /// Section 3.1: in recovery, and congestion caused it or has been signalled since.
    congested: bool,
    /// The state that the latest recovery came from.
    recovery_from: State,
    eras_until_push: u8,
    /// The packets of the latest push.
    pushed: Range<u64>,
    controls: Controls,
}

impl C4 {
    /// Follows the rules of the config's variant.
    pub fn new(config: Config) -> Self {
        Self::with_rules(config, config.variant.into())
    }

    /// Follows `rules`, whatever the config's variant.
    pub fn with_rules(config: Config, rules: Rules) -> Self {
        let window = if rules.has(Rule::LargerFirstWindow) { 15_360.max(2 * config.mtu) } else { 10 * config.mtu };
        Self {
            config,
            rules,
            state: State::Initial,
            nominal_rate: 0.0,
            nominal_max_rtt: Duration::ZERO,
            running_min_rtt: Duration::ZERO,
            alpha_current: initial::ALPHA,
            probe_level: 1,
            era: Era::new(0, initial::ALPHA),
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

    /// Section 6.3.
    fn set_nominal_max_rtt(&mut self, rtt: Duration) {
        self.nominal_max_rtt = rtt.max(LOW_LATENCY);
    }

    /// Section 4.1.
    fn update_controls(&mut self) {
        if self.nominal_rate == 0.0 {
            return;
        }
        let mtu = self.config.mtu;
        let mut pacing_rate = self.alpha_current * self.nominal_rate;
        if self.state == State::Initial {
            self.controls = Controls::new(pacing_rate.max(self.initial.least_pacing_rate), self.initial.cwnd, mtu);
            return;
        }
        let mut cwnd = controls::window(pacing_rate, self.nominal_max_rtt);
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

impl Era {
    fn new(sequence: u64, alpha_previous: f64) -> Self {
        Self {
            sequence,
            answered: false,
            alpha_previous,
            min_rtt: Duration::MAX,
            max_rtt: Duration::ZERO,
            blocked: false,
        }
    }
}
