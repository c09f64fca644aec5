//! The keys that can change over time.

use std::time::Duration;

use super::MAX_RTT;
use super::buffer::Buffer;
use crate::document::{Result, Table};
use crate::trace::Feed;
use crate::units::Time;
use crate::{Jitter, Loss, Rate};

const STEP_KEYS: &[&str] = &["at", "rate", "rtt", "delay", "buffer", "loss", "jitter"];

#[derive(Clone, Copy, Default)]
pub(super) struct Settings {
    pub rate: Option<Rate>,
    /// One way.
    pub delay: Option<Duration>,
    pub buffer: Option<Buffer>,
    pub loss: Option<Loss>,
    pub jitter: Option<Jitter>,
}

impl Settings {
    pub fn read(table: &Table<'_>) -> Result<Self> {
        let rtt = table.time("rtt", Duration::ZERO..=MAX_RTT)?;
        if rtt.is_some() {
            table.forbid(&["delay"], "\"rtt\" sets the delay too, to half of it each way; keep one of the two")?;
        }
        Ok(Self {
            rate: table.get("rate")?,
            delay: rtt.map(|rtt| rtt / 2).or(table.time("delay", Duration::ZERO..=MAX_RTT / 2)?),
            buffer: table.get("buffer")?,
            loss: table.get("loss")?,
            jitter: table.get("jitter")?,
        })
    }

    /// The means of the traces.
    pub fn of(feed: &Feed) -> Self {
        let [rate, delay, loss] = [&feed.varying.rate, &feed.varying.delay, &feed.varying.loss]
            .map(|series| series.as_ref().map(|series| series.mean()));
        Self {
            rate: feed
                .slots
                .as_ref()
                .map(|slots| slots.mean_rate())
                .or(rate.map(|bits| Rate(if bits > 0.0 { bits.round().max(1.0) } else { 0.0 } as u64))),
            delay: delay.map(Duration::from_secs_f64),
            loss: loss.map(|chance| Loss::Random(chance.min(1.0))),
            ..Self::default()
        }
    }

    /// The keys for which it has values, among those that a trace can give.
    pub fn keys(&self) -> Vec<&'static str> {
        let (rate, delay, loss) = (self.rate.is_some(), self.delay.is_some(), self.loss.is_some());
        let all = [("rate", rate), ("rtt", delay), ("delay", delay), ("loss", loss)];
        all.into_iter().filter(|(_, has)| *has).map(|(key, _)| key).collect()
    }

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

/// The settings from time zero on, each with all of those before it underneath.
pub(super) struct Schedule {
    pub steps: Vec<(Duration, Settings)>,
    pub period: Option<Duration>,
}

impl Schedule {
    /// The `schedule` and `period` of `link`, which starts with `first`. No step may change what is `traced`.
    pub fn read(link: &Table<'_>, first: Settings, traced: Settings) -> Result<Self> {
        let mut steps = vec![(Duration::ZERO, first)];
        for (index, node) in link.list("schedule")?.iter().enumerate() {
            let table = Table::open(node, "a schedule step", STEP_KEYS)?;
            let at: Duration = table.require("at")?;
            for key in traced.keys() {
                table.forbid(&[key], &format!("cannot change on a link whose {key} comes from a trace"))?;
            }
            let (before, settings) = steps[steps.len() - 1];
            if index > 0 && at <= before {
                return Err(table.error("at", format!("must be later than the step before it, at {}", Time(before))));
            }
            if at.is_zero() {
                steps.clear();
            }
            steps.push((at, Settings::read(&table)?.over(settings)));
        }
        let period = link.time("period", Duration::from_millis(1)..=Duration::MAX)?;
        let last = steps[steps.len() - 1].0;
        match period {
            Some(_) if link.raw("schedule").is_none() => Err(link.error("period", "there is no schedule to repeat")),
            Some(period) if period <= last => {
                Err(link.error("period", format!("must be longer than the last step's time, {}", Time(last))))
            }
            _ => Ok(Self { steps, period }),
        }
    }

    /// The same, with `fixed` on top of every step.
    pub fn under(mut self, fixed: Settings) -> Self {
        self.steps.iter_mut().for_each(|(_, step)| *step = fixed.over(*step));
        self
    }

    pub fn delay_at(&self, time: Duration) -> Duration {
        let time =
            self.period.map_or(time, |period| Duration::from_nanos((time.as_nanos() % period.as_nanos()) as u64));
        self.steps[self.steps.partition_point(|(at, _)| *at <= time) - 1].1.delay.unwrap_or_default()
    }
}
