//! Which of the packets that a sender gave up on did arrive.
//!
//! noq does not say. But a flow has both its ends, and so can know a datagram again at the receiver.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

/// So many lost packets are remembered, in case they are only late.
const MOST_LOST: usize = 100_000;
/// These hold the connection's ID, the packet's number and the start of its first frame.
const TELLING_BYTES: usize = 32;
const LONG_HEADER: u8 = 0x80;

/// What a sender has done with one packet.
#[derive(Clone, Copy, Debug)]
pub enum Entry {
    Sent(u64),
    Acked(u64),
    Lost(u64),
}

#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Unknown,
    Arrived,
    GivenUp,
}

#[derive(Default)]
pub struct Ledger {
    /// The print of each packet in flight, by its connection and its number.
    in_flight: FxHashMap<(usize, u64), u64>,
    fates: FxHashMap<u64, Fate>,
    given_up: VecDeque<u64>,
    pub spurious: u64,
}

fn print(datagram: &[u8]) -> u64 {
    FxBuildHasher.hash_one(&datagram[..datagram.len().min(TELLING_BYTES)])
}

impl Ledger {
    /// Takes in what a connection has done, and the `datagrams` that it sent meanwhile.
    pub fn update<'d>(
        &mut self,
        connection: usize,
        entries: &[Entry],
        mut datagrams: impl ExactSizeIterator<Item = &'d [u8]>,
    ) {
        // After the handshake a datagram is one packet. One with only an ACK has no entry.
        let paired = entries.iter().filter(|entry| matches!(entry, Entry::Sent(_))).count() == datagrams.len();
        for &entry in entries {
            match entry {
                Entry::Sent(number) => {
                    if let Some(datagram) = datagrams.next().filter(|bytes| paired && bytes[0] & LONG_HEADER == 0) {
                        self.in_flight.insert((connection, number), print(datagram));
                        self.fates.insert(print(datagram), Fate::Unknown);
                    }
                }
                Entry::Acked(number) => {
                    if let Some(print) = self.in_flight.remove(&(connection, number)) {
                        self.fates.remove(&print);
                    }
                }
                Entry::Lost(number) => {
                    self.in_flight.remove(&(connection, number)).into_iter().for_each(|print| self.give_up(print))
                }
            }
        }
    }

    fn give_up(&mut self, print: u64) {
        self.settle(print, Fate::GivenUp);
        self.given_up.push_back(print);
        if self.given_up.len() > MOST_LOST {
            self.given_up.pop_front().map(|oldest| self.fates.remove(&oldest));
        }
    }

    pub fn arrived(&mut self, datagram: &[u8]) {
        self.settle(print(datagram), Fate::Arrived);
    }

    /// A packet that both arrives and is given up on, in either order, was no loss.
    fn settle(&mut self, print: u64, news: Fate) {
        match self.fates.get_mut(&print) {
            Some(fate @ Fate::Unknown) => *fate = news,
            Some(fate) if *fate != news => {
                self.fates.remove(&print);
                self.spurious += 1;
            }
            _ => {}
        }
    }

    /// Forgets a connection that has closed, whose index another will take.
    pub fn close(&mut self, connection: usize) {
        for (_, print) in self.in_flight.extract_if(|(own, _), _| *own == connection) {
            self.fates.remove(&print);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_lost_packet_that_arrives_is_spurious_whichever_comes_first() {
        let (mut ledger, datagrams) = (Ledger::default(), [[0x40, 0], [0x40, 1], [0x40, 2], [0x40, 3]]);
        ledger.update(0, &[0, 1, 2, 3].map(Entry::Sent), datagrams.iter().map(|datagram| &datagram[..]));
        ledger.arrived(&datagrams[0]);
        ledger.arrived(&datagrams[3]);
        ledger.update(0, &[Entry::Acked(3), Entry::Lost(0), Entry::Lost(1), Entry::Lost(2)], std::iter::empty());
        assert_eq!(ledger.spurious, 1);
        ledger.arrived(&datagrams[1]);
        ledger.arrived(&datagrams[1]);
        assert_eq!(ledger.spurious, 2);
    }
}
