//! A token bucket that drops what it has no tokens for. What it passes leaves at once.

use super::fifo::Fifo;
use super::{Backlog, Context, Queue};
use crate::document::{Node, Result, Table};
use crate::model::bucket::Bucket;
use crate::model::{Random, Waiting};
use crate::{Direction, QueueSpec};

pub(super) const DEFAULT_PACKETS: Option<u64> = None;

pub(super) fn read(node: &Node) -> Result<QueueSpec> {
    let burst = Table::open(node, "policer", &["kind", "burst"])?.get("burst")?;
    let missing = || node.error("a policer needs its bucket's size, as in { kind = \"policer\", burst = \"100kB\" }");
    Ok(QueueSpec::Policer { burst: burst.ok_or_else(missing)? })
}

pub(super) fn build<T: 'static>(link: &Direction, _: &mut Random) -> Option<Box<dyn Queue<T>>> {
    let QueueSpec::Policer { burst } = link.queue else { return None };
    Some(Box::new(Policer { link: link.clone(), bucket: Bucket::full(burst.0), passed: Fifo::default() }))
}

struct Policer<T> {
    link: Direction,
    bucket: Bucket,
    passed: Fifo<T>,
}

impl<T> Queue<T> for Policer<T> {
    fn enqueue(&mut self, packet: Waiting<T>, context: &mut Context<'_>) {
        // A thousandth of a byte makes up for rounding, so that a stream at the very rate passes.
        if self.bucket.fill(&self.link, context.now) + 1e-3 >= packet.bytes.into() {
            self.bucket.spend(packet.bytes);
            self.passed.push(packet);
        } else {
            context.discard(packet);
        }
    }

    fn dequeue(&mut self, _: &mut Context<'_>) -> Option<Waiting<T>> {
        self.passed.pop()
    }

    fn backlog(&self) -> Backlog {
        self.passed.backlog()
    }
}
