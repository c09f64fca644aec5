//! What the receiver's ACK frames say beyond which packets arrived, and what the sender must
//! remember to make sense of them.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use crate::controller::Packet;
use crate::transports::quic::frames::{EcnCounts, Space};

/// The receiver's ECN counts, of which each space has its own.
#[derive(Default)]
pub struct EcnFeedback([EcnCounts; 3]);

impl EcnFeedback {
    /// The rise of the CE count, and of the two ECT counts together. An older frame brings none.
    pub fn rise(&mut self, space: Space, counts: EcnCounts) -> (u64, u64) {
        let known = &mut self.0[space as usize];
        let ce = raise(&mut known.ce, counts.ce);
        let ect = raise(&mut known.ect0, counts.ect0) + raise(&mut known.ect1, counts.ect1);
        (ce, ect)
    }
}

/// Raises `known` to `count`, and gives by how much it has risen.
fn raise(known: &mut u64, count: u64) -> u64 {
    let rise = count.saturating_sub(*known);
    *known += rise;
    rise
}

/// A packet that was declared lost.
pub struct LostPacket {
    pub number: u64,
    pub bytes: u64,
    declared_at: Duration,
}

/// Packets that were declared lost, and may yet be acknowledged.
#[derive(Default)]
pub struct GivenUp {
    /// In the order of their numbers.
    packets: VecDeque<LostPacket>,
}

impl GivenUp {
    /// No packet is held up for longer than this after a later one has been acknowledged.
    const PATIENCE: Duration = Duration::from_secs(10);

    pub fn add(&mut self, now: Duration, packet: &Packet) {
        let lost = LostPacket { number: packet.number, bytes: packet.bytes, declared_at: now };
        self.packets.insert(self.index_of(packet.number), lost);
    }

    /// The lowest number that may still come.
    pub fn first(&mut self, now: Duration) -> Option<u64> {
        while self.packets.pop_front_if(|packet| now > packet.declared_at + Self::PATIENCE).is_some() {}
        self.packets.front().map(|packet| packet.number)
    }

    /// Takes out the packets from `low` to `high`.
    pub fn acknowledge(&mut self, low: u64, high: u64) -> impl Iterator<Item = LostPacket> {
        self.packets.drain(self.index_of(low)..self.index_of(high + 1))
    }

    /// Where the packet with this number is, or would be.
    fn index_of(&self, number: u64) -> usize {
        self.packets.partition_point(|packet| packet.number < number)
    }
}

/// Which packets give samples that the application, and not the path, may have limited: those sent
/// after it ran dry, until the first of them is acknowledged.
#[derive(Default)]
pub struct AppLimited {
    next_number: u64,
    /// The first packet after the last pause, until it has been acknowledged.
    awaited: Option<u64>,
    /// The numbers of each run of such packets.
    runs: VecDeque<Range<u64>>,
}

impl AppLimited {
    pub fn on_sent(&mut self, number: u64) {
        self.next_number = number + 1;
    }

    pub fn on_idle(&mut self) {
        if self.awaited.replace(self.next_number).is_none() {
            self.runs.push_back(self.next_number..u64::MAX);
        }
    }

    /// Says whether the packet that has been acknowledged is such a one.
    pub fn on_acked(&mut self, number: u64) -> bool {
        let ends_run = self.awaited.take_if(|awaited| number >= *awaited).is_some();
        if ends_run && let Some(run) = self.runs.back_mut() {
            run.end = self.next_number;
        }
        while self.runs.pop_front_if(|run| run.end <= number).is_some() {}
        self.runs.front().is_some_and(|run| run.start <= number)
    }
}

/// How long the peer held a packet before it acknowledged it.
///
/// An ACK frame gives that for its largest number, which may be of a packet that had only an ACK itself. The last
/// packet with data has then waited longer, by as much as it left earlier.
#[derive(Default)]
pub struct AckDelay {
    /// The largest packet that the last ACK frame covered.
    largest: u64,
    /// The ACK delay in that frame.
    delay: Duration,
    /// The packets with only ACKs, from that one on, and when they left.
    sent_acks: VecDeque<(u64, Duration)>,
}

impl AckDelay {
    const MOST: usize = 1024;

    pub fn on_sent_ack(&mut self, now: Duration, number: u64) {
        if self.sent_acks.len() == Self::MOST {
            self.sent_acks.pop_front();
        }
        self.sent_acks.push_back((number, now));
    }

    pub fn on_frame(&mut self, largest: u64, delay: Duration) {
        self.largest = largest;
        self.delay = delay;
        while self.sent_acks.pop_front_if(|(number, _)| *number < largest).is_some() {}
    }

    pub fn of(&self, number: u64, sent_at: Duration) -> Duration {
        if self.largest < number {
            return Duration::ZERO;
        }
        match self.sent_acks.front() {
            Some(&(ack_only, at)) if ack_only == self.largest => self.delay + at.saturating_sub(sent_at),
            _ => self.delay,
        }
    }
}
