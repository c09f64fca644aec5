//! SCReAM version 2, from draft-ietf-ccwg-rfc8298bis-screamv2, in its editors' copy of 10 August 2026.
//!
//! Names are the draft's, and comments name its sections. Times are in seconds, and rates in bytes a second.

mod competing_flows;
mod loss;
mod media_rate;
mod queue_delay;
mod ref_wnd;

use std::time::Duration;

use anyhow::Result;

use super::built_in::BuiltIn;
use super::setup::Setup;
use crate::controller::Codepoint;
use crate::rtp_controller::{Feedback, Frame, RtpController, Sent, Start};
use competing_flows::CompetingFlows;
use loss::LossDetector;
use media_rate::MediaRate;
use queue_delay::QueueDelay;
use ref_wnd::{RefWnd, Signals};

pub const BUILT_IN: BuiltIn<dyn RtpController> =
    BuiltIn { name: "scream", version: "testbed SCReAMv2 (draft of 2026-08-10)", make };

/// "Send Window Calculation".
const REF_WND_OVERHEAD_MIN: f64 = 1.5;
const REF_WND_OVERHEAD_MAX: f64 = 3.0;
/// A round trip takes some time even where the path has no delay.
const LEAST_RTT: f64 = 1e-4;

fn make(setup: &Setup<'_>) -> Result<Box<dyn RtpController>> {
    let is_l4s = setup.switch("l4s", true)?;
    let reduce_jitter = setup.switch("reduce_jitter", false)?;
    let competing_flows = setup.switch("competing_flows", false)?;
    Ok(Box::new(Scream {
        is_l4s,
        delay: QueueDelay::new(reduce_jitter),
        competing_flows: competing_flows.then(CompetingFlows::default),
        losses: LossDetector::default(),
        window: RefWnd::new(is_l4s, &Start::default()),
        rate: MediaRate::new(&Start::default()),
    }))
}

struct Scream {
    is_l4s: bool,
    delay: QueueDelay,
    competing_flows: Option<CompetingFlows>,
    losses: LossDetector,
    window: RefWnd,
    rate: MediaRate,
}

impl RtpController for Scream {
    fn on_start(&mut self, start: &Start) {
        self.window = RefWnd::new(self.is_l4s, start);
        self.rate = MediaRate::new(start);
    }

    fn on_frame(&mut self, frame: &Frame) {
        self.rate.on_frame(frame);
    }

    fn on_sent(&mut self, sent: &Sent) {
        self.window.on_sent(sent.flight);
    }

    fn on_feedback(&mut self, feedback: &Feedback) {
        let loss_detected = self.losses.on_feedback(feedback);
        let Some(s_rtt) = feedback.smoothed_rtt.as_ref().map(Duration::as_secs_f64) else { return };
        let s_rtt = s_rtt.max(LEAST_RTT);
        let now = feedback.now.as_secs_f64();
        self.delay.on_feedback(feedback, s_rtt);
        if let Some(competing_flows) = &mut self.competing_flows {
            competing_flows.adjust_qdelay_target(now, s_rtt, loss_detected, &mut self.delay);
        }
        let signals = Signals { now, s_rtt, loss_detected, delay: &self.delay, is_at_max_rate: self.rate.is_at_max };
        self.window.on_feedback(feedback, &signals);
        self.rate.update(self.window.ref_wnd, s_rtt);
    }

    fn target_rate(&self) -> f64 {
        self.rate.target_bitrate
    }

    fn pacing_rate(&self) -> f64 {
        self.rate.pace_bitrate()
    }

    fn window(&self) -> u64 {
        let range = REF_WND_OVERHEAD_MAX - REF_WND_OVERHEAD_MIN;
        let ref_wnd_overhead = REF_WND_OVERHEAD_MIN + range * self.delay.ref_wnd_delay_scale;
        (self.window.ref_wnd * ref_wnd_overhead) as u64
    }

    fn ecn(&self) -> Codepoint {
        if self.is_l4s { Codepoint::Ect1 } else { Codepoint::Ect0 }
    }

    fn values(&self) -> Vec<(&'static str, f64)> {
        vec![
            ("target_mbps", self.rate.target_bitrate * 8e-6),
            ("ref_wnd_bytes", self.window.ref_wnd),
            ("qdelay_avg_ms", self.delay.qdelay_avg * 1e3),
            ("qdelay_target_ms", self.delay.qdelay_target * 1e3),
            ("l4s_alpha", self.window.l4s_alpha),
        ]
    }
}
