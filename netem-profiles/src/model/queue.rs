//! Queue disciplines: one file each, registered in [`build`].

mod codel;
mod dualpi2;
mod fifo;
mod fq_codel;
mod pie;

use std::time::Duration;

use super::{Counters, Ecn, Random, Waiting};
use crate::{Direction, Limit, QueueSpec};

/// What a queue may use and change besides itself.
pub struct Context<'a> {
    pub now: Duration,
    pub limit: Limit,
    /// What the largest packet counts as.
    pub full_packet: u64,
    pub counters: &'a mut Counters,
    pub random: &'a mut Random,
}

impl Context<'_> {
    /// Counts a packet as dropped by the queue.
    pub fn discard<T>(&mut self, _packet: Waiting<T>) {
        self.counters.drops += 1;
    }

    /// Sets CE if the packet is ECN-capable, and says whether it was.
    pub fn mark<T>(&mut self, waiting: &mut Waiting<T>) -> bool {
        let ecn = std::mem::replace(&mut waiting.packet.ecn, Ecn::Ce);
        match ecn {
            Ecn::NotEct => waiting.packet.ecn = ecn,
            Ecn::Ect0 | Ecn::Ect1 => self.counters.marks += 1,
            Ecn::Ce => {}
        }
        ecn != Ecn::NotEct
    }
}

/// How much is waiting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Backlog {
    pub packets: u64,
    pub bytes: u64,
}

impl Backlog {
    /// Whether a packet of `bytes` fits under `limit` as well.
    fn admits(self, bytes: u32, limit: Limit) -> bool {
        match limit {
            Limit::Bytes(limit) => self.bytes + u64::from(bytes) <= limit,
            Limit::Packets(limit) => self.packets < limit,
        }
    }

    fn exceeds(self, limit: Limit) -> bool {
        match limit {
            Limit::Bytes(limit) => self.bytes > limit,
            Limit::Packets(limit) => self.packets > limit,
        }
    }

    fn plus(self, other: Self) -> Self {
        Self { packets: self.packets + other.packets, bytes: self.bytes + other.bytes }
    }

    fn minus(self, other: Self) -> Self {
        Self { packets: self.packets - other.packets, bytes: self.bytes - other.bytes }
    }

    fn add(&mut self, bytes: u32) {
        self.packets += 1;
        self.bytes += u64::from(bytes);
    }

    fn remove(&mut self, bytes: u32) {
        self.packets -= 1;
        self.bytes -= u64::from(bytes);
    }
}

/// A queue discipline. Every packet put in comes out, is discarded, or is in the backlog.
pub trait Queue<T> {
    fn enqueue(&mut self, packet: Waiting<T>, context: &mut Context<'_>);
    /// The next packet to send. `None` means that the queue is now empty.
    fn dequeue(&mut self, context: &mut Context<'_>) -> Option<Waiting<T>>;
    fn backlog(&self) -> Backlog;
    /// The limit has changed. Linux's AQMs then drop what no longer fits, and its FIFOs do not.
    fn resize(&mut self, _context: &mut Context<'_>) {}
}

pub(super) fn build<T: 'static>(link: &Direction, random: &mut Random) -> Option<Box<dyn Queue<T>>> {
    Some(match link.queue {
        QueueSpec::Fifo => Box::new(fifo::Fifo::default()),
        QueueSpec::Codel(spec) => Box::new(codel::Codel::new(spec)),
        QueueSpec::FqCodel { codel, flows, quantum } => {
            Box::new(fq_codel::FqCodel::new(codel, flows, quantum.unwrap_or(link.full_packet()), random))
        }
        QueueSpec::Pie(spec) => Box::new(pie::Pie::new(spec)),
        QueueSpec::DualPi2(spec) => Box::new(dualpi2::DualPi2::new(spec)),
        QueueSpec::Cake(_) => return None,
    })
}
