//! First in, first out. When it is full it drops its oldest packet, as Linux's `pfifo_head_drop` does.

use super::backlog::Backlog;
use super::discipline::{Context, Queue};
use super::fifo::Fifo;
use crate::link_model::link_rate::LinkRate;
use crate::link_model::packet::Waiting;
use crate::link_model::random::Random;
use crate::reader::error::Result;
use crate::reader::node::Node;
use crate::reader::table::Table;

pub(super) const DEFAULT_PACKETS: Option<u64> = None;

pub(super) fn read(node: &Node) -> Result<()> {
    Table::open(node, "head_drop", &["kind"])?;
    Ok(())
}

pub(super) fn build<T: 'static>(_: (), _: &impl LinkRate, _: &mut Random) -> Option<Box<dyn Queue<T>>> {
    Some(Box::new(HeadDrop(Fifo::default())))
}

struct HeadDrop<T>(Fifo<T>);

impl<T> Queue<T> for HeadDrop<T> {
    fn enqueue(&mut self, packet: Waiting<T>, context: &mut Context<'_>) {
        if !self.0.backlog().admits(packet.bytes, context.limit)
            && let Some(oldest) = self.0.pop()
        {
            context.discard(oldest);
        }
        self.0.push(packet);
    }

    fn dequeue(&mut self, _: &mut Context<'_>) -> Option<Waiting<T>> {
        self.0.pop()
    }

    fn backlog(&self) -> Backlog {
        self.0.backlog()
    }
}
