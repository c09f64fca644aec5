//! First in, first out, dropping at the tail.

use std::collections::VecDeque;
use std::time::Duration;

use super::backlog::Backlog;
use super::discipline::{Context, Queue};
use crate::link_model::link_rate::LinkRate;
use crate::link_model::packet::Waiting;
use crate::link_model::random::Random;
use crate::reader::error::Result;
use crate::reader::node::Node;
use crate::reader::table::Table;

pub(super) const DEFAULT_PACKETS: Option<u64> = None;

pub(super) fn read(node: &Node) -> Result<()> {
    Table::open(node, "fifo", &["kind"])?;
    Ok(())
}

pub(super) fn build<T: 'static>(_: (), _: &impl LinkRate, _: &mut Random) -> Option<Box<dyn Queue<T>>> {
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
        while self.backlog.exceeds(context.limit) {
            let Some(packet) = self.pop() else { break };
            context.discard(packet);
        }
    }

    pub fn pop(&mut self) -> Option<Waiting<T>> {
        let packet = self.packets.pop_front()?;
        self.backlog.remove(packet.bytes);
        Some(packet)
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
