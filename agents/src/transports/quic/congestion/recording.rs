//! What is kept of a controller's doings: the flow's measurements, its points, and its qlog.

use std::time::Duration;

use crate::controller::{Ack, Point};
use crate::controllers::control::Control;
use crate::measuring::conformance::Conformance;
use crate::measuring::measurements::Measurements;
use crate::measuring::sample::{LastState, POINT_INTERVAL, RTT_INTERVAL, Sample};
use crate::transports::quic::qlog::Qlog;

#[derive(Default)]
pub struct Recording {
    pub qlog: Option<Qlog>,
    conformance: Option<Conformance>,
    next_rtt_sample: Duration,
    last_point_at: Option<Duration>,
    /// The state in the last point.
    last_state: Option<&'static str>,
    /// The state that the last logged change led to.
    entered: LastState,
    /// The largest RTT sample since the last point.
    largest_rtt: Duration,
}

impl Recording {
    pub fn new(qlog: Option<Qlog>, conformance: Option<Conformance>) -> Self {
        Self { qlog, conformance, ..Self::default() }
    }

    /// Takes the RTTs of an acknowledgement of any packet, of the handshake too.
    pub fn rtt(&mut self, now: Duration, least: Duration, smoothed: Duration, measured: &mut Measurements) {
        measured.note_min_rtt(least);
        if now >= self.next_rtt_sample {
            self.next_rtt_sample = (self.next_rtt_sample + RTT_INTERVAL).max(now);
            measured.samples.push(Sample::Rtt { at: now, rtt: smoothed });
        }
    }

    pub fn window(&mut self, control: &Control, flight: u64) {
        if let Some(conformance) = &mut self.conformance {
            conformance.observe(flight, control.window(), control.growth());
        }
    }

    /// Logs a change of state, if the event that the controller has just heard has brought one.
    pub fn state(&mut self, now: Duration, control: &Control, measured: &mut Measurements) {
        let Some(mut change) = self.entered.change_to(control.state(), now) else { return };
        change.cause = control.cause();
        if let Some(qlog) = &mut self.qlog {
            qlog.state(&change);
        }
        measured.samples.push(Sample::State(change));
    }

    /// The controller has just taken in `ack`.
    pub fn point(&mut self, control: &Control, ack: &Ack, measured: &mut Measurements) {
        self.largest_rtt = self.largest_rtt.max(ack.rtt);
        let is_recent = self.last_point_at.is_some_and(|at| ack.now < at + POINT_INTERVAL);
        if is_recent && control.state() == self.last_state {
            return;
        }
        let point = self.point_at(ack.now, control);
        self.last_point_at = Some(ack.now);
        self.last_state = point.state;
        self.largest_rtt = Duration::ZERO;
        if let Some(qlog) = &mut self.qlog {
            qlog.point(&point);
        }
        if point.state.is_some() || !point.values.is_empty() {
            measured.samples.push(Sample::Controller(point));
        }
    }

    fn point_at(&self, at: Duration, control: &Control) -> Point {
        let mut values = control.values();
        values.retain(|(_, value)| value.is_finite());
        Point { at, state: control.state(), values, rtt_sample: self.largest_rtt }
    }

    /// Whether the controller has heard from the path, so that what it says is more than a default.
    pub fn has_begun(&self) -> bool {
        self.last_point_at.is_some()
    }

    pub fn report(&self, control: &Control, measured: &mut Measurements) {
        measured.controller = self.last_point_at.map(|at| self.point_at(at, control));
        measured.state = measured.controller.as_ref().and_then(|point| point.state);
        if let Some(conformance) = &self.conformance {
            conformance.report(measured);
        }
    }
}
