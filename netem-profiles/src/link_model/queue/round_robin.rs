//! Deficit round robin over hashed flows, new flows first (RFC 8290, section 4.2). FQ-CoDel and FQ-PIE share it.

use std::collections::VecDeque;

use rand::{Rng, SeedableRng};

use crate::link_model::packet::Waiting;
use crate::link_model::random::Random;

#[derive(Clone, Copy, Default)]
struct Turn {
    credits: i64,
    /// Whether the queue is in `new_flows` or `old_flows`.
    active: bool,
}

/// Says which of a number of queues is served next. The queues themselves are the caller's.
pub struct RoundRobin {
    quantum: i64,
    salt: u64,
    turns: Vec<Turn>,
    new_flows: VecDeque<usize>,
    old_flows: VecDeque<usize>,
}

impl RoundRobin {
    pub fn new(queues: u32, quantum: u32, random: &mut Random) -> Self {
        Self {
            quantum: quantum.into(),
            salt: random.next_u64(),
            turns: vec![Turn::default(); queues as usize],
            new_flows: VecDeque::new(),
            old_flows: VecDeque::new(),
        }
    }

    /// The index of a flow's queue. Two flows may hash to one, as they may in the kernel.
    pub fn queue_of(&self, flow: u64) -> usize {
        (Random::seed_from_u64(flow ^ self.salt).next_u64() % self.turns.len() as u64) as usize
    }

    /// A packet has entered the queue at `index`.
    pub fn activate(&mut self, index: usize) {
        if !self.turns[index].active {
            self.turns[index] = Turn { credits: self.quantum, active: true };
            self.new_flows.push_back(index);
        }
    }

    /// The queues that may hold packets.
    pub fn active(&self) -> impl Iterator<Item = usize> {
        self.new_flows.iter().chain(&self.old_flows).copied()
    }

    /// The next packet to send. `take` gives that of the queue at an index, or `None` if that queue is empty.
    pub fn next<T>(&mut self, mut take: impl FnMut(usize) -> Option<Waiting<T>>) -> Option<Waiting<T>> {
        loop {
            let is_new = !self.new_flows.is_empty();
            let list = if is_new { &mut self.new_flows } else { &mut self.old_flows };
            let index = *list.front()?;
            let turn = &mut self.turns[index];
            if turn.credits <= 0 {
                turn.credits += self.quantum;
                list.pop_front();
                self.old_flows.push_back(index);
                continue;
            }
            if let Some(packet) = take(index) {
                turn.credits -= i64::from(packet.bytes);
                return Some(packet);
            }
            // An emptied new queue passes through the old list, so that it cannot starve the others.
            list.pop_front();
            turn.active = is_new && !self.old_flows.is_empty();
            if turn.active {
                self.old_flows.push_back(index);
            }
        }
    }
}
