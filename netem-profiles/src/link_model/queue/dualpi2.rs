//! The DualQ coupled AQM with PI² (RFC 9332, appendix A), and a weighted round-robin scheduler.

use std::collections::VecDeque;
use std::time::Duration;

use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::backlog::Backlog;
use super::discipline::{Context, Queue};
use super::fifo::Fifo;
use super::options::{time, tupdate};
use crate::link_model::link_rate::{ETHERNET_HEADER, LinkRate};
use crate::link_model::packet::Waiting;
use crate::link_model::random::Random;
use crate::reader::error::Result;
use crate::reader::node::Node;
use crate::reader::table::Table;
use crate::units::Fraction;

/// The options of DualPI2 (RFC 9332). `alpha` and `beta` are in Hz.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct DualPi2Spec {
    pub target: Duration,
    pub tupdate: Duration,
    pub alpha: f64,
    pub beta: f64,
    pub coupling: u8,
    /// The L4S queue marks packets that have waited longer than this.
    pub step_threshold: Duration,
    /// If not zero, marking rises from none to all over this much more delay. Linux has no ramp.
    pub ramp: Duration,
    /// The step spares a packet that found fewer than this many in the L4S queue.
    pub min_qlen_step: u32,
    /// The percentage of the link that the classic queue gets when both are busy.
    pub classic_protection: u8,
    /// Under overload, whether to drop L4S packets or let their queue grow.
    pub drop_on_overload: bool,
}

pub(super) const DEFAULT_PACKETS: Option<u64> = Some(10_000);

pub(super) fn read(node: &Node) -> Result<DualPi2Spec> {
    let keys = [
        "kind",
        "target",
        "tupdate",
        "alpha",
        "beta",
        "coupling",
        "step_threshold",
        "ramp",
        "min_qlen_step",
        "classic_protection",
        "drop_on_overload",
    ];
    let table = Table::open(node, "dualpi2", &keys)?;
    // Linux keeps the gains in 256ths.
    let gain = |key, default: f64| {
        table.within::<f64>(key, 0.0..=1000.0).map(|gain| (gain.unwrap_or(default) * 256.0).round() / 256.0)
    };
    Ok(DualPi2Spec {
        target: time(&table, "target", 15)?,
        tupdate: tupdate(&table, 16)?,
        alpha: gain("alpha", 0.16)?,
        beta: gain("beta", 3.2)?,
        coupling: table.within::<i64>("coupling", 1..=255)?.unwrap_or(2) as u8,
        step_threshold: time(&table, "step_threshold", 1)?,
        ramp: table.time("ramp", Duration::ZERO..=Duration::from_secs(2))?.unwrap_or_default(),
        min_qlen_step: table.within::<i64>("min_qlen_step", 0..=1_000_000)?.unwrap_or(0) as u32,
        classic_protection: table
            .get::<Fraction>("classic_protection")?
            .map_or(10, |share| (share.0 * 100.0).round() as u8),
        drop_on_overload: table.get("drop_on_overload")?.unwrap_or(true),
    })
}

pub(super) fn build<T: 'static>(spec: DualPi2Spec, link: &impl LinkRate, _: &mut Random) -> Option<Box<dyn Queue<T>>> {
    Some(Box::new(DualPi2::new(spec, link.mtu())))
}

pub struct DualPi2<T> {
    spec: DualPi2Spec,
    /// A backlog of fewer bytes is spared. As in Linux it is two Ethernet frames, which is more than two IP packets.
    least_backlog: u64,
    l4s: Fifo<T>,
    classic: Fifo<T>,
    /// For each packet in the L4S queue, whether enough were ahead of it for the step to apply.
    steps_apply: VecDeque<bool>,
    /// The base probability, p'.
    base: f64,
    previous_delay: f64,
    next_update: Duration,
    /// What the classic queue is owed, in bytes times percent. It sends when this is above zero.
    credit: Option<i64>,
}

impl<T> DualPi2<T> {
    pub fn new(spec: DualPi2Spec, mtu: u32) -> Self {
        Self {
            spec,
            least_backlog: 2 * u64::from(mtu + ETHERNET_HEADER),
            l4s: Fifo::default(),
            classic: Fifo::default(),
            steps_apply: Default::default(),
            base: 0.0,
            previous_delay: 0.0,
            next_update: spec.tupdate,
            credit: None,
        }
    }

    /// Runs the PI updates that fell due, each on the longer of the two queues' delays at its time.
    fn catch_up(&mut self, now: Duration) {
        while self.next_update <= now {
            let delay_of =
                |queue: &Fifo<T>| queue.oldest().map_or(Duration::ZERO, |since| self.next_update.saturating_sub(since));
            let delay = delay_of(&self.l4s).max(delay_of(&self.classic)).as_secs_f64();
            let change = self.spec.alpha * (delay - self.spec.target.as_secs_f64())
                + self.spec.beta * (delay - self.previous_delay);
            let ceiling = if self.spec.drop_on_overload { 1.0 } else { 1.0 / f64::from(self.spec.coupling) };
            self.base = (self.base + change).clamp(0.0, ceiling);
            self.previous_delay = delay;
            self.next_update += self.spec.tupdate;
        }
    }

    /// Applies the coupled probabilities, and says whether the packet survives.
    fn couple(&self, packet: &mut Waiting<T>, context: &mut Context<'_>) -> bool {
        // A queue this short is no queue, whatever the probability still is.
        if self.backlog().bytes < self.least_backlog {
            return true;
        }
        let coupled = self.base * f64::from(self.spec.coupling);
        let squared = self.base * self.base;
        // Section 4.2.3: once marking is saturated, both queues drop at the classic probability.
        let overload = coupled > 1.0;
        if !packet.l4s {
            return !context.random.random_bool(squared) || (!overload && context.mark(packet));
        }
        if overload && context.random.random_bool(squared) {
            return false;
        }
        if context.random.random_bool(coupled.min(1.0)) {
            context.mark(packet);
        }
        true
    }

    /// The L4S queue's own marking, on the time that this packet waited.
    fn step(&self, packet: &mut Waiting<T>, context: &mut Context<'_>) {
        let excess = (context.now - packet.since).saturating_sub(self.spec.step_threshold);
        if !excess.is_zero()
            && (excess >= self.spec.ramp || context.random.random_bool(excess.div_duration_f64(self.spec.ramp)))
        {
            context.mark(packet);
        }
    }
}

impl<T> Queue<T> for DualPi2<T> {
    fn enqueue(&mut self, packet: Waiting<T>, context: &mut Context<'_>) {
        self.catch_up(context.now);
        if !self.backlog().admits(packet.bytes, context.limit) {
            context.discard(packet);
        } else if packet.l4s {
            self.steps_apply.push_back(self.l4s.backlog().packets >= self.spec.min_qlen_step.into());
            self.l4s.push(packet);
        } else {
            self.classic.push(packet);
        }
    }

    fn dequeue(&mut self, context: &mut Context<'_>) -> Option<Waiting<T>> {
        self.catch_up(context.now);
        let classic_weight = i64::from(self.spec.classic_protection);
        let l4s_weight = 100 - classic_weight;
        loop {
            let has_l4s = self.l4s.oldest().is_some();
            let has_classic = self.classic.oldest().is_some();
            // After an idle spell the L4S queue goes first, for as long as its weight is worth.
            let credit = self.credit.take().unwrap_or(context.full_packet as i64 * (classic_weight - l4s_weight));
            let queue = if has_l4s && (!has_classic || credit <= 0) { &mut self.l4s } else { &mut self.classic };
            let mut packet = queue.pop()?;
            self.credit = Some(credit);
            let step_applies = packet.l4s && self.steps_apply.pop_front() == Some(true);
            if !self.couple(&mut packet, context) {
                context.discard(packet);
                continue;
            }
            if step_applies {
                self.step(&mut packet, context);
            }
            if has_l4s && has_classic {
                let weight = if packet.l4s { classic_weight } else { -l4s_weight };
                self.credit = Some(credit + i64::from(packet.bytes) * weight);
            }
            return Some(packet);
        }
    }

    /// Drops what no longer fits, from the classic queue first.
    fn resize(&mut self, context: &mut Context<'_>) {
        self.catch_up(context.now);
        while self.backlog().exceeds(context.limit) {
            let Some(packet) = self.classic.pop().or_else(|| self.l4s.pop()) else { break };
            if packet.l4s {
                self.steps_apply.pop_front();
            }
            context.discard(packet);
        }
    }

    fn backlog(&self) -> Backlog {
        self.l4s.backlog().plus(self.classic.backlog())
    }
}
