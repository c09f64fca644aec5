//! Random Early Detection (Floyd and Jacobson, 1993), on the bytes that are waiting.
//!
//! The average moves only when a packet arrives. So it is in Linux under any shaper, which never
//! asks an empty queue for a packet, and so never starts its idle time.

use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::fifo::Fifo;
use super::{Backlog, Context, Queue};
use crate::document::{Node, Result, Table};
use crate::model::{Random, Waiting};
use crate::units::Fraction;
use crate::{Bytes, Direction, QueueSpec};

/// The options of tc-red(8).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RedSpec {
    /// The average backlog in bytes at which it starts to drop.
    pub min: u64,
    /// That from which it drops every packet.
    pub max: u64,
    /// The chance of a drop just below `max`.
    pub probability: f64,
    /// Each arrival moves the average by one part in two to this power.
    pub weight_log: u8,
    /// Whether it marks in place of dropping, where it can.
    pub ecn: bool,
}

pub(super) const DEFAULT_PACKETS: Option<u64> = None;

/// What a file leaves out is zero, until [`RedSpec::fit`].
pub(super) fn read(node: &Node) -> Result<QueueSpec> {
    let table = Table::open(node, "red", &["kind", "min", "max", "probability", "weight", "ecn"])?;
    let bytes = |key| Ok(table.within(key, Bytes(1)..=Bytes(u32::MAX.into()))?.map_or(0, |bytes| bytes.0));
    let weight = table.within("weight", 1e-6..=0.5_f64)?;
    Ok(QueueSpec::Red(RedSpec {
        min: bytes("min")?,
        max: bytes("max")?,
        probability: table.within("probability", Fraction(1e-4)..=Fraction(1.0))?.map_or(0.02, |share| share.0),
        weight_log: weight.map_or(0, |weight| (-weight.log2()).round() as u8),
        ecn: table.get("ecn")?.unwrap_or(false),
    }))
}

impl RedSpec {
    /// Fills in the defaults of tc, by the first `buffer`. Gives a warning, or the cause of an error.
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
        if self.min >= self.max {
            return Err(format!("RED's min of {} must be below its max of {}", Bytes(self.min), Bytes(self.max)));
        }
        if self.weight_log == 0 {
            // The greatest weight with which a burst of so many packets leaves the average below `min`.
            let burst = ((2 * self.min + self.max) / (3 * packet)) as f64;
            let beyond = burst + 1.0 - self.min as f64 / packet as f64;
            let allows = |weight: f64| beyond <= (1.0 - (1.0 - weight).powf(burst)) / weight;
            self.weight_log =
                (1..=20).find(|&log| allows(0.5_f64.powi(log.into()))).unwrap_or(if burst < 2.0 { 1 } else { 20 });
        }
        Ok((self.max > least_buffer)
            .then(|| format!("RED's max of {} is beyond its buffer of {}", Bytes(self.max), Bytes(least_buffer))))
    }
}

pub(super) fn build<T: 'static>(link: &Direction, _: &mut Random) -> Option<Box<dyn Queue<T>>> {
    let QueueSpec::Red(spec) = link.queue else { return None };
    Some(Box::new(Red { spec, packets: Fifo::default(), average: 0.0, run: None }))
}

struct Red<T> {
    spec: RedSpec,
    packets: Fifo<T>,
    average: f64,
    /// While the average is between the thresholds: the packets since the last drop, and what
    /// their count times the chance must reach for the next. That spreads the drops evenly.
    run: Option<(u32, f64)>,
}

impl<T> Red<T> {
    fn is_hit(&mut self, random: &mut Random) -> bool {
        let (min, max) = (self.spec.min as f64, self.spec.max as f64);
        if !(min..max).contains(&self.average) {
            self.run = None;
            return self.average >= max;
        }
        let chance = self.spec.probability * (self.average - min) / (max - min);
        let going = self.run.map(|(count, goal)| (count + 1, goal));
        let hit = going.is_some_and(|(count, goal)| f64::from(count) * chance >= goal);
        self.run = going.filter(|_| !hit).or_else(|| Some((0, random.random())));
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
