//! What a flow has measured.

use std::time::Duration;

use crate::controller::Point;
use crate::measuring::event::{C4Point, Event};
use crate::measuring::sample::Sample;
use crate::measuring::timeline::FlowTimeline;
use crate::measuring::warning::Warning;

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
    /// The bytes a second that the encoders of an adaptive call aim at.
    pub media_target: Option<f64>,
    /// The name that the controller gives its state.
    pub state: Option<&'static str>,
    /// The state and the values of a QUIC flow's controller, once it has heard from the path.
    pub controller: Option<Point>,
    /// `limit(maxFS)`, for a rate-limited flow.
    pub window_limit: Option<u64>,
    /// Whether the window has never grown past [`Self::window_limit`].
    pub window_conforms: Option<bool>,
    /// The time for which a socket buffer or the peer's window held the sender back.
    pub buffer_limited: Duration,
    /// What went wrong with an outside command.
    pub failure: Option<String>,
    /// The samples since they were last taken.
    pub samples: Vec<Sample>,
    /// When an outside stack had started up, and began its download.
    pub began: Option<Duration>,
    /// For how long outside programs could hardly keep up.
    pub saturated: Duration,
    /// The processor time that the busier one needed.
    pub busy: Duration,
    /// Why these measurements are incomplete or in doubt.
    pub doubts: Vec<Warning>,
    /// The timeline of a flow that can be measured only once it is over. It stands for all that was measured before.
    pub course: Option<FlowTimeline>,

    /// `controller`, if that is C4. Only `gauge` fills it.
    pub c4: Option<C4Point>,
    /// The samples, but for the points of controllers other than C4. Only `gauge` fills it.
    pub events: Vec<Event>,
    /// The points of controllers other than C4. Only `gauge` fills it.
    pub points: Vec<Point>,
    /// `doubts` as text. Each completes a sentence that begins with the flow's name. Only `gauge` fills it.
    pub warnings: Vec<String>,
}

impl Measurements {
    pub(crate) fn note_min_rtt(&mut self, rtt: Duration) {
        self.rtt_min = Some(self.rtt_min.map_or(rtt, |least| least.min(rtt)));
    }

    /// Adds to the totals that the flow keeps: packets found `missing`, those that were only `late`, and CE marks.
    pub(crate) fn count_feedback(&mut self, missing: u64, late: u64, marked: u64) {
        self.lost_packets = self.lost_packets.map(|count| count + missing);
        self.spurious_losses = self.spurious_losses.map(|count| count + late);
        self.ce_marks = self.ce_marks.map(|count| count + marked);
    }

    /// Moves the samples and the doubts to the fields in which callers of `gauge` expect them.
    pub(crate) fn with_events(&mut self) -> &mut Self {
        self.c4 = self.controller.as_ref().and_then(C4Point::of);
        self.warnings.extend(self.doubts.drain(..).map(|warning| warning.to_string()));
        for sample in self.samples.drain(..) {
            match sample {
                Sample::Rtt { rtt, .. } => self.events.push(Event::Rtt(rtt)),
                Sample::Controller(point) => match C4Point::of(&point) {
                    Some(of_c4) => self.events.push(Event::C4(of_c4)),
                    None => self.points.push(point),
                },
                Sample::Transfer { start, bytes, end } => self.events.push(Event::Transfer { start, bytes, end }),
                Sample::Frame { track, due, delivery } => {
                    let delivery = delivery.map(|frame| (frame.made, frame.arrived));
                    self.events.push(Event::Frame { track, due, delivery });
                }
                Sample::Output { suffix, bytes } => self.events.push(Event::Output { suffix, bytes }),
                // No released flow has these.
                Sample::State(_) | Sample::Segment(_) | Sample::Row { .. } => {}
            }
        }
        self
    }

    /// Brings these measurements from the time `since` to `now`, by a flow's `timeline`. The first call has `None`.
    pub fn follow(&mut self, timeline: &FlowTimeline, since: Option<Duration>, now: Duration) {
        self.bytes = timeline.bytes_at(now);
        for reading in timeline.readings_between(since, now) {
            if let Some(rtt) = reading.rtt {
                self.samples.push(Sample::Rtt { at: reading.at, rtt });
            }
            self.rtt_min = reading.rtt_min;
            self.cwnd = reading.cwnd;
            self.flight = reading.flight;
            self.pacing_rate = reading.pacing_rate;
            self.state = reading.state;
            self.ce_marks = reading.ce_marks;
            self.lost_packets = timeline.knows_losses.then_some(reading.lost_packets);
            self.spurious_losses = timeline.knows_spurious_losses.then_some(reading.spurious_losses);
        }
        if timeline.known_until.is_some_and(|end| now > end) {
            self.cwnd = None;
            self.flight = None;
            self.pacing_rate = None;
            self.state = None;
        }
    }
}
