//! What is seen of a pair of programs from outside: the packets that leave and reach their hosts.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::tally::Tally;
use crate::transports::Side;

/// A time that one thread sets and another reads.
#[derive(Debug, Default)]
struct Moment(AtomicU64);

impl Moment {
    fn set(&self, now: Duration) {
        self.0.store((now.as_nanos() as u64).max(1), Relaxed);
    }

    fn get(&self) -> Option<Duration> {
        Some(self.0.load(Relaxed)).filter(|&nanos| nanos > 0).map(Duration::from_nanos)
    }
}

/// The payload that the network has delivered to a receiver, counted by whoever sees the packets.
#[derive(Debug, Default)]
pub struct PathBytes {
    bytes: AtomicU64,
    last_arrival: Moment,
    /// The last arrival after which the receiver still sent something.
    last_answered: Moment,
    /// By side.
    first_sent: [Moment; 2],
    last_sent: [Moment; 2],
    tally: Mutex<Tally>,
}

impl PathBytes {
    pub fn add(&self, now: Duration, bytes: usize) {
        if bytes > 0 {
            self.bytes.fetch_add(bytes as u64, Relaxed);
            self.last_arrival.set(now);
        }
    }

    /// A TCP or UDP packet has left the host of `side`.
    pub fn note_sent(&self, now: Duration, side: Side) {
        if self.first_sent(side).is_none() {
            self.first_sent[side as usize].set(now);
        }
        self.last_sent[side as usize].set(now);
        if side == Side::Receiver
            && let Some(arrival) = self.last_arrival()
        {
            self.last_answered.set(arrival);
        }
    }

    /// So many TCP or UDP `packets` have left the sender's host.
    pub fn count_departures(&self, now: Duration, packets: u64) {
        self.tally().on_departure(now, packets);
    }

    /// A TCP or UDP packet that left the sender's host at `sent` has reached the receiver's.
    pub fn count_arrival(&self, sent: Duration, now: Duration, is_marked: bool) {
        self.tally().on_arrival(sent, now, is_marked);
    }

    pub(crate) fn tally(&self) -> MutexGuard<'_, Tally> {
        self.tally.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    pub(crate) fn last_arrival(&self) -> Option<Duration> {
        self.last_arrival.get()
    }

    pub(crate) fn last_answered(&self) -> Option<Duration> {
        self.last_answered.get()
    }

    pub(crate) fn first_sent(&self, side: Side) -> Option<Duration> {
        self.first_sent[side as usize].get()
    }

    pub(crate) fn last_sent(&self, side: Side) -> Option<Duration> {
        self.last_sent[side as usize].get()
    }

    /// When the first packet of either left.
    pub(crate) fn first_packet(&self) -> Option<Duration> {
        Side::BOTH.into_iter().filter_map(|side| self.first_sent(side)).min()
    }
}
