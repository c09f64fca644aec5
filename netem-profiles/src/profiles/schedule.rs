//! A link's `schedule` and `period`.

use std::time::Duration;

use super::settings::Settings;
use crate::reader::error::Result;
use crate::reader::table::Table;
use crate::units::Time;

const STEP_KEYS: &[&str] = &["at", "rate", "rtt", "delay", "buffer", "loss", "jitter"];

/// The settings from time zero on. Each step keeps the earlier steps' values for the keys that it does not set.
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

    /// This schedule, with the values of `fixed` in place of every step's own.
    pub fn under(mut self, fixed: Settings) -> Self {
        for (_, step) in &mut self.steps {
            *step = fixed.over(*step);
        }
        self
    }

    pub fn delay_at(&self, time: Duration) -> Duration {
        let time =
            self.period.map_or(time, |period| Duration::from_nanos((time.as_nanos() % period.as_nanos()) as u64));
        let (_, step) = self.steps[self.steps.partition_point(|(at, _)| *at <= time) - 1];
        step.delay.unwrap_or_default()
    }
}
