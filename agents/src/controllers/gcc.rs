//! Google Congestion Control: libwebrtc's GoogCC of 9 December 2024, as the crate `goog_cc` ports it.
//!
//! The crate estimates the bandwidth. This module drives it as Chrome does for a camera, and stands in for the parts of
//! libwebrtc around it: the prober, the receiver reports and the window's pushback on the encoder.

mod estimator;
mod prober;
mod pushback;

use std::time::Duration;

use anyhow::Result;
use goog_cc::transport::NetworkControlUpdate;

use super::built_in::BuiltIn;
use super::setup::Setup;
use crate::rtp_controller::{Feedback, Frame, RtpController, Sent, Start};
use estimator::Estimator;
use prober::Prober;
use pushback::Pushback;

pub const BUILT_IN: BuiltIn<dyn RtpController> =
    BuiltIn { name: "gcc", version: "goog_cc 0.1.4 (libwebrtc of 2024-12-09)", make };

/// How far libwebrtc's pacer runs ahead of its rate, in time and in bytes.
const BURST: Duration = Duration::from_millis(40);
const MOST_BURST_BYTES: f64 = 63_000.0;

fn make(setup: &Setup<'_>) -> Result<Box<dyn RtpController>> {
    let pacing_factor = setup.number("pacing_factor", 1.0..=10.0, 1.1)?;
    Ok(Box::new(Gcc { pacing_factor, ..Gcc::default() }))
}

#[derive(Default)]
struct Gcc {
    pacing_factor: f64,
    /// `None` until the call starts.
    estimator: Option<Estimator>,
    prober: Prober,
    pushback: Pushback,
    /// In bytes a second.
    estimate: f64,
    pacing_rate: f64,
}

impl Gcc {
    fn apply(&mut self, updates: impl IntoIterator<Item = NetworkControlUpdate>) {
        for update in updates {
            if let Some(target) = update.target_rate {
                self.estimate = target.target_rate.bps_float() / 8.0;
            }
            if let Some(pacer) = update.pacer_config {
                self.pacing_rate = pacer.data_rate().bps_float() / 8.0;
            }
            if let Some(window) = update.congestion_window {
                self.pushback.window = Some(window.bytes() as f64);
            }
            self.prober.add(update.probe_cluster_configs);
        }
    }
}

impl RtpController for Gcc {
    fn on_start(&mut self, start: &Start) {
        let (estimator, updates) = Estimator::start(start, self.pacing_factor);
        self.estimator = Some(estimator);
        self.apply(updates);
    }

    fn on_frame(&mut self, _frame: &Frame) {
        self.prober.on_media();
    }

    fn on_sent(&mut self, sent: &Sent) {
        let Some(estimator) = &mut self.estimator else { return };
        let update = estimator.on_sent(sent, self.prober.on_sent(sent.bytes));
        self.apply([update]);
        self.pushback.flight = sent.flight as f64;
        self.pushback.step();
    }

    fn on_feedback(&mut self, feedback: &Feedback) {
        let Some(estimator) = &mut self.estimator else { return };
        let update = estimator.on_feedback(feedback);
        self.apply([update]);
        self.pushback.flight = feedback.flight as f64;
    }

    fn on_tick(&mut self, now: Duration) {
        let Some(estimator) = &mut self.estimator else { return };
        let update = estimator.on_tick(now);
        self.apply([update]);
        self.pushback.step();
    }

    fn target_rate(&self) -> f64 {
        self.estimate * self.pushback.factor()
    }

    fn pacing_rate(&self) -> f64 {
        self.prober.rate().unwrap_or(self.pacing_rate)
    }

    fn burst(&self) -> Duration {
        if self.wants_padding() {
            return Duration::ZERO;
        }
        BURST.min(Duration::from_secs_f64(MOST_BURST_BYTES / self.pacing_rate))
    }

    fn paces_audio(&self) -> bool {
        false
    }

    fn wants_padding(&self) -> bool {
        self.prober.rate().is_some()
    }

    fn state(&self) -> Option<&'static str> {
        if self.wants_padding() {
            Some("probing")
        } else if self.pushback.factor() < 1.0 {
            Some("pushback")
        } else {
            Some("following")
        }
    }

    fn values(&self) -> Vec<(&'static str, f64)> {
        let mut values = vec![("estimate_mbps", self.estimate * 8e-6), ("target_mbps", self.target_rate() * 8e-6)];
        values.extend(self.pushback.window.map(|window| ("pushback_window_bytes", window)));
        values
    }
}
