//! What is kept of a controller's doings: the flow's measurements, its points, and its qlog.

use std::time::Duration;

use crate::conformance::Conformance;
use crate::controller::{Ack, Controller, Point, as_a};
use crate::measurements::RTT_INTERVAL;
use crate::quic::c4_controller::C4Controller;
use crate::quic::qlog::Qlog;
use crate::{Event, Measurements};

/// The longest gap between recorded points while the state stays the same.
const POINT_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Default)]
pub struct Recording {
    pub qlog: Option<Qlog>,
    pub conformance: Option<Conformance>,
    next_rtt_sample: Duration,
    /// The time and the state of the last point.
    last_point: Option<(Duration, Option<&'static str>)>,
    /// Since then.
    largest_rtt: Duration,
}

impl Recording {
    pub fn new(qlog: Option<Qlog>, conformance: Option<Conformance>) -> Self {
        Self { qlog, conformance, ..Self::default() }
    }

    /// An acknowledgement of any packet, of the handshake too, has given these.
    pub fn rtt(&mut self, now: Duration, least: Duration, smoothed: Duration, measured: &mut Measurements) {
        measured.note_min_rtt(least);
        if now >= self.next_rtt_sample {
            self.next_rtt_sample = (self.next_rtt_sample + RTT_INTERVAL).max(now);
            measured.events.push(Event::Rtt(smoothed));
        }
    }

    pub fn window(&mut self, controller: &dyn Controller, flight: u64) {
        if let Some(conformance) = &mut self.conformance {
            conformance.observe(flight, controller.window(), controller.growth());
        }
    }

    /// The controller has just taken in `ack`.
    pub fn point(&mut self, controller: &dyn Controller, ack: &Ack, measured: &mut Measurements) {
        self.largest_rtt = self.largest_rtt.max(ack.rtt);
        let state = controller.state();
        if self.last_point.is_some_and(|(at, last)| last == state && ack.now < at + POINT_INTERVAL) {
            return;
        }
        self.last_point = Some((ack.now, state));
        let mut point = Point { at: ack.now, state, values: controller.values(), rtt_sample: self.largest_rtt };
        point.values.retain(|(_, value)| value.is_finite());
        self.largest_rtt = Duration::ZERO;
        self.qlog.iter_mut().for_each(|qlog| qlog.point(&point));
        match as_a::<C4Controller>(controller) {
            Some(c4) => measured.events.push(Event::C4(c4.point(point.at, point.rtt_sample))),
            None if state.is_some() || !point.values.is_empty() => measured.points.push(point),
            None => {}
        }
    }

    /// Whether the controller has heard from the path, so that what it says is more than a default.
    pub fn has_begun(&self) -> bool {
        self.last_point.is_some()
    }

    pub fn report(&self, controller: &dyn Controller, measured: &mut Measurements) {
        measured.state = self.last_point.and(controller.state());
        measured.c4 =
            as_a::<C4Controller>(controller).zip(self.last_point).map(|(c4, (at, _))| c4.point(at, self.largest_rtt));
        self.conformance.iter().for_each(|conformance| conformance.report(measured));
    }
}
