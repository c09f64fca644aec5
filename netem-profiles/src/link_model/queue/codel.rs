//! CoDel (RFC 8289, section 5).

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::backlog::Backlog;
use super::discipline::{Context, Queue};
use super::fifo::Fifo;
use super::options::time;
use crate::link_model::link_rate::LinkRate;
use crate::link_model::packet::Waiting;
use crate::link_model::random::Random;
use crate::reader::error::Result;
use crate::reader::node::Node;
use crate::reader::table::Table;

/// The options of CoDel (RFC 8289).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CodelSpec {
    pub target: Duration,
    pub interval: Duration,
    pub ecn: bool,
    /// Marks every ECN-capable packet that has waited longer than this.
    pub ce_threshold: Option<Duration>,
    /// Whether the file left the target to the default, which may then be raised for a slow link.
    pub default_target: bool,
}

pub(super) const DEFAULT_PACKETS: Option<u64> = Some(1000);

pub(super) const KEYS: &[&str] = &["kind", "target", "interval", "ecn", "ce_threshold"];

/// Reads the options that CoDel and FQ-CoDel share.
pub(super) fn read_spec(table: &Table<'_>, ecn_by_default: bool) -> Result<CodelSpec> {
    Ok(CodelSpec {
        target: time(table, "target", 5)?,
        interval: time(table, "interval", 100)?,
        ecn: table.get("ecn")?.unwrap_or(ecn_by_default),
        ce_threshold: if table.raw("ce_threshold").is_some() { Some(time(table, "ce_threshold", 0)?) } else { None },
        default_target: table.raw("target").is_none(),
    })
}

pub(super) fn read(node: &Node) -> Result<CodelSpec> {
    let ecn_by_default = false;
    read_spec(&Table::open(node, "codel", KEYS)?, ecn_by_default)
}

pub(super) fn build<T: 'static>(spec: CodelSpec, _: &impl LinkRate, _: &mut Random) -> Option<Box<dyn Queue<T>>> {
    Some(Box::new(Codel::new(spec)))
}

/// Marks a packet that is leaving, if it has waited longer than the `ce_threshold`.
pub(super) fn apply_ce_threshold<T>(spec: &CodelSpec, packet: &mut Waiting<T>, context: &mut Context<'_>) {
    if spec.ce_threshold.is_some_and(|threshold| context.now - packet.since > threshold) {
        context.mark(packet);
    }
}

/// CoDel's state for one queue, which FQ-CoDel has for each of its own.
#[derive(Clone, Copy, Debug, Default)]
pub struct CodelState {
    /// When the delay will have stayed above the target for a whole interval.
    first_above_time: Option<Duration>,
    drop_next: Duration,
    count: u32,
    last_count: u32,
    dropping: bool,
}

impl CodelState {
    /// The next packet to send from `fifo`. `others` is the bytes waiting in sibling queues.
    pub fn dequeue<T>(
        &mut self,
        spec: &CodelSpec,
        fifo: &mut Fifo<T>,
        others: u64,
        context: &mut Context<'_>,
    ) -> Option<Waiting<T>> {
        let now = context.now;
        let mut just_entered = false;
        let mut dropped_here = false;
        loop {
            let Some(mut packet) = fifo.pop() else {
                self.first_above_time = None;
                if !just_entered {
                    self.dropping = false;
                }
                return None;
            };
            let ok_to_drop = self.is_persistent(spec, now - packet.since, fifo.backlog().bytes + others, context);
            if self.dropping && !just_entered {
                self.dropping = ok_to_drop;
                // The next drop is timed only once the state is known to go on.
                if self.dropping && dropped_here {
                    self.drop_next = self.control_law(spec, self.drop_next);
                }
            }
            let signal = !just_entered && ok_to_drop && (!self.dropping || now >= self.drop_next);
            if signal {
                let marked = spec.ecn && context.mark(&mut packet);
                if self.dropping {
                    self.count += 1;
                    dropped_here = true;
                    if marked {
                        self.drop_next = self.control_law(spec, self.drop_next);
                    }
                } else {
                    self.enter_dropping(spec, now);
                    just_entered = true;
                }
                if !marked {
                    context.discard(packet);
                    continue;
                }
            }
            return Some(packet);
        }
    }

    /// Section 5.6: whether the delay has been above the target for an interval.
    fn is_persistent(&mut self, spec: &CodelSpec, sojourn: Duration, backlog: u64, context: &Context<'_>) -> bool {
        if sojourn < spec.target || backlog <= context.full_packet {
            self.first_above_time = None;
            return false;
        }
        context.now >= *self.first_above_time.get_or_insert(context.now + spec.interval)
    }

    /// Section 5.5: soon after a dropping state, start from the rate that ended it.
    fn enter_dropping(&mut self, spec: &CodelSpec, now: Duration) {
        let delta = self.count - self.last_count;
        self.count = if delta > 1 && now.saturating_sub(self.drop_next) < 16 * spec.interval { delta } else { 1 };
        self.dropping = true;
        self.last_count = self.count;
        self.drop_next = self.control_law(spec, now);
    }

    fn control_law(&self, spec: &CodelSpec, from: Duration) -> Duration {
        from + spec.interval.div_f64(f64::from(self.count).sqrt())
    }
}

pub struct Codel<T> {
    spec: CodelSpec,
    fifo: Fifo<T>,
    control: CodelState,
}

impl<T> Codel<T> {
    pub fn new(spec: CodelSpec) -> Self {
        Self { spec, fifo: Fifo::default(), control: CodelState::default() }
    }
}

impl<T> Queue<T> for Codel<T> {
    fn enqueue(&mut self, packet: Waiting<T>, context: &mut Context<'_>) {
        self.fifo.enqueue(packet, context);
    }

    fn dequeue(&mut self, context: &mut Context<'_>) -> Option<Waiting<T>> {
        let mut packet = self.control.dequeue(&self.spec, &mut self.fifo, 0, context)?;
        apply_ce_threshold(&self.spec, &mut packet, context);
        Some(packet)
    }

    fn resize(&mut self, context: &mut Context<'_>) {
        self.fifo.evict(context);
    }

    fn backlog(&self) -> Backlog {
        self.fifo.backlog()
    }
}
