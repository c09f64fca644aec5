//! A token bucket that drops what it has no tokens for. What it passes leaves at once.

use super::backlog::Backlog;
use super::discipline::{Context, Queue};
use super::fifo::Fifo;
use crate::link_model::bucket::Bucket;
use crate::link_model::link_rate::LinkRate;
use crate::link_model::packet::Waiting;
use crate::link_model::random::Random;
use crate::reader::error::Result;
use crate::reader::node::Node;
use crate::reader::table::Table;
use crate::units::Bytes;

pub(super) const DEFAULT_PACKETS: Option<u64> = None;

/// The fields of `QueueSpec::Policer`.
pub(super) struct Options {
    /// The size of the token bucket.
    pub burst: Bytes,
}

pub(super) fn read(node: &Node) -> Result<Options> {
    let burst = Table::open(node, "policer", &["kind", "burst"])?.get("burst")?;
    let missing = || node.error("a policer needs its bucket's size, as in { kind = \"policer\", burst = \"100kB\" }");
    Ok(Options { burst: burst.ok_or_else(missing)? })
}

pub(super) fn build<T: 'static>(options: Options, link: &impl LinkRate, _: &mut Random) -> Option<Box<dyn Queue<T>>> {
    Some(Box::new(Policer { link: link.clone(), bucket: Bucket::full(options.burst.0), passed: Fifo::default() }))
}

struct Policer<T, L> {
    link: L,
    bucket: Bucket,
    passed: Fifo<T>,
}

impl<T, L: LinkRate> Queue<T> for Policer<T, L> {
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
