//! Traces in Mahimahi's format: one line for each chance to deliver 1,500 bytes, in milliseconds.

use std::sync::Arc;
use std::time::Duration;

use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize, Serializer};

use super::identity::{digest, file_name};
use super::text::{is_title, lines};
use super::times::Times;
use crate::reader::error::{Place, Result};
use crate::units::Rate;

/// The bytes of IP packet that one opportunity carries.
pub const OPPORTUNITY: u32 = 1500;

/// A trace of delivery opportunities. They are numbered from zero, on through the trace's repeats.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Trace {
    pub name: String,
    digest: u64,
    /// How far in a trial starts, and the opportunities that it thereby skips.
    offset: (Duration, u64),
    /// The time of each opportunity. The last is above zero, and is the period.
    times_ms: Arc<Times>,
}

fn milliseconds(word: &str) -> std::result::Result<u32, String> {
    let shown = || word.chars().take(40).collect::<String>();
    word.parse().or_else(|_| match word.parse::<f64>() {
        Ok(time) if time < 0.0 => Err(format!("the time {} is negative", shown())),
        Ok(time) if time > u32::MAX.into() && time.is_finite() => Err(format!(
            "the time {} is over the limit of {} ms; times count from the start of the trace",
            shown(),
            u32::MAX
        )),
        Ok(time) if time.fract() == 0.0 => Ok(time as u32),
        _ => Err(format!(
            "\"{}\" is not a time; Mahimahi's format has one whole number of milliseconds on each line",
            shown()
        )),
    })
}

impl Trace {
    /// Reads the text of the file `source`. Comments and a header are left out.
    pub fn parse(source: &str, text: &str) -> Result<Self> {
        let file = Place::whole(source);
        let mut times_ms: Vec<u64> = Vec::new();
        let mut last_line = 1;
        let has_numbers = lines(text).any(|(_, row)| !is_title(row));
        for (line, row) in lines(text).skip_while(|(_, row)| has_numbers && is_title(row)) {
            let refuse = |cause: String| file.at_line(line).error(cause);
            let word = row.trim_matches(|c: char| c.is_whitespace() || ",;\"'".contains(c));
            let time = milliseconds(word).map_err(refuse)?.into();
            if let Some(&before) = times_ms.last().filter(|&&before| time < before) {
                return Err(refuse(format!(
                    "the time {time} is before the {before} on line {last_line}; times must never decrease"
                )));
            }
            times_ms.push(time);
            last_line = line;
        }
        match times_ms.last() {
            None => Err(file.at_line(1).error("the trace is empty")),
            Some(0) => Err(file.at_line(last_line).error("the last time is the trace's period, so it cannot be 0")),
            Some(_) => Ok(Self {
                name: file_name(source),
                digest: digest(times_ms.iter().flat_map(|&time| (time as u32).to_le_bytes())),
                offset: Default::default(),
                times_ms: Arc::new(Times::new(times_ms)),
            }),
        }
    }

    fn count(&self) -> u64 {
        self.times_ms.all().len() as u64
    }

    fn period_ms(&self) -> u64 {
        self.times_ms.all()[self.count() as usize - 1]
    }

    /// The length of one round, after which the trace repeats.
    pub fn length(&self) -> Duration {
        Duration::from_millis(self.period_ms())
    }

    /// This trace, starting `offset` after the file's own start.
    pub(super) fn starting_at(&self, offset: Duration) -> Self {
        Self { offset: (offset, self.in_file_before(offset)), ..self.clone() }
    }

    pub fn mean_rate(&self) -> Rate {
        Rate((self.count() * u64::from(OPPORTUNITY) * 8000 / self.period_ms()).max(1))
    }

    /// The least and the greatest rate over a whole second of the file. `None` if it is shorter than two.
    pub fn range_by_second(&self) -> Option<(Rate, Rate)> {
        let seconds = self.period_ms() / 1000;
        if seconds < 2 {
            return None;
        }
        let second_of = |time: &u64| time.saturating_sub(1) / 1000;
        let all = self.times_ms.all();
        let whole = &all[..all.partition_point(|time| second_of(time) < seconds)];
        let counts: Vec<u64> =
            whole.chunk_by(|a, b| second_of(a) == second_of(b)).map(|run| run.len() as u64).collect();
        let has_idle_second = (counts.len() as u64) < seconds;
        let least = if has_idle_second { 0 } else { *counts.iter().min()? };
        let bits = u64::from(OPPORTUNITY) * 8;
        Some((Rate(least * bits), Rate(counts.iter().max()? * bits)))
    }

    pub fn time_of(&self, opportunity: u64) -> Duration {
        let (start, skipped) = self.offset;
        let number = opportunity + skipped;
        let round = number / self.count();
        let in_round = (number % self.count()) as usize;
        Duration::from_millis(round * self.period_ms() + self.times_ms.all()[in_round]) - start
    }

    /// The first opportunity at or after `time`, which is also how many come before it.
    pub fn first_from(&self, time: Duration) -> u64 {
        let (start, skipped) = self.offset;
        self.in_file_before(time + start) - skipped
    }

    /// How many opportunities come before `time`, counted from the file's own start.
    fn in_file_before(&self, time: Duration) -> u64 {
        // A repeat's last opportunity falls at the very moment when the next repeat starts.
        let Some(last_before) = (time.as_nanos().div_ceil(1_000_000) as u64).checked_sub(1) else { return 0 };
        last_before / self.period_ms() * self.count() + self.times_ms.through(last_before % self.period_ms()) as u64
    }

    /// The bytes on offer after `from`, or from the very start, up to and including `to`.
    pub fn capacity(&self, from: Duration, to: Duration) -> f64 {
        let through = |time: Duration| if time.is_zero() { 0 } else { self.first_from(time + Duration::from_nanos(1)) };
        through(to).saturating_sub(through(from)) as f64 * f64::from(OPPORTUNITY)
    }
}

impl Serialize for Trace {
    /// In a format that people read, the times are left out and the digest stands for them.
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let for_people = serializer.is_human_readable();
        let mut fields = serializer.serialize_struct("Trace", 4)?;
        fields.serialize_field("name", &self.name)?;
        fields.serialize_field("digest", &self.digest)?;
        fields.serialize_field("offset", &self.offset)?;
        if for_people {
            fields.skip_field("times_ms")?;
        } else {
            fields.serialize_field("times_ms", &self.times_ms)?;
        }
        fields.end()
    }
}
