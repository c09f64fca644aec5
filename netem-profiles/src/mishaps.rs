//! What a direction does to single packets, besides queueing, delaying and losing them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::document::{Result, Table, Value};
use crate::units::{Fraction, Time};

const MOST_DROPS: usize = 100_000;

/// By default there are none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Mishaps {
    /// Whether each packet's ECN field is cleared before the queue.
    pub bleach: bool,
    /// The packets that vanish on the wire, counted from 1 as they leave the queue. They are in order.
    pub drop: Vec<u64>,
    /// The chance that a packet leaves the wire twice.
    pub duplicate: f64,
    /// The chance that it is damaged, and so discarded by a checksum.
    pub corrupt: f64,
    /// The chance that it is held back after the wire while others pass, and for how long.
    pub hold: Option<(f64, Duration)>,
}

impl Mishaps {
    pub(crate) fn read(link: &Table<'_>) -> Result<Self> {
        let share = |key| Ok(link.get::<Fraction>(key)?.map_or(0.0, |share| share.0));
        let hold = link.raw("reorder").filter(|node| matches!(node.value, Value::Table(_))).map(|node| {
            let table = Table::open(node, "reorder", &["share", "delay"])?;
            table.time("delay", Duration::from_micros(1)..=Duration::from_secs(10))?;
            Ok((table.require::<Fraction>("share")?.0, table.require("delay")?))
        });
        let mut drop = Vec::new();
        for number in link.get::<Vec<i64>>("drop")?.unwrap_or_default() {
            let number = u64::try_from(number).ok().filter(|&number| number > 0);
            drop.push(number.ok_or_else(|| link.error("drop", "packets are counted from 1"))?);
        }
        if drop.len() > MOST_DROPS {
            return Err(link.error("drop", format!("is over the limit of {MOST_DROPS} packets")));
        }
        drop.sort_unstable();
        drop.dedup();
        Ok(Self {
            bleach: link.get("bleach")?.unwrap_or(false),
            drop,
            duplicate: share("duplicate")?,
            corrupt: share("corrupt")?,
            hold: hold.transpose()?.filter(|&(share, _)| share > 0.0),
        })
    }

    /// Whether anything happens to packets once they have crossed the wire.
    pub fn follow_the_wire(&self) -> bool {
        self.duplicate > 0.0 || self.corrupt > 0.0 || self.hold.is_some()
    }

    /// How long most packets are held back. It is part of the path's delay, which the rest then cut short.
    pub fn usual_hold(&self) -> Duration {
        self.hold.filter(|&(share, _)| share > 0.5).map_or(Duration::ZERO, |(_, delay)| delay)
    }

    /// Each in a few words.
    pub fn describe(&self) -> Vec<String> {
        let shares = [(self.duplicate, "duplicated"), (self.corrupt, "corrupted")];
        let shares = shares.into_iter().filter(|(share, _)| *share > 0.0);
        let drops = match &self.drop[..] {
            [] => None,
            few if few.len() <= 10 => Some(format!("drops packets {few:?}")),
            many => Some(format!("drops {} chosen packets", many.len())),
        };
        (self.bleach.then(|| "clears ECN".to_owned()).into_iter().chain(drops))
            .chain(shares.map(|(share, what)| format!("{} {what}", Fraction(share))))
            .chain(self.hold.map(|(share, delay)| format!("{} reordered by {}", Fraction(share), Time(delay))))
            .collect()
    }
}
