//! The keys that can change over time.

use std::time::Duration;

use super::buffer::Buffer;
use crate::bounds::MAX_RTT;
use crate::link::jitter::Jitter;
use crate::link::limit::Limit;
use crate::link::loss::Loss;
use crate::reader::error::Result;
use crate::reader::table::Table;
use crate::traces::feed::Feed;
use crate::traces::series::Series;
use crate::traces::varying::Varying;
use crate::units::Rate;

/// The values that a link, a schedule step or a trace sets. `None` is for a key that it leaves alone.
#[derive(Clone, Copy, Default)]
pub(super) struct Settings {
    pub rate: Option<Rate>,
    /// The one-way delay.
    pub delay: Option<Duration>,
    pub buffer: Option<Buffer>,
    pub loss: Option<Loss>,
    pub jitter: Option<Jitter>,
}

impl Settings {
    pub fn read(table: &Table<'_>) -> Result<Self> {
        let rtt = table.time("rtt", Duration::ZERO..=MAX_RTT)?;
        if rtt.is_some() {
            table
                .forbid(&["delay"], "\"rtt\" already sets the delay, to half the RTT each way; keep one of the two")?;
        }
        Ok(Self {
            rate: table.get("rate")?,
            delay: rtt.map(|rtt| rtt / 2).or(table.time("delay", Duration::ZERO..=MAX_RTT / 2)?),
            buffer: table.get("buffer")?,
            loss: table.get("loss")?,
            jitter: table.get("jitter")?,
        })
    }

    /// The mean of each of the feed's traces.
    pub fn of(feed: &Feed) -> Self {
        let Varying { rate, delay, loss, jitter, buffer_bytes, buffer_packets } = &feed.varying;
        let bytes = buffer_bytes.as_ref().map(|series| Limit::Bytes(series.mean().round() as u64));
        let packets = buffer_packets.as_ref().map(|series| Limit::Packets(series.mean().round().max(1.0) as u64));
        Self {
            rate: match &feed.slots {
                Some(slots) => Some(slots.mean_rate()),
                None => rate.as_ref().map(mean_rate),
            },
            delay: delay.as_ref().map(|series| Duration::from_secs_f64(series.mean())),
            loss: loss.as_ref().map(|series| Loss::Random(series.mean().min(1.0))),
            jitter: jitter.as_ref().map(|series| Jitter::uniform(series.mean())),
            buffer: bytes.or(packets).map(Buffer::Fixed),
        }
    }

    /// The keys that have a value.
    pub fn keys(&self) -> Vec<&'static str> {
        let mut keys = Vec::new();
        if self.rate.is_some() {
            keys.push("rate");
        }
        if self.delay.is_some() {
            keys.extend(["rtt", "delay"]);
        }
        if self.loss.is_some() {
            keys.push("loss");
        }
        if self.jitter.is_some() {
            keys.push("jitter");
        }
        if self.buffer.is_some() {
            keys.push("buffer");
        }
        keys
    }

    /// These settings, with the values of `base` where they have none.
    pub fn over(self, base: Self) -> Self {
        Self {
            rate: self.rate.or(base.rate),
            delay: self.delay.or(base.delay),
            buffer: self.buffer.or(base.buffer),
            loss: self.loss.or(base.loss),
            jitter: self.jitter.or(base.jitter),
        }
    }
}

/// The mean of a series of rates. It is zero only if the series never carries anything.
fn mean_rate(series: &Series) -> Rate {
    let bits = series.mean();
    if bits > 0.0 { Rate(bits.round().max(1.0) as u64) } else { Rate::ZERO }
}
