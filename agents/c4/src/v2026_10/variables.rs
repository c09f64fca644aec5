//! What the controller keeps.

use std::time::Duration;

use super::arithmetic::{MILLISECOND, ONE};
use super::constants::Constants;
use super::state::State;
use crate::cause::Cause;

/// The window at the start, and whenever the rate is not known.
pub(super) const FIRST_WINDOW: u64 = 15_360;
/// The smoothed RTT of the authors' stack before its first sample.
const FIRST_RTT: u64 = 250 * MILLISECOND;
/// The floor on the max RTT. A path with a shorter RTT has a few rules of its own.
pub(super) const LOW_LATENCY: u64 = MILLISECOND;

/// The congestion controller of one connection.
#[derive(Clone, Debug)]
pub struct C4 {
    pub(super) constants: Constants,
    pub(super) stack: Stack,
    pub(super) state: State,
    pub(super) cause: Cause,
    /// The nominal rate.
    pub(super) rate: u64,
    /// The nominal max RTT.
    pub(super) max_rtt: u64,
    /// The running min RTT. It is `u64::MAX` before the first sample.
    pub(super) min_rtt: u64,
    /// The gain on the rate.
    pub(super) alpha: u64,
    pub(super) era: Era,
    /// The probe level.
    pub(super) level: u8,
    /// The queue that the flow believes it has built, as a share of one round trip.
    pub(super) backlog: u64,
    pub(super) test: GrowthTest,
    /// Whether an ECN signal began this Recovery, or came during it.
    pub(super) marked: bool,
    /// The highest rate estimate since the end of the last Recovery.
    pub(super) recent_rate: u64,
    /// The congested recoveries in a row that had no growth.
    pub(super) congested_recoveries: u32,
    pub(super) start: Start,
    /// The eras of Cruising that are left.
    pub(super) countdown: u32,
    pub(super) resume: Resume,
    /// When the first Recovery after the latest Initial ended.
    pub(super) settled_time: Option<u64>,
    pub(super) signals: Signals,
    pub(super) outputs: Outputs,
}

/// What the stack last said.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Stack {
    pub packet_size: u64,
    pub next_number: u64,
    pub rtt_sample: u64,
    pub smoothed_rtt: u64,
    pub peak_rate: u64,
}

/// About one round trip.
#[derive(Clone, Copy, Debug)]
pub(super) struct Era {
    /// The number of the era's first packet.
    pub first: u64,
    pub max_rtt: u64,
    pub min_rtt: u64,
    /// What alpha was when the era began.
    pub alpha: u64,
}

impl Era {
    pub fn new(first: u64, alpha: u64) -> Self {
        Self { first, max_rtt: 0, min_rtt: u64::MAX, alpha }
    }

    pub fn take_sample(&mut self, rtt: u64) {
        self.max_rtt = self.max_rtt.max(rtt);
        self.min_rtt = self.min_rtt.min(rtt);
    }
}

/// A test of whether the rate grows when the flow sends faster.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct GrowthTest {
    /// The rate when the test began.
    pub base: u64,
    /// The gain that is tried.
    pub alpha: u64,
    /// Whether a signal has come during the test.
    pub congested: bool,
    /// Whether the network, and not the application, has limited the flow during the test.
    pub network_limited: bool,
}

/// The variables of Initial.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Start {
    pub window: u64,
    /// The acknowledgements, and the losses that came at a high loss rate.
    pub count: u64,
    /// The eras in a row without growth.
    pub flat_eras: u32,
}

/// The variables of Resuming.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Resume {
    pub window: u64,
    pub rate: u64,
    pub eras: u32,
}

/// What congestion signals are judged on.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Signals {
    pub delay_threshold: u64,
    /// How far the latest RTT sample lay above the max RTT and the delay threshold together.
    pub excess: u64,
    pub loss_rate: f64,
    /// The highest packet number that the loss rate has counted.
    pub last_lost: u64,
    /// The smoothed share of marked packets.
    pub ecn_alpha: u64,
    /// The rise of the peer's CE count that `ecn_alpha` has yet to take in.
    pub unseen_ce: u64,
    /// The rise of the peer's ECT(1) count that `ecn_alpha` has yet to take in.
    pub unseen_ect1: u64,
}

/// What the stack must obey.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Outputs {
    pub window: u64,
    pub pacing_rate: u64,
    pub quantum: u64,
}

impl C4 {
    /// A controller in Initial, for a connection whose full packets have `packet_size` bytes.
    pub fn new(packet_size: u64, constants: Constants) -> Self {
        let alpha = constants.initial_gain;
        Self {
            constants,
            stack: Stack { packet_size, smoothed_rtt: FIRST_RTT, ..Stack::default() },
            state: State::Initial,
            cause: Cause::Start,
            rate: 0,
            max_rtt: FIRST_RTT,
            min_rtt: u64::MAX,
            alpha,
            era: Era::new(0, alpha),
            level: 1,
            backlog: 0,
            test: GrowthTest { alpha, ..GrowthTest::default() },
            marked: false,
            recent_rate: 0,
            congested_recoveries: 0,
            start: Start { window: FIRST_WINDOW, ..Start::default() },
            countdown: 0,
            resume: Resume::default(),
            settled_time: None,
            signals: Signals::default(),
            outputs: Outputs { window: FIRST_WINDOW, ..Outputs::default() },
        }
    }

    /// Starts with a window of `bytes`, and not of 15,360. Call it before any other method.
    #[must_use]
    pub fn with_first_window(mut self, bytes: u64) -> Self {
        self.start.window = bytes;
        self.outputs.window = bytes;
        self
    }

    /// A packet may leave while the bytes in flight are not above this. It can be less than a packet.
    pub fn cwnd(&self) -> u64 {
        self.outputs.window
    }

    /// In bytes a second. While there is none, the stack paces by its own default.
    pub fn pacing_rate(&self) -> Option<u64> {
        (self.outputs.pacing_rate > 0).then_some(self.outputs.pacing_rate)
    }

    /// The most bytes that may be sent at once, if there is a pacing rate.
    pub fn quantum(&self) -> u64 {
        self.outputs.quantum
    }

    /// The present state.
    pub fn state(&self) -> State {
        self.state
    }

    /// Why the controller entered its present state.
    pub fn cause(&self) -> Cause {
        self.cause
    }

    /// In bytes a second.
    pub fn nominal_rate(&self) -> u64 {
        self.rate
    }

    /// The RTT that the window allows for.
    pub fn nominal_max_rtt(&self) -> Duration {
        Duration::from_micros(self.max_rtt)
    }

    /// `None` before the first RTT sample.
    pub fn running_min_rtt(&self) -> Option<Duration> {
        (self.min_rtt < u64::MAX).then(|| Duration::from_micros(self.min_rtt))
    }

    /// At 0 and 1 the flow cruises and probes. At a higher level it pushes.
    pub fn probe_level(&self) -> u8 {
        self.level
    }

    /// The multiple of the nominal rate that the state asks for.
    pub fn alpha(&self) -> f64 {
        self.alpha as f64 / ONE as f64
    }

    /// The smoothed share of marked packets.
    pub fn ecn_alpha(&self) -> f64 {
        self.signals.ecn_alpha as f64 / ONE as f64
    }

    /// The queue that the flow believes it has built, in round trips.
    pub fn backlog(&self) -> f64 {
        self.backlog as f64 / ONE as f64
    }
}
