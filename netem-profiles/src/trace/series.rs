//! A quantity that changes in steps, and repeats.

use std::sync::Arc;
use std::time::Duration;

use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize, Serializer};

use super::times::Times;
use super::{digest, file_name};

/// A rate in bits a second, a delay in seconds, or a share, over time.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[non_exhaustive]
pub struct Series {
    /// That of its file.
    pub name: String,
    digest: u64,
    /// How far in a trial starts, in nanoseconds.
    offset: u64,
    steps: Arc<Steps>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Steps {
    /// In nanoseconds: the start of each value, and last the period.
    times: Times,
    values: Vec<f64>,
    /// The integral over seconds up to each of the times.
    sums: Vec<f64>,
    range: (f64, f64),
}

/// Gathers a series in the order of time.
#[derive(Default)]
pub(super) struct Builder {
    times: Vec<u64>,
    values: Vec<f64>,
}

impl Builder {
    /// Of two values at one time the later counts.
    pub fn push(&mut self, nanos: u64, value: f64) {
        if self.times.pop_if(|last| *last == nanos).is_some() {
            self.values.pop();
        }
        if self.values.last() != Some(&value) {
            self.times.push(nanos);
            self.values.push(value);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// The first value must be at zero, and `period` after the last.
    pub fn finish(self, source: &str, period: u64) -> Series {
        let Self { mut times, values } = self;
        times.push(period);
        let areas = times.windows(2).zip(&values).map(|(span, value)| (span[1] - span[0]) as f64 * 1e-9 * value);
        let sums = [0.0].into_iter().chain(areas).scan(0.0, |sum, area| {
            *sum += area;
            Some(*sum)
        });
        let range =
            values.iter().fold((f64::MAX, 0.0_f64), |(least, most), &value| (least.min(value), most.max(value)));
        let words = times.iter().copied().chain(values.iter().map(|value| value.to_bits()));
        Series {
            name: file_name(source),
            digest: digest(words.flat_map(u64::to_le_bytes)),
            offset: 0,
            steps: Arc::new(Steps { sums: sums.collect(), times: Times::new(times), values, range }),
        }
    }
}

impl Series {
    fn period(&self) -> u64 {
        self.steps.times.all()[self.steps.values.len()]
    }

    /// The length of one round.
    pub fn length(&self) -> Duration {
        Duration::from_nanos(self.period())
    }

    pub(super) fn starting_at(&self, offset: Duration) -> Self {
        Self { offset: offset.as_nanos() as u64, ..self.clone() }
    }

    /// The whole rounds before `time`, the nanoseconds into its own, and its step.
    fn locate(&self, time: Duration) -> (u64, u64, usize) {
        let nanos = u64::try_from(time.as_nanos()).unwrap_or(u64::MAX).saturating_add(self.offset);
        let into = nanos % self.period();
        (nanos / self.period(), into, self.steps.times.through(into) - 1)
    }

    /// The value at `time`, and when it ends ([`Duration::MAX`] for never).
    pub fn at(&self, time: Duration) -> (f64, Duration) {
        if let [only] = self.steps.values[..] {
            return (only, Duration::MAX);
        }
        let (_, into, step) = self.locate(time);
        (self.steps.values[step], time.saturating_add(Duration::from_nanos(self.steps.times.all()[step + 1] - into)))
    }

    /// The value times the seconds, from `from` to `to`.
    pub fn integral(&self, from: Duration, to: Duration) -> f64 {
        let Steps { times, values, sums, .. } = &*self.steps;
        let [(first, before), (last, after)] = [from, to.max(from)].map(|time| {
            let (rounds, into, step) = self.locate(time);
            (rounds, sums[step] + (into - times.all()[step]) as f64 * 1e-9 * values[step])
        });
        ((last - first) as f64 * sums[values.len()] + (after - before)).max(0.0)
    }

    /// Over one round.
    pub fn mean(&self) -> f64 {
        self.steps.sums[self.steps.values.len()] / self.length().as_secs_f64()
    }

    /// The least value and the greatest.
    pub fn range(&self) -> (f64, f64) {
        self.steps.range
    }
}

impl Serialize for Series {
    /// For people, the digest stands for the steps.
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let for_people = serializer.is_human_readable();
        let mut fields = serializer.serialize_struct("Series", 4)?;
        fields.serialize_field("name", &self.name)?;
        fields.serialize_field("digest", &self.digest)?;
        fields.serialize_field("offset", &self.offset)?;
        if for_people { fields.skip_field("steps") } else { fields.serialize_field("steps", &self.steps) }?;
        fields.end()
    }
}
