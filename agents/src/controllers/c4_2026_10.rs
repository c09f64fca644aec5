//! C4 as its authors' code had it in October 2026, with the flow's key `remembered`. Each constant is an option.
//!
//! The algorithm is `c4::v2026_10`. This file stands for what their QUIC stack does around it.

mod first_flight;

use std::time::Duration;

use anyhow::Result;
use c4::Remembered;
use c4::v2026_10::{C4, Constants, State};

use super::built_in::BuiltIn;
use super::c4::adapter::{AEAD_TAG, NOMINAL_MAX_RTT, NOMINAL_RATE, PROBE_LEVEL, sample_of};
use super::c4::settings::Options;
use super::setup::Setup;
use crate::controller::{Ack, Codepoint, Controller, Growth, Handshake, Loss, Sent};
use first_flight::FirstFlight;

pub const BUILT_IN: BuiltIn = BuiltIn { name: "c4-2026-10", version: "version of October 2026", make };

fn make(setup: &Setup<'_>) -> Result<Box<dyn Controller>> {
    let mut c4 = C4::new(setup.mtu(), Constants::read(&Options(setup))?);
    if setup.opening().initial_packets.is_some() {
        c4 = c4.with_first_window(setup.initial_window());
    }
    Ok(Box::new(C4Controller {
        c4,
        mtu: setup.mtu(),
        codepoint: setup.word("codepoint", &[("ect1", Codepoint::Ect1), ("ect0", Codepoint::Ect0)], "ect1")?,
        remembered: setup.keys().remembered,
        first_flight: FirstFlight::default(),
        lost: Vec::new(),
        largest_acked: None,
    }))
}

struct C4Controller {
    c4: C4,
    mtu: u64,
    codepoint: Codepoint,
    /// What an earlier connection learned, until the first RTT sample.
    remembered: Option<Remembered>,
    first_flight: FirstFlight,
    /// C4 hears of an ACK's losses after its marks and its RTT.
    lost: Vec<u64>,
    largest_acked: Option<u64>,
}

impl C4Controller {
    fn offer_remembered(&mut self, first_rtt: Duration) {
        if let Some(remembered) = self.remembered.take() {
            self.c4.on_remembered(remembered, first_rtt);
        }
    }

    fn tell_losses(&mut self) {
        for number in self.lost.drain(..) {
            self.c4.on_lost(number);
        }
    }
}

impl Controller for C4Controller {
    fn on_handshake(&mut self, handshake: &Handshake) {
        if let Some(rtt) = handshake.rtt {
            self.offer_remembered(rtt);
            self.first_flight = FirstFlight::new(rtt);
        }
    }

    fn on_sent(&mut self, sent: &Sent) {
        self.c4.on_sent(sent.number);
    }

    fn on_ack(&mut self, ack: &Ack) {
        self.offer_remembered(ack.rtt);
        // C4 does not count ECT(0).
        let ect1_packets = if self.codepoint == Codepoint::Ect1 { ack.ect_packets } else { 0 };
        self.c4.on_ecn(ack.ce_packets, ect1_packets);
        // RFC 9002, section 5.1: a packet that has been overtaken gives no sample.
        if Some(ack.number) > self.largest_acked {
            self.largest_acked = Some(ack.number);
            let sample = if ack.ack_delay < ack.rtt { ack.rtt - ack.ack_delay } else { ack.rtt };
            self.c4.on_rtt(sample, ack.smoothed_rtt);
        }
        self.tell_losses();
        self.first_flight.on_ack(ack);
        let mut sample = sample_of(ack);
        sample.peak_rate = sample.peak_rate.max(self.first_flight.peak_rate());
        self.c4.on_delivery(ack.now, &sample, &ack.delivery);
    }

    fn on_loss(&mut self, loss: &Loss) {
        self.lost.extend(loss.packets.iter().map(|packet| packet.number));
        if !loss.with_ack {
            self.tell_losses();
        }
    }

    /// C4's window has no floor, since its authors' stack can always send one packet.
    fn window(&self) -> u64 {
        self.c4.cwnd().max(self.mtu)
    }

    fn lets_last_packet_overhang(&self) -> bool {
        true
    }

    /// The first window leaves at once.
    fn pacing_rate(&self) -> Option<f64> {
        Some(self.c4.pacing_rate().map_or(f64::INFINITY, |rate| rate as f64))
    }

    fn quantum(&self) -> Option<u64> {
        Some(self.c4.quantum())
    }

    fn ecn(&self) -> Codepoint {
        self.codepoint
    }

    fn state(&self) -> Option<&'static str> {
        Some(self.c4.state().name())
    }

    fn cause(&self) -> Option<&'static str> {
        Some(self.c4.cause().name())
    }

    fn values(&self) -> Vec<(&'static str, f64)> {
        vec![
            (NOMINAL_RATE, self.c4.nominal_rate() as f64 * 8e-6),
            (NOMINAL_MAX_RTT, self.c4.nominal_max_rtt().as_secs_f64() * 1e3),
            (PROBE_LEVEL, self.c4.probe_level().into()),
            ("backlog_rtts", self.c4.backlog()),
        ]
    }

    fn growth(&self) -> Option<Growth> {
        (self.c4.state() == State::Initial).then_some(Growth::SlowStart)
    }

    fn wants_sparse_acks(&self) -> bool {
        true
    }

    fn uncounted_bytes(&self) -> u64 {
        AEAD_TAG
    }
}
