//! First in, first out, dropping at the tail.

use std::collections::VecDeque;
use std::time::Duration;

use super::{Backlog, Context, Queue};
use crate::document::{Node, Result, Table};
use crate::model::{Random, Waiting};
use crate::{Direction, QueueSpec};

pub(super) const DEFAULT_PACKETS: Option<u64> = None;

pub(super) fn read(node: &Node) -> Result<QueueSpec> {
    Table::open(node, "fifo", &["kind"]).map(|_| QueueSpec::Fifo)
}

pub(super) fn build<T: 'static>(link: &Direction, _: &mut Random) -> Option<Box<dyn Queue<T>>> {
    let QueueSpec::Fifo = link.queue else { return None };
    Some(Box::new(Fifo::default()))
}

pub struct Fifo<T> {
    packets: VecDeque<Waiting<T>>,
    backlog: Backlog,
}

impl<T> Default for Fifo<T> {
    fn default() -> Self {
        Self { packets: VecDeque::new(), backlog: Backlog::default() }
    }
}

impl<T> Fifo<T> {
    pub fn push(&mut self, packet: Waiting<T>) {
        self.backlog.add(packet.bytes);
        self.packets.push_back(packet);
    }

    /// When the packet at the head arrived.
    pub fn oldest(&self) -> Option<Duration> {
        self.packets.front().map(|packet| packet.since)
    }

    /// Drops from the head until the rest fits.
    pub fn evict(&mut self, context: &mut Context<'_>) {
        while let Some(packet) = self.backlog.exceeds(context.limit).then(|| self.pop()).flatten() {
            context.discard(packet);
        }
    }

    pub fn pop(&mut self) -> Option<Waiting<T>> {
        self.packets.pop_front().inspect(|packet| self.backlog.remove(packet.bytes))
    }
}

impl<T> Queue<T> for Fifo<T> {
    fn enqueue(&mut self, packet: Waiting<T>, context: &mut Context<'_>) {
        if self.backlog.admits(packet.bytes, context.limit) {
            self.push(packet);
        } else {
            context.discard(packet);
        }
    }

    fn dequeue(&mut self, _: &mut Context<'_>) -> Option<Waiting<T>> {
        self.pop()
    }

    fn backlog(&self) -> Backlog {
        self.backlog
    }
}
