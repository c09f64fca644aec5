//! PIE (RFC 8033), with delay taken from timestamps, and the options of sections 5.1, 5.4 and 5.5.
//!
//! Where Linux departs from the RFC under overload, this follows Linux.

use std::time::Duration;

use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::backlog::Backlog;
use super::discipline::{Context, Queue};
use super::fifo::Fifo;
use super::options::{time, tupdate};
use crate::link_model::link_rate::LinkRate;
use crate::link_model::packet::Waiting;
use crate::link_model::random::Random;
use crate::reader::error::Result;
use crate::reader::node::Node;
use crate::reader::table::Table;

/// The options of PIE (RFC 8033). `alpha` and `beta` are in Hz.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PieSpec {
    pub target: Duration,
    pub tupdate: Duration,
    pub alpha: f64,
    pub beta: f64,
    pub ecn: bool,
    pub bytemode: bool,
}

pub(super) const DEFAULT_PACKETS: Option<u64> = Some(1000);

pub(super) const KEYS: &[&str] = &["kind", "target", "tupdate", "alpha", "beta", "ecn", "bytemode"];

pub(super) fn read(node: &Node) -> Result<PieSpec> {
    read_spec(&Table::open(node, "pie", KEYS)?)
}

/// Reads the options that PIE and FQ-PIE share.
pub(super) fn read_spec(table: &Table<'_>) -> Result<PieSpec> {
    let gain = |key, default| match table.within::<f64>(key, 0.0..=2.0)?.unwrap_or(default) {
        gain if (gain * 16.0).fract() == 0.0 => Ok(gain),
        _ => Err(table.error(key, "must be a multiple of 0.0625 Hz, because Linux stores it in steps of that size")),
    };
    Ok(PieSpec {
        target: time(table, "target", 15)?,
        tupdate: tupdate(table, 15)?,
        alpha: gain("alpha", 0.125)?,
        beta: gain("beta", 1.25)?,
        ecn: table.get("ecn")?.unwrap_or(false),
        bytemode: table.get("bytemode")?.unwrap_or(false),
    })
}

pub(super) fn build<T: 'static>(spec: PieSpec, _: &impl LinkRate, _: &mut Random) -> Option<Box<dyn Queue<T>>> {
    Some(Box::new(Pie::new(spec)))
}

/// How long a burst may pass without early drops (section 4.4).
const MAX_BURST: Duration = Duration::from_millis(150);
/// Section 5.1: above this probability ECN-capable packets are dropped too.
const MARK_LIMIT: f64 = 0.1;
/// Above this delay Linux raises the probability by a further step at each update. The RFC does not.
const LONG_DELAY: Duration = Duration::from_millis(250);
/// Linux lets the probability wind up far beyond 1, from where it takes long to come back.
const CEILING: f64 = 256.0;

pub struct Pie<T> {
    spec: PieSpec,
    fifo: Fifo<T>,
    drop_prob: f64,
    accu_prob: f64,
    current_qdelay: Duration,
    qdelay_old: Duration,
    burst_allowance: Duration,
    next_update: Duration,
}

impl<T> Pie<T> {
    pub fn new(spec: PieSpec) -> Self {
        Self {
            spec,
            fifo: Fifo::default(),
            drop_prob: 0.0,
            accu_prob: 0.0,
            current_qdelay: Duration::ZERO,
            qdelay_old: Duration::ZERO,
            burst_allowance: MAX_BURST,
            next_update: spec.tupdate,
        }
    }

    /// Runs the updates that fell due. Nothing they read has changed since the last packet.
    fn catch_up(&mut self, now: Duration) {
        while self.next_update <= now {
            self.next_update += self.spec.tupdate;
            self.update();
        }
    }

    /// Updates the drop probability (section 4.2) and the burst allowance (section 4.4).
    fn update(&mut self) {
        let delay = self.current_qdelay.as_secs_f64();
        let old = self.qdelay_old.as_secs_f64();
        let target = self.spec.target.as_secs_f64();
        let steps = [(1e-6, 2048.0), (1e-5, 512.0), (1e-4, 128.0), (1e-3, 32.0), (1e-2, 8.0), (1e-1, 2.0)];
        let damping = steps.into_iter().find(|&(below, _)| self.drop_prob < below).map_or(1.0, |(_, damping)| damping);
        let mut change = (self.spec.alpha * (delay - target) + self.spec.beta * (delay - old)) / damping;
        // Section 5.5.
        if self.drop_prob >= 0.1 {
            change = change.min(0.02);
        }
        if self.current_qdelay > LONG_DELAY {
            change += 0.02;
        }
        let decay = if delay == 0.0 && old == 0.0 { 0.98 } else { 1.0 };
        self.drop_prob = ((self.drop_prob + change) * decay).clamp(0.0, CEILING);
        let calm = self.drop_prob == 0.0 && delay.max(old) < target / 2.0;
        self.burst_allowance = if calm { MAX_BURST } else { self.burst_allowance.saturating_sub(self.spec.tupdate) };
        self.qdelay_old = self.current_qdelay;
    }

    /// Whether to drop or mark an arriving packet of `bytes` (sections 4.1 and 5.4).
    fn drop_early(&mut self, bytes: u32, context: &mut Context<'_>) -> bool {
        let light = self.qdelay_old < self.spec.target / 2 && self.drop_prob < 0.2;
        if !self.burst_allowance.is_zero() || light || self.fifo.backlog().bytes <= 2 * context.full_packet {
            return false;
        }
        let size_factor =
            if self.spec.bytemode { (f64::from(bytes) / context.full_packet as f64).min(1.0) } else { 1.0 };
        let chance = self.drop_prob * size_factor;
        self.accu_prob = if chance == 0.0 { 0.0 } else { self.accu_prob + chance };
        self.accu_prob >= 8.5 || (self.accu_prob >= 0.85 && context.random.random_bool(chance.min(1.0)))
    }
}

impl<T> Queue<T> for Pie<T> {
    fn enqueue(&mut self, mut packet: Waiting<T>, context: &mut Context<'_>) {
        self.catch_up(context.now);
        let full = !self.fifo.backlog().admits(packet.bytes, context.limit);
        if full || self.drop_early(packet.bytes, context) {
            self.accu_prob = 0.0;
            let marked = !full && self.spec.ecn && self.drop_prob <= MARK_LIMIT && context.mark(&mut packet);
            if !marked {
                return context.discard(packet);
            }
        }
        self.fifo.push(packet);
    }

    fn dequeue(&mut self, context: &mut Context<'_>) -> Option<Waiting<T>> {
        self.catch_up(context.now);
        let packet = self.fifo.pop()?;
        self.current_qdelay =
            if self.fifo.backlog().packets == 0 { Duration::ZERO } else { context.now - packet.since };
        Some(packet)
    }

    fn resize(&mut self, context: &mut Context<'_>) {
        self.catch_up(context.now);
        self.fifo.evict(context);
    }

    fn backlog(&self) -> Backlog {
        self.fifo.backlog()
    }
}
