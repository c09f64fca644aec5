//! Which bytes of its streams and datagrams a sender knows to have arrived.

use std::collections::{BTreeMap, HashMap};
use std::ops::{Range, RangeInclusive};

/// Past so many unacknowledged packets the oldest are forgotten, and past so many streams the newest.
const MOST_PACKETS: usize = 1 << 20;
const MOST_STREAMS: usize = 1 << 16;
/// A stream with less than this only steers the others.
const LEAST_DATA: u64 = 500;

#[derive(Default)]
struct Packet {
    pieces: Vec<(u64, Range<u64>)>,
    datagram_bytes: u64,
    lost: bool,
}

#[derive(Default)]
struct Stream {
    offered: u64,
    /// The start and the end of each run of bytes that have arrived.
    runs: BTreeMap<u64, u64>,
}

#[derive(Default)]
pub struct Delivery {
    unacknowledged: BTreeMap<u64, Packet>,
    streams: HashMap<u64, Stream>,
    largest_acked: Option<u64>,
    /// Over all streams and datagrams: the bytes that were sent, that have arrived, and that have arrived in order.
    pub offered: u64,
    pub arrived: u64,
    pub in_order: u64,
    pub spurious_losses: u64,
}

impl Stream {
    fn in_order(&self) -> u64 {
        self.runs.get(&0).copied().unwrap_or(0)
    }

    /// Returns how many of the bytes are new.
    fn add(&mut self, Range { mut start, mut end }: Range<u64>) -> u64 {
        let mut known = 0;
        while let Some((&from, &to)) = self.runs.range(..=end).next_back().filter(|(_, to)| **to >= start) {
            self.runs.remove(&from);
            start = start.min(from);
            end = end.max(to);
            known += to - from;
        }
        self.runs.insert(start, end);
        end - start - known
    }
}

impl Delivery {
    pub fn on_sent(&mut self, number: u64, mut pieces: Vec<(u64, Range<u64>)>, datagram_bytes: u64) {
        self.offered = self.offered.saturating_add(datagram_bytes);
        pieces.retain(|(id, bytes)| {
            let room = self.streams.len() < MOST_STREAMS || self.streams.contains_key(id);
            if room {
                let stream = self.streams.entry(*id).or_default();
                self.offered = self.offered.saturating_add(bytes.end.saturating_sub(stream.offered));
                stream.offered = stream.offered.max(bytes.end);
            }
            room
        });
        self.unacknowledged.insert(number, Packet { pieces, datagram_bytes, lost: false });
        if self.unacknowledged.len() > MOST_PACKETS {
            self.unacknowledged.pop_first();
        }
    }

    pub fn on_lost(&mut self, number: u64) {
        self.unacknowledged.entry(number).and_modify(|packet| packet.lost = true);
    }

    /// Says whether more of the download itself has arrived.
    pub fn on_acked(&mut self, numbers: RangeInclusive<u64>) -> bool {
        self.largest_acked = self.largest_acked.max(Some(*numbers.end()));
        let mut more = false;
        for (_, packet) in self.unacknowledged.extract_if(numbers, |_, _| true) {
            self.spurious_losses += u64::from(packet.lost);
            // A datagram waits for no other.
            self.arrived = self.arrived.saturating_add(packet.datagram_bytes);
            self.in_order = self.in_order.saturating_add(packet.datagram_bytes);
            more |= packet.datagram_bytes > 0;
            for (id, bytes) in packet.pieces {
                let stream = self.streams.entry(id).or_default();
                let before = stream.in_order();
                let new = stream.add(bytes);
                self.arrived = self.arrived.saturating_add(new);
                self.in_order = self.in_order.saturating_add(stream.in_order() - before);
                more |= new > 0 && (stream.offered >= LEAST_DATA || id % 4 < 2);
            }
        }
        more
    }

    /// The bytes of the datagrams that later packets have overtaken. Nothing sends them again.
    pub fn lost_datagram_bytes(&self) -> u64 {
        let overtaken = self.unacknowledged.range(..self.largest_acked.unwrap_or(0));
        overtaken.map(|(_, packet)| packet.datagram_bytes).fold(0, u64::saturating_add)
    }

    pub fn has_acks(&self) -> bool {
        self.largest_acked.is_some()
    }

    /// Whether a packet with data has gone unacknowledged, though three later ones have not.
    pub fn shows_loss(&self) -> bool {
        let settled = self.unacknowledged.range(..self.largest_acked.unwrap_or(0).saturating_sub(2));
        settled.into_iter().any(|(_, packet)| !packet.pieces.is_empty() || packet.datagram_bytes > 0)
    }
}
