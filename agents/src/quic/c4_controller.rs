//! C4 as a [`Controller`].

use std::time::Duration;

use c4::{C4, LossCause, State};

use crate::C4Point;
use crate::controller::{Ack, Codepoint, Controller, Growth, Loss, Sent};

/// Left out of the bytes acknowledged, though pacing counts it, as in the authors' stack. The draft
/// does not say which bytes count, and asks for a conservative rate (section 6.1). With an exact
/// rate nothing drains the queue that Initial builds; `docs/c4.md` has the figures.
const AEAD_TAG: u64 = 16;

pub struct C4Controller(C4);

impl C4Controller {
    pub fn new(config: c4::Config) -> Self {
        Self(C4::new(config))
    }

    /// The state and the values, in the form that `c4.csv` has.
    pub fn point(&self, at: Duration, rtt_sample: Duration) -> C4Point {
        C4Point {
            at,
            state: self.0.state(),
            probe_level: self.0.probe_level(),
            nominal_rate: self.0.nominal_rate(),
            nominal_max_rtt: self.0.nominal_max_rtt(),
            rtt_sample,
        }
    }
}

impl Controller for C4Controller {
    fn on_sent(&mut self, sent: &Sent) {
        self.0.on_sent(sent.number);
    }

    fn on_blocked(&mut self) {
        self.0.on_blocked();
    }

    fn on_ack(&mut self, ack: &Ack) {
        self.0.on_ack(&c4::Ack {
            number: ack.number,
            packets: ack.packets.len() as u64,
            bytes: ack.bytes,
            rtt_sample: ack.rtt,
            smoothed_rtt: ack.smoothed_rtt,
            rate_estimate: ack.delivery_rate,
            peak_rate: ack.peak_rate,
            flight_size: ack.flight,
        });
        self.0.on_ecn(ack.number, ack.ce_packets, ack.ect_packets);
    }

    fn on_loss(&mut self, loss: &Loss) {
        loss.packets.iter().for_each(|packet| self.0.on_lost(packet.number, LossCause::Gap));
    }

    fn window(&self) -> u64 {
        self.0.cwnd()
    }

    fn pacing_rate(&self) -> Option<f64> {
        Some(self.0.pacing_rate())
    }

    /// Until it has assessed the path, C4 sends its window as fast as the interface takes it.
    fn quantum(&self) -> Option<u64> {
        Some(if self.0.quantum() == 0 { self.0.cwnd() } else { self.0.quantum() })
    }

    fn ecn(&self) -> Codepoint {
        Codepoint::Ect1
    }

    fn state(&self) -> Option<&'static str> {
        Some(self.0.state().name())
    }

    fn values(&self) -> Vec<(&'static str, f64)> {
        vec![
            ("nominal_rate_mbps", self.0.nominal_rate() * 8e-6),
            ("nominal_max_rtt_ms", self.0.nominal_max_rtt().as_secs_f64() * 1e3),
            ("probe_level", self.0.probe_level().into()),
        ]
    }

    fn growth(&self) -> Option<Growth> {
        (self.0.state() == State::Initial).then_some(Growth::SlowStart)
    }

    fn uncounted_bytes(&self) -> u64 {
        AEAD_TAG
    }
}
