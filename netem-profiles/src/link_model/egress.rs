//! The last stage of a link, after the wire: packets are duplicated, corrupted, and held back.

use std::collections::VecDeque;
use std::time::Duration;

use rand::RngExt;

use super::packet::Packet;
use super::random::Random;
use crate::link::impairments::Impairments;
use crate::seeds::stream;

/// How to duplicate a packet.
pub type Copier<T> = fn(&Packet<T>) -> Packet<T>;

/// Packets with the times at which they are due, earliest first.
type Lane<T> = VecDeque<(Duration, Packet<T>)>;

/// The packets that have left the wire and have not yet been received.
pub struct Egress<T> {
    impairments: Impairments,
    copy: Option<Copier<T>>,
    duplicate_draws: Random,
    hold_draws: Random,
    corrupt_draws: Random,
    passing: Lane<T>,
    held: Lane<T>,
}

impl<T> Egress<T> {
    pub fn new(impairments: Impairments, copy: Option<Copier<T>>, seed: u64) -> Self {
        Self {
            impairments,
            copy,
            duplicate_draws: stream(seed, "duplicate"),
            hold_draws: stream(seed, "hold"),
            corrupt_draws: stream(seed, "corrupt"),
            passing: Lane::new(),
            held: Lane::new(),
        }
    }

    /// Takes a packet that left the wire at `now`.
    pub fn take(&mut self, now: Duration, packet: Packet<T>) {
        if let Some(copy) = self.copy
            && self.duplicate_draws.random_bool(self.impairments.duplicate)
        {
            let duplicate = copy(&packet);
            self.admit(now, packet);
            self.admit(now, duplicate);
        } else {
            self.admit(now, packet);
        }
    }

    /// Passes a packet, holds it back, or discards it as corrupt.
    fn admit(&mut self, now: Duration, packet: Packet<T>) {
        let hold = match self.impairments.hold {
            Some((share, delay)) if self.hold_draws.random_bool(share) => Some(delay),
            _ => None,
        };
        if self.corrupt_draws.random_bool(self.impairments.corrupt) {
            return;
        }
        match hold {
            Some(delay) => self.held.push_back((now + delay, packet)),
            None => self.passing.push_back((now, packet)),
        }
    }

    /// When the next packet is due; [`Duration::MAX`] if there is none.
    pub fn next_arrival(&self) -> Duration {
        first_due(&self.held).min(first_due(&self.passing))
    }

    /// The next packet that is due by `now`, and when it was due. A held packet wins a tie.
    pub fn arrive(&mut self, now: Duration) -> Option<(Duration, Packet<T>)> {
        let lane = if first_due(&self.held) <= first_due(&self.passing) { &mut self.held } else { &mut self.passing };
        if first_due(lane) <= now { lane.pop_front() } else { None }
    }
}

fn first_due<T>(lane: &Lane<T>) -> Duration {
    lane.front().map_or(Duration::MAX, |&(due, _)| due)
}
