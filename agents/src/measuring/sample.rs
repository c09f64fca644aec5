//! What a flow reports as it happens.

use std::time::Duration;

use netem_profiles::units::Rate;

use crate::controller::Point;
pub use crate::controllers::c4::adapter::{NOMINAL_MAX_RTT, NOMINAL_RATE, PROBE_LEVEL};

/// How often the sender's smoothed RTT is recorded, for TCP and QUIC alike.
pub(crate) const RTT_INTERVAL: Duration = Duration::from_millis(10);
/// The longest gap between the recorded points of a controller whose state stays the same.
pub(crate) const POINT_INTERVAL: Duration = Duration::from_millis(50);

/// One item in a flow's stream of samples.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Sample {
    /// The smoothed RTT of a connection, or a probe's round trip, and when it was read.
    Rtt { at: Duration, rtt: Duration },
    /// The controller has changed state, or has run a while without doing so.
    Controller(Point),
    /// The controller has entered a state.
    State(StateChange),
    /// One short download. It has no end if the flow ended first.
    Transfer { start: Duration, bytes: u64, end: Option<Duration> },
    /// One media frame. It has no delivery if it never arrived whole.
    Frame { track: usize, due: Duration, delivery: Option<FrameDelivery> },
    /// One segment of a video.
    Segment(Segment),
    /// One row of a workload's own table, with the name and the value of each column.
    Row { table: &'static str, values: Vec<(&'static str, f64)> },
    /// More of a file to keep with the trial, known by the end of its name.
    Output { suffix: String, bytes: Vec<u8> },
}

/// A controller's entry into a state.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct StateChange {
    pub at: Duration,
    /// `None` for the controller's first state.
    pub previous: Option<&'static str>,
    pub state: &'static str,
    /// See [`crate::controller::Controller::cause`].
    pub cause: Option<&'static str>,
}

/// The state that a controller was last seen in.
#[derive(Default)]
pub(crate) struct LastState(pub Option<&'static str>);

impl LastState {
    /// Notes the controller's present state, if it has one. Returns the change, without a cause, if there is one.
    pub fn change_to(&mut self, state: Option<&'static str>, at: Duration) -> Option<StateChange> {
        let state = state?;
        let previous = self.0.replace(state);
        (previous != Some(state)).then_some(StateChange { at, previous, state, cause: None })
    }
}

/// The way of a media frame that has arrived.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct FrameDelivery {
    /// When the sender made the frame.
    pub made: Duration,
    /// When the frame had arrived whole, and could be played.
    pub arrived: Duration,
    pub bytes: u64,
}

/// A segment of video that a player has asked for.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Segment {
    pub requested: Duration,
    /// When its last byte arrived, unless the flow ended first.
    pub arrived: Option<Duration>,
    pub bitrate: Rate,
    /// The video in the player's buffer at the end of the wait for this segment.
    pub buffered: Duration,
    /// How long playback stood still for it. The wait for the first segment is no stall.
    pub stalled: Duration,
}
