//! HyStart as Linux has it (Ha and Rhee, "Taming the elephants", 2011).
//!
//! It ends slow start when a round's ACKs come in a train that lasts half an RTT, or when the RTT rises.
//!
//! In slow start, Linux's receiver acknowledges every segment, and QUIC's every second one. So an ACK
//! for several packets counts here as two ACKs, evenly spaced.

use std::time::Duration;

use crate::controller::Ack;

/// It leaves a smaller window alone. In segments.
const LOW_WINDOW: f64 = 16.0;
/// ACKs that are further apart than this are not of one train.
const ACK_SPACING: Duration = Duration::from_millis(2);
/// The most that is allowed for a receiver that acknowledges large bursts late.
const MOST_ACK_DELAY: Duration = Duration::from_millis(1);
/// That allowance is the time that four of the largest bursts take at the pacing rate.
const ACK_DELAY_BYTES: f64 = 4.0 * 65_536.0;
/// The RTT samples that a round must have had before the next can end slow start.
const MIN_SAMPLES: u32 = 8;
const MIN_DELAY_RISE: Duration = Duration::from_millis(4);
const MAX_DELAY_RISE: Duration = Duration::from_millis(16);

/// What HyStart needs to know of the sender.
pub struct Sender {
    /// In segments.
    pub cwnd: f64,
    pub min_rtt: Duration,
    /// In bytes a second. Linux works it out even for a sender that it does not pace.
    pub pacing_rate: f64,
    pub is_paced: bool,
    pub next_packet: u64,
}

#[derive(Default)]
pub struct HyStart {
    /// Once it has ended one slow start, it stays out of the later ones, until a timeout.
    found: bool,
    /// The round ends when this packet is acknowledged.
    round_end: u64,
    round_start: Duration,
    /// The last ACK of the round's train.
    last_ack: Duration,
    round_min_rtt: Duration,
    samples: u32,
}

impl HyStart {
    /// Takes an acknowledgement in slow start, and says whether slow start is to end.
    pub fn on_ack(&mut self, ack: &Ack, sender: &Sender) -> bool {
        if self.found {
            return false;
        }
        if ack.number >= self.round_end {
            self.round_end = sender.next_packet;
            self.round_start = ack.now;
            self.last_ack = ack.now;
            self.round_min_rtt = Duration::MAX;
            self.samples = 0;
        }
        if sender.cwnd < LOW_WINDOW {
            return false;
        }
        let acks = if ack.packets.len() > 1 { 2 } else { 1 };
        let train_is_long = self.train_is_long(ack.now, acks, sender);
        let delay_has_risen = self.delay_has_risen(ack.rtt, acks, sender.min_rtt);
        self.found = train_is_long || delay_has_risen;
        self.found
    }

    fn train_is_long(&mut self, now: Duration, acks: u32, sender: &Sender) -> bool {
        if now > self.last_ack + acks * ACK_SPACING {
            return false;
        }
        self.last_ack = now;
        let ack_delay = (ACK_DELAY_BYTES / sender.pacing_rate).min(MOST_ACK_DELAY.as_secs_f64());
        let round_trip = sender.min_rtt + Duration::from_secs_f64(ack_delay);
        // Pacing spreads a flight over half of the RTT by itself.
        let threshold = if sender.is_paced { round_trip } else { round_trip / 2 };
        now > self.round_start + threshold
    }

    fn delay_has_risen(&mut self, rtt: Duration, acks: u32, min_rtt: Duration) -> bool {
        self.round_min_rtt = self.round_min_rtt.min(rtt);
        self.samples = self.samples.saturating_add(acks);
        if self.samples <= MIN_SAMPLES {
            return false;
        }
        self.round_min_rtt > min_rtt + (min_rtt / 8).clamp(MIN_DELAY_RISE, MAX_DELAY_RISE)
    }
}
