//! C4 as a [`Controller`].

use c4::{C4, LossCause, Rule, State};

use crate::controller::{Ack, Codepoint, Controller, Growth, Loss, Sent};

pub(in crate::controllers) const AEAD_TAG: u64 = 16;

/// The names under which C4 reports its values.
pub const NOMINAL_RATE: &str = "nominal_rate_mbps";
pub const NOMINAL_MAX_RTT: &str = "nominal_max_rtt_ms";
pub const PROBE_LEVEL: &str = "probe_level";

/// A controller from a C4 that has been made and not yet used.
pub fn from_c4(c4: C4) -> Box<dyn Controller> {
    Box::new(C4Controller { c4, lost: Vec::new(), largest_acked: None })
}

/// An acknowledgement as the crate `c4` takes it.
pub(in crate::controllers) fn sample_of(ack: &Ack) -> c4::Ack {
    c4::Ack {
        number: ack.number,
        packets: ack.packets.len() as u64,
        bytes: ack.bytes,
        rtt_sample: ack.rtt,
        smoothed_rtt: ack.smoothed_rtt,
        rate_estimate: ack.delivery_rate,
        peak_rate: ack.peak_rate,
        flight_size: ack.flight,
    }
}

struct C4Controller {
    c4: C4,
    /// C4 hears of an ACK's losses after its marks and its RTT, as in the authors' stack.
    lost: Vec<u64>,
    largest_acked: Option<u64>,
}

impl C4Controller {
    fn tell_losses(&mut self) {
        for number in self.lost.drain(..) {
            self.c4.on_lost(number, LossCause::Gap);
        }
    }
}

impl Controller for C4Controller {
    fn on_sent(&mut self, sent: &Sent) {
        self.c4.on_sent(sent.number);
    }

    fn on_blocked(&mut self) {
        self.c4.on_blocked();
    }

    fn on_ack(&mut self, ack: &Ack) {
        self.c4.on_ecn(ack.number, ack.ce_packets, ack.ect_packets);
        // RFC 9002, section 5.1: a packet that has been overtaken gives no sample.
        if Some(ack.number) > self.largest_acked {
            self.largest_acked = Some(ack.number);
            self.c4.on_rtt(ack.number, ack.rtt, ack.ack_delay, ack.smoothed_rtt);
        }
        self.tell_losses();
        for packet in &ack.packets {
            self.c4.on_acked(packet.number);
        }
        self.c4.on_delivery(&sample_of(ack), &ack.delivery);
    }

    /// Even a loss that a timer finds lies in a gap: a later packet has been acknowledged.
    fn on_loss(&mut self, loss: &Loss) {
        self.lost.extend(loss.packets.iter().map(|packet| packet.number));
        if !loss.with_ack {
            self.tell_losses();
        }
    }

    fn window(&self) -> u64 {
        self.c4.cwnd()
    }

    /// Section 4.3: it waits only until the bytes in flight are fewer than the window.
    fn lets_last_packet_overhang(&self) -> bool {
        true
    }

    fn pacing_rate(&self) -> Option<f64> {
        Some(self.c4.pacing_rate())
    }

    /// Until it has assessed the path, C4 sends its window as fast as the interface takes it.
    fn quantum(&self) -> Option<u64> {
        Some(if self.c4.quantum() == 0 { self.c4.cwnd() } else { self.c4.quantum() })
    }

    fn ecn(&self) -> Codepoint {
        Codepoint::Ect1
    }

    fn state(&self) -> Option<&'static str> {
        Some(self.c4.state().name())
    }

    fn cause(&self) -> Option<&'static str> {
        Some(self.c4.cause().name())
    }

    fn values(&self) -> Vec<(&'static str, f64)> {
        vec![
            (NOMINAL_RATE, self.c4.nominal_rate() * 8e-6),
            (NOMINAL_MAX_RTT, self.c4.nominal_max_rtt().as_secs_f64() * 1e3),
            (PROBE_LEVEL, self.c4.probe_level().into()),
        ]
    }

    fn growth(&self) -> Option<Growth> {
        (self.c4.state() == State::Initial).then_some(Growth::SlowStart)
    }

    fn wants_sparse_acks(&self) -> bool {
        self.c4.follows(Rule::SparseAcks)
    }

    fn uncounted_bytes(&self) -> u64 {
        if self.c4.follows(Rule::WithoutTag) { AEAD_TAG } else { 0 }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_packet_that_was_overtaken_gives_no_rtt_sample() {
        let mut controller = from_c4(C4::with_rules(c4::Config::new(1200), c4::Rules::DRAFT));
        let mut next = 0;
        let mut acknowledge = |controller: &mut dyn Controller, behind, milliseconds| {
            controller.on_sent(&Sent { number: next, ..Sent::default() });
            let mut ack = Ack { number: next - behind, delivery_rate: 1e6, ..Ack::default() };
            ack.rtt = Duration::from_millis(milliseconds);
            next += 1;
            ack.delivery.lowest_outstanding = next - behind;
            ack.delivery.bytes_acknowledged = 1 << 20;
            ack.delivery.plain_rate_estimate = 1e6;
            controller.on_ack(&ack);
            controller.state()
        };
        while acknowledge(&mut *controller, 0, 40) != Some("cruising") {}
        assert_eq!(acknowledge(&mut *controller, 2, 400), Some("cruising"));
        assert_eq!(acknowledge(&mut *controller, 0, 400), Some("recovery"));
    }
}
