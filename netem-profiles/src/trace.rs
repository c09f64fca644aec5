//! Traces: Mahimahi's delivery opportunities, and time series of rate, delay and loss.

mod columns;
mod header;
mod rattan;
mod series;
mod sheet;
mod slots;
mod text;
mod times;

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::document::{Node, Result, Table, Value, choose};
use crate::units::Time;
use columns::{Column, Quantity};
pub use series::Series;
pub use slots::Trace;

/// The bytes of IP packet that one opportunity carries.
pub const OPPORTUNITY: u32 = 1500;
/// The most rows in a time series.
const MOST_ROWS: usize = 10_000_000;
/// The shortest step of one, on average, and the longest that it may last. Both are in nanoseconds.
const SHORTEST_STEP: u64 = 10_000;
const LONGEST: u64 = 30 * 86_400 * 1_000_000_000;

/// FNV-1a, which will give the same digest in any later version.
pub fn digest(bytes: impl IntoIterator<Item = u8>) -> u64 {
    bytes.into_iter().fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}

fn file_name(source: &str) -> String {
    source.rsplit('/').next().unwrap_or(source).to_owned()
}

/// What follows a time series, in place of the phases' values.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Varying {
    /// In bits a second.
    pub rate: Option<Series>,
    /// One way, in seconds.
    pub delay: Option<Series>,
    /// The chance that a packet is lost.
    pub loss: Option<Series>,
}

impl Varying {
    fn of(&mut self, quantity: Quantity) -> &mut Option<Series> {
        match quantity {
            Quantity::Delay => &mut self.delay,
            Quantity::Loss => &mut self.loss,
            Quantity::Rate | Quantity::Time => &mut self.rate,
        }
    }

    fn each(&mut self) -> [&mut Option<Series>; 3] {
        [&mut self.rate, &mut self.delay, &mut self.loss]
    }
}

/// All that one or more files give a link.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Feed {
    /// Mahimahi's opportunities.
    pub slots: Option<Arc<Trace>>,
    /// The time series.
    pub varying: Varying,
    /// What was left out of the files.
    pub warnings: Vec<String>,
}

impl Feed {
    /// Whether it takes the place of a link's `rate`.
    pub fn has_rate(&self) -> bool {
        self.slots.is_some() || self.varying.rate.is_some()
    }

    /// Reads a `trace` key: one file or a list. `load` has [`Format::read`] read the file that a value names.
    pub fn from_key(node: &Node, mut load: impl FnMut(&Node, &Format) -> Result<Self>) -> Result<Self> {
        let items = if let Value::List(items) = &node.value { &items[..] } else { std::slice::from_ref(node) };
        if items.is_empty() {
            return Err(node.error("trace: this list is empty; name a file, or remove the key"));
        }
        let mut all = Self::default();
        for item in items {
            let one = match item.value {
                Value::Table(_) => Self::from_table(item, &mut load)?,
                _ => load(item, &Format::default())?,
            };
            all.add(one).map_err(|what| item.error(format!("trace: two of these files give the {what}")))?;
        }
        Ok(all)
    }

    fn from_table(item: &Node, load: &mut impl FnMut(&Node, &Format) -> Result<Self>) -> Result<Self> {
        let table = Table::open(item, "trace", &["file", "columns", "step", "offset", "decimal"])?;
        table.require::<String>("file")?;
        let mut feed = load(table.raw("file").unwrap_or(item), &Format::from_table(&table)?)?;
        let Some(offset) = table.get::<Duration>("offset")? else { return Ok(feed) };
        let series = feed.varying.each().into_iter().flatten().map(|series| series.length());
        if let Some(length) = series.chain(feed.slots.iter().map(|slots| slots.length())).find(|&end| offset >= end) {
            return Err(table.error("offset", format!("the trace is only {} long", Time(length))));
        }
        feed.slots = feed.slots.map(|slots| Arc::new(slots.starting_at(offset)));
        feed.varying.each().into_iter().flatten().for_each(|series| *series = series.starting_at(offset));
        Ok(feed)
    }

    /// Fails with the name of what both have.
    fn add(&mut self, mut other: Self) -> std::result::Result<(), &'static str> {
        if self.has_rate() && other.has_rate() {
            return Err("rate");
        }
        self.slots = self.slots.take().or(other.slots);
        self.warnings.append(&mut other.warnings);
        for ((ours, theirs), name) in
            self.varying.each().into_iter().zip(other.varying.each()).zip(["rate", "delay", "loss"])
        {
            if theirs.take().is_some_and(|series| ours.replace(series).is_some()) {
                return Err(name);
            }
        }
        Ok(())
    }
}

/// What a user has said of a file that does not describe itself.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Format {
    columns: Option<Vec<String>>,
    step: Option<Duration>,
    decimal: Option<char>,
}

impl Format {
    fn from_table(table: &Table<'_>) -> Result<Self> {
        let columns: Option<Vec<String>> = table.get("columns")?;
        let step = table.time("step", Duration::from_nanos(SHORTEST_STEP)..=Duration::MAX)?;
        columns
            .iter()
            .flatten()
            .try_for_each(|name| Column::named(name).map(drop))
            .map_err(|cause| table.error("columns", cause))?;
        let decimal = table.raw("decimal").map(|node| choose(node, &[(".", '.'), (",", ',')])).transpose()?;
        Ok(Self { columns, step, decimal })
    }

    /// Reads the text of the file `source`, whichever kind of trace it is.
    pub fn read(&self, source: &str, text: &str) -> Result<Feed> {
        if rattan::recognizes(text) {
            return rattan::read(source, text, self);
        }
        let mut warnings = Vec::new();
        if let Some(feed) = sheet::read(source, text, self, &mut warnings)? {
            return Ok(Feed { warnings, ..feed });
        }
        let slots = Trace::parse(source, text).map_err(|mut error| {
            if error.message.contains("never decrease") || error.message.contains("is not a time") {
                let line = sheet::line_to_write(source, &["rate_mbps"], true);
                error.message +=
                    &format!(". If these are values, one for each step, say so with their unit, as in {line}");
            }
            error
        })?;
        Ok(Feed { slots: Some(Arc::new(slots)), warnings, ..Feed::default() })
    }
}
