//! Random Early Detection (Floyd and Jacobson, 1993), on the bytes that are waiting.
//!
//! The average moves only when a packet arrives. So it is in Linux under any shaper, which never
//! asks an empty queue for a packet, and so never starts its idle time.

use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::backlog::Backlog;
use super::discipline::{Context, Queue};
use super::fifo::Fifo;
use crate::link_model::link_rate::LinkRate;
use crate::link_model::packet::Waiting;
use crate::link_model::random::Random;
use crate::reader::error::Result;
use crate::reader::node::Node;
use crate::reader::table::Table;
use crate::units::{Bytes, Fraction};

/// The options of tc-red(8).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RedSpec {
    /// The average backlog in bytes at which RED starts to drop.
    pub min: u64,
    /// The average backlog in bytes from which RED drops every packet.
    pub max: u64,
    /// The chance of a drop just below `max`.
    pub probability: f64,
    /// Each arrival moves the average by one part in two to this power.
    pub weight_log: u8,
    /// Whether RED marks in place of dropping, where it can.
    pub ecn: bool,
}

pub(super) const DEFAULT_PACKETS: Option<u64> = None;

/// The `weight_log` of a RED whose file gives no weight, until [`RedSpec::fit`] fills it in.
const NO_WEIGHT: u8 = u8::MAX;

/// Reads RED's options. A threshold that the file leaves out is zero until [`RedSpec::fit`] fills it in.
pub(super) fn read(node: &Node) -> Result<RedSpec> {
    let table = Table::open(node, "red", &["kind", "min", "max", "probability", "weight", "ecn"])?;
    let bytes = |key| Ok(table.within(key, Bytes(1)..=Bytes(u32::MAX.into()))?.map_or(0, |bytes| bytes.0));
    let weight = table.within("weight", 1e-6..=1.0_f64)?;
    Ok(RedSpec {
        min: bytes("min")?,
        max: bytes("max")?,
        probability: table.within("probability", Fraction(1e-4)..=Fraction(1.0))?.map_or(0.02, |share| share.0),
        weight_log: weight.map_or(NO_WEIGHT, |weight| (-weight.log2()).round() as u8),
        ecn: table.get("ecn")?.unwrap_or(false),
    })
}

impl RedSpec {
    /// Fills in the defaults of tc, from the size of the link's first `buffer`. All sizes are in bytes.
    ///
    /// Returns a warning if `max` is beyond the link's smallest buffer. An error is a cause, without a place.
    pub(crate) fn fit(
        &mut self,
        buffer: u64,
        least_buffer: u64,
        packet: u64,
    ) -> std::result::Result<Option<String>, String> {
        if self.max == 0 {
            self.max = if self.min == 0 { buffer / 4 } else { 3 * self.min };
        }
        if self.min == 0 {
            self.min = self.max / 3;
        }
        // Linux takes equal thresholds, which make a step.
        if self.min > self.max || self.max == 0 {
            return Err(format!(
                "RED's min of {} must be below its max of {}, or equal to it",
                Bytes(self.min),
                Bytes(self.max)
            ));
        }
        if self.weight_log == NO_WEIGHT {
            // The greatest weight with which a burst of so many packets leaves the average below `min`.
            let burst = ((2 * self.min + self.max) / (3 * packet)) as f64;
            let beyond = burst + 1.0 - self.min as f64 / packet as f64;
            let allows = |weight: f64| beyond <= (1.0 - (1.0 - weight).powf(burst)) / weight;
            self.weight_log =
                (1..=20).find(|&log| allows(0.5_f64.powi(log.into()))).unwrap_or(if burst < 2.0 { 1 } else { 20 });
        }
        if self.max > least_buffer {
            return Ok(Some(format!(
                "RED's max of {} is beyond its buffer of {}",
                Bytes(self.max),
                Bytes(least_buffer)
            )));
        }
        Ok(None)
    }
}

pub(super) fn build<T: 'static>(spec: RedSpec, _: &impl LinkRate, _: &mut Random) -> Option<Box<dyn Queue<T>>> {
    Some(Box::new(Red { spec, packets: Fifo::default(), average: 0.0, run: None }))
}

struct Red<T> {
    spec: RedSpec,
    packets: Fifo<T>,
    average: f64,
    /// Present while the average is between the thresholds.
    run: Option<Run>,
}

/// The packets since the last drop. Counting them spreads the drops evenly.
struct Run {
    count: u32,
    /// What the count times the chance must reach for the next drop.
    goal: f64,
}

impl<T> Red<T> {
    /// Whether to drop or mark the arriving packet.
    fn is_hit(&mut self, random: &mut Random) -> bool {
        let min = self.spec.min as f64;
        let max = self.spec.max as f64;
        if !(min..max).contains(&self.average) {
            self.run = None;
            return self.average >= max;
        }
        let chance = self.spec.probability * (self.average - min) / (max - min);
        let mut hit = false;
        if let Some(run) = &mut self.run {
            run.count += 1;
            hit = f64::from(run.count) * chance >= run.goal;
        }
        if hit || self.run.is_none() {
            self.run = Some(Run { count: 0, goal: random.random() });
        }
        hit
    }
}

impl<T> Queue<T> for Red<T> {
    fn enqueue(&mut self, mut packet: Waiting<T>, context: &mut Context<'_>) {
        self.average += (self.packets.backlog().bytes as f64 - self.average) / f64::from(1u32 << self.spec.weight_log);
        let hit = self.is_hit(context.random);
        // A packet that finds no room is a drop, and no mark.
        let fits = self.packets.backlog().admits(packet.bytes, context.limit);
        if fits && (!hit || (self.spec.ecn && context.mark(&mut packet))) {
            self.packets.push(packet);
        } else {
            context.discard(packet);
        }
    }

    fn dequeue(&mut self, _: &mut Context<'_>) -> Option<Waiting<T>> {
        self.packets.pop()
    }

    fn backlog(&self) -> Backlog {
        self.packets.backlog()
    }
}
