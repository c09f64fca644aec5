//! The older form of a flow's samples, for callers of `gauge`.

use std::time::Duration;

use c4::State;

use crate::controller::Point;
use crate::measuring::sample::{NOMINAL_MAX_RTT, NOMINAL_RATE, PROBE_LEVEL};

/// A sample, as [`crate::measuring::Measurements::events`] has it.
#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    /// The smoothed RTT of a connection, or a probe's round trip.
    Rtt(Duration),
    /// C4 changed state, or has run a while without doing so.
    C4(C4Point),
    /// One short download. It has no end if the flow ended first.
    Transfer { start: Duration, bytes: u64, end: Option<Duration> },
    /// One media frame, with when the sender made it and when it had arrived whole, if it did.
    Frame { track: usize, due: Duration, delivery: Option<(Duration, Duration)> },
    /// More of a file to keep with the trial, known by the end of its name.
    Output { suffix: String, bytes: Vec<u8> },
}

/// C4's insides at one moment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct C4Point {
    pub at: Duration,
    pub state: c4::State,
    pub probe_level: u8,
    /// Bytes a second.
    pub nominal_rate: f64,
    pub nominal_max_rtt: Duration,
    /// The largest RTT sample since the point before.
    pub rtt_sample: Duration,
}

impl C4Point {
    /// The point, if it has one of C4's states and C4's values.
    pub(crate) fn of(point: &Point) -> Option<Self> {
        let states = [State::Initial, State::Recovery, State::Cruising, State::Pushing];
        Some(Self {
            at: point.at,
            state: states.into_iter().find(|state| point.state == Some(state.name()))?,
            probe_level: point.value(PROBE_LEVEL)? as u8,
            nominal_rate: point.value(NOMINAL_RATE)? / 8e-6,
            nominal_max_rtt: Duration::try_from_secs_f64(point.value(NOMINAL_MAX_RTT)? / 1e3).ok()?,
            rtt_sample: point.rtt_sample,
        })
    }
}
