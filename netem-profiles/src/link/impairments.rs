//! What a direction does to single packets, besides queueing, delaying and losing them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::reader::error::Result;
use crate::reader::node::{Node, Value};
use crate::reader::table::Table;
use crate::units::{Fraction, Time};

const MOST_DROPS: usize = 100_000;

/// Impairments of single packets. The default has none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename = "Mishaps")]
#[non_exhaustive]
pub struct Impairments {
    /// Whether each packet's ECN field is cleared before the queue.
    pub bleach: bool,
    /// The packets that vanish on the wire, counted from 1 as they leave the queue. The numbers are sorted.
    pub drop: Vec<u64>,
    /// The chance that a packet leaves the wire twice.
    pub duplicate: f64,
    /// The chance that a packet is damaged, and so discarded by a checksum.
    pub corrupt: f64,
    /// The chance that a packet is held back after the wire while others pass, and for how long.
    pub hold: Option<(f64, Duration)>,
    /// Whether the link's loss strikes before the queue, as netem's does, so that lost packets take no capacity.
    #[serde(default)]
    pub loses_before_queue: bool,
}

impl Impairments {
    pub(crate) fn read(link: &Table<'_>) -> Result<Self> {
        let share = |key| Ok(link.get::<Fraction>(key)?.map_or(0.0, |share| share.0));
        let drop = read_drops(link)?;
        Ok(Self {
            bleach: link.get("bleach")?.unwrap_or(false),
            drop,
            duplicate: share("duplicate")?,
            corrupt: share("corrupt")?,
            hold: read_hold(link)?,
            loses_before_queue: false,
        })
    }

    /// Whether anything happens to packets once they have crossed the wire.
    pub fn follow_the_wire(&self) -> bool {
        self.duplicate > 0.0 || self.corrupt > 0.0 || self.hold.is_some()
    }

    /// How long packets are held back, if more than half of them are; otherwise zero.
    ///
    /// That time is part of the path's delay, which the other packets then cut short.
    pub fn usual_hold(&self) -> Duration {
        match self.hold {
            Some((share, delay)) if share > 0.5 => delay,
            _ => Duration::ZERO,
        }
    }

    /// A few words for each impairment that is set.
    pub fn describe(&self) -> Vec<String> {
        let mut phrases = Vec::new();
        if self.loses_before_queue {
            phrases.push("lost before the queue".to_owned());
        }
        if self.bleach {
            phrases.push("clears ECN".to_owned());
        }
        match self.drop.len() {
            0 => {}
            1..=10 => phrases.push(format!("drops packets {:?}", self.drop)),
            count => phrases.push(format!("drops {count} chosen packets")),
        }
        if self.duplicate > 0.0 {
            phrases.push(format!("{} duplicated", Fraction(self.duplicate)));
        }
        if self.corrupt > 0.0 {
            phrases.push(format!("{} corrupted", Fraction(self.corrupt)));
        }
        if let Some((share, delay)) = self.hold {
            phrases.push(format!("{} reordered by {}", Fraction(share), Time(delay)));
        }
        phrases
    }
}

/// The packet numbers under `drop`, sorted and without repeats.
fn read_drops(link: &Table<'_>) -> Result<Vec<u64>> {
    let mut drops = Vec::new();
    for number in link.get::<Vec<i64>>("drop")?.unwrap_or_default() {
        if number < 1 {
            return Err(link.error("drop", "packets are counted from 1"));
        }
        drops.push(number as u64);
    }
    if drops.len() > MOST_DROPS {
        return Err(link.error("drop", format!("is over the limit of {MOST_DROPS} packets")));
    }
    drops.sort_unstable();
    drops.dedup();
    Ok(drops)
}

/// The share and the delay under `reorder`, if that key is a table and its share is above zero.
fn read_hold(link: &Table<'_>) -> Result<Option<(f64, Duration)>> {
    let Some(node @ Node { value: Value::Table(_), .. }) = link.raw("reorder") else { return Ok(None) };
    let table = Table::open(node, "reorder", &["share", "delay"])?;
    table.time("delay", Duration::from_micros(1)..=Duration::from_secs(10))?;
    let Fraction(share) = table.require("share")?;
    let delay = table.require("delay")?;
    Ok(if share > 0.0 { Some((share, delay)) } else { None })
}
