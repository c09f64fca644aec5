//! What a flow has measured.

use std::time::Duration;

use crate::Course;
use crate::controller::Point;

/// How often the sender's smoothed RTT is recorded, for TCP and QUIC alike.
pub(crate) const RTT_INTERVAL: Duration = Duration::from_millis(10);

/// A flow's totals and present state. `None` means that a value does not apply, or not yet.
#[derive(Clone, Debug, Default)]
pub struct Measurements {
    /// Application bytes that the receiver has got, in order.
    pub bytes: u64,
    /// When the last byte arrived, once all have.
    pub completed: Option<Duration>,
    /// When the last byte arrived, if all were sent and the rest never will.
    pub cut_short: Option<Duration>,
    pub lost_packets: Option<u64>,
    /// Those of the lost packets that had not been: they were acknowledged after all.
    pub spurious_losses: Option<u64>,
    pub reordered_packets: Option<u64>,
    /// CE marks that the congestion controller, or a UDP receiver, has heard of.
    pub ce_marks: Option<u64>,
    pub rtt_min: Option<Duration>,
    pub cwnd: Option<u64>,
    pub flight: Option<u64>,
    /// Bytes a second.
    pub pacing_rate: Option<f64>,
    /// The name that the controller gives its state.
    pub state: Option<&'static str>,
    pub c4: Option<C4Point>,
    /// `limit(maxFS)`, for a rate-limited flow.
    pub window_limit: Option<u64>,
    /// Whether the window has never grown past [`Self::window_limit`].
    pub window_conforms: Option<bool>,
    /// The time for which a socket buffer or the peer's window held the sender back.
    pub buffer_limited: Duration,
    /// What went wrong with an outside command.
    pub failure: Option<String>,
    /// Since they were last taken.
    pub events: Vec<Event>,
    /// The same, from any controller but C4, whose points are events.
    pub points: Vec<Point>,
    /// When an outside stack had started up, and began its download.
    pub began: Option<Duration>,
    /// For how long outside programs could hardly keep up.
    pub saturated: Duration,
    /// The processor time that the busier one needed.
    pub busy: Duration,
    /// Each completes a sentence that begins with the flow's name.
    pub warnings: Vec<String>,
    /// Of a flow that can be measured only once it is over. It stands for all that was measured before.
    pub course: Option<Course>,
}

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

impl Measurements {
    pub(crate) fn note_min_rtt(&mut self, rtt: Duration) {
        self.rtt_min = Some(self.rtt_min.map_or(rtt, |least| least.min(rtt)));
    }
}
