//! What happens to packets after the wire: they are duplicated, corrupted, and held back.

use std::collections::VecDeque;
use std::time::Duration;

use rand::RngExt;

use super::{Packet, Random};
use crate::Mishaps;

/// How to duplicate a packet.
pub type Copier<T> = fn(&Packet<T>) -> Packet<T>;

pub struct Aftermath<T> {
    mishaps: Mishaps,
    copy: Option<Copier<T>>,
    random: Random,
    /// Those that pass, and those that are held back. Each is in the order of time.
    lanes: [VecDeque<(Duration, Packet<T>)>; 2],
}

impl<T> Aftermath<T> {
    pub fn new(mishaps: Mishaps, copy: Option<Copier<T>>, random: Random) -> Self {
        Self { mishaps, copy, random, lanes: Default::default() }
    }

    /// Takes a packet that left the wire at `now`.
    pub fn take(&mut self, now: Duration, packet: Packet<T>) {
        let twin = self.copy.filter(|_| self.random.random_bool(self.mishaps.duplicate)).map(|copy| copy(&packet));
        for packet in [packet].into_iter().chain(twin) {
            let held = self.mishaps.hold.filter(|&(share, _)| self.random.random_bool(share)).map(|(_, delay)| delay);
            if !self.random.random_bool(self.mishaps.corrupt) {
                self.lanes[usize::from(held.is_some())].push_back((now + held.unwrap_or_default(), packet));
            }
        }
    }

    /// The next packet's time, and its lane.
    fn next(&self) -> (Duration, usize) {
        let [passing, held] = self.lanes.each_ref().map(|lane| lane.front().map_or(Duration::MAX, |&(due, _)| due));
        if held <= passing { (held, 1) } else { (passing, 0) }
    }

    pub fn next_arrival(&self) -> Duration {
        self.next().0
    }

    pub fn arrive(&mut self, now: Duration) -> Option<(Duration, Packet<T>)> {
        let (due, lane) = self.next();
        if due <= now { self.lanes[lane].pop_front() } else { None }
    }
}
