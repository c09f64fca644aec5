//! What is kept of an RTP controller's doings: its RTTs, its points and its changes of state.

use std::time::Duration;

use crate::controller::Point;
use crate::measuring::measurements::Measurements;
use crate::measuring::sample::{LastState, POINT_INTERVAL, RTT_INTERVAL, Sample};
use crate::rtp_controller::{Feedback, RtpController};

#[derive(Default)]
pub struct Recording {
    next_rtt_sample: Duration,
    next_point: Duration,
    state: LastState,
    /// The largest RTT sample since the last point.
    largest_rtt: Duration,
}

impl Recording {
    /// The controller has just taken in `feedback`.
    pub fn on_feedback(&mut self, controller: &dyn RtpController, feedback: &Feedback, measured: &mut Measurements) {
        let now = feedback.now;
        let (Some(rtt), Some(smoothed)) = (feedback.rtt, feedback.smoothed_rtt) else { return };
        measured.note_min_rtt(rtt);
        self.largest_rtt = self.largest_rtt.max(rtt);
        if now >= self.next_rtt_sample {
            self.next_rtt_sample = now + RTT_INTERVAL;
            measured.samples.push(Sample::Rtt { at: now, rtt: smoothed });
        }
        if now < self.next_point {
            return;
        }
        self.next_point = now + POINT_INTERVAL;
        let mut values = controller.values();
        values.retain(|(_, value)| value.is_finite());
        let rtt_sample = std::mem::take(&mut self.largest_rtt);
        if controller.state().is_some() || !values.is_empty() {
            measured.samples.push(Sample::Controller(Point { at: now, state: controller.state(), values, rtt_sample }));
        }
    }

    /// Logs a change of state, if there has been one. The next feedback then brings a point.
    pub fn note_state(&mut self, now: Duration, controller: &dyn RtpController, measured: &mut Measurements) {
        if let Some(change) = self.state.change_to(controller.state(), now) {
            measured.samples.push(Sample::State(change));
            self.next_point = now;
        }
    }
}
