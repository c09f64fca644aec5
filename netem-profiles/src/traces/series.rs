//! A quantity that changes in steps, and repeats.

use std::sync::Arc;
use std::time::Duration;

use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize, Serializer};

use super::identity::{digest, file_name};
use super::times::Times;

/// A rate in bits a second, a time in seconds, a share or a buffer's size, over time.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Series {
    /// The name of the file that the series was read from.
    pub name: String,
    digest: u64,
    /// How far in a trial starts, in nanoseconds.
    offset: u64,
    steps: Arc<Steps>,
    #[serde(skip)]
    reading: Arc<str>,
}

impl PartialEq for Series {
    /// How the file was read does not count, since it changes nothing that the link does.
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.offset == other.offset && self.steps == other.steps
    }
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

/// Where a moment falls in a repeating series.
struct Position {
    /// The whole rounds before the moment.
    rounds: u64,
    /// The nanoseconds from the start of its round.
    nanos: u64,
    /// The index of the value in force.
    step: usize,
}

/// Gathers a series in the order of time.
#[derive(Default)]
pub(super) struct Builder {
    times: Vec<u64>,
    values: Vec<f64>,
}

impl Builder {
    /// Adds a value that starts at `nanos`. Of two values at one time, the later counts.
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

    /// Makes the series. The first value must be at zero, and one that starts at `period` is dropped.
    ///
    /// `reading` says in words how the file `source` was read.
    pub fn finish(self, source: &str, period: u64, reading: &str) -> Series {
        let Self { mut times, mut values } = self;
        if times.pop_if(|last| *last == period).is_some() {
            values.pop();
        }
        times.push(period);
        let mut sums = Vec::with_capacity(times.len());
        let mut sum = 0.0;
        sums.push(sum);
        for (span, value) in times.windows(2).zip(&values) {
            sum += (span[1] - span[0]) as f64 * 1e-9 * value;
            sums.push(sum);
        }
        let least = values.iter().copied().fold(f64::MAX, f64::min);
        let most = values.iter().copied().fold(0.0, f64::max);
        let words = times.iter().copied().chain(values.iter().map(|value| value.to_bits()));
        Series {
            name: file_name(source),
            digest: digest(words.flat_map(u64::to_le_bytes)),
            offset: 0,
            reading: reading.into(),
            steps: Arc::new(Steps { sums, times: Times::new(times), values, range: (least, most) }),
        }
    }
}

impl Series {
    fn period(&self) -> u64 {
        self.steps.times.all()[self.steps.values.len()]
    }

    /// What the file's columns or keys were taken for, in words. Empty for a series that was deserialized.
    pub fn reading(&self) -> &str {
        &self.reading
    }

    /// The length of one round, after which the series repeats.
    pub fn length(&self) -> Duration {
        Duration::from_nanos(self.period())
    }

    pub(super) fn starting_at(&self, offset: Duration) -> Self {
        Self { offset: offset.as_nanos() as u64, ..self.clone() }
    }

    /// Where the trial's `time` falls in the series.
    fn locate(&self, time: Duration) -> Position {
        let total = u64::try_from(time.as_nanos()).unwrap_or(u64::MAX).saturating_add(self.offset);
        let nanos = total % self.period();
        Position { rounds: total / self.period(), nanos, step: self.steps.times.through(nanos) - 1 }
    }

    /// The value at `time`, and when it ends ([`Duration::MAX`] for never).
    pub fn at(&self, time: Duration) -> (f64, Duration) {
        if let [only] = self.steps.values[..] {
            return (only, Duration::MAX);
        }
        let Position { nanos, step, .. } = self.locate(time);
        let left = Duration::from_nanos(self.steps.times.all()[step + 1] - nanos);
        (self.steps.values[step], time.saturating_add(left))
    }

    /// The integral of the value over seconds, from `from` to `to`.
    pub fn integral(&self, from: Duration, to: Duration) -> f64 {
        let start = self.locate(from);
        let end = self.locate(to.max(from));
        let whole_rounds = (end.rounds - start.rounds) as f64 * self.steps.sums[self.steps.values.len()];
        (whole_rounds + (self.integral_in_round(&end) - self.integral_in_round(&start))).max(0.0)
    }

    /// The integral from the start of a round up to `position`.
    fn integral_in_round(&self, position: &Position) -> f64 {
        let Steps { times, values, sums, .. } = &*self.steps;
        let step = position.step;
        sums[step] + (position.nanos - times.all()[step]) as f64 * 1e-9 * values[step]
    }

    /// The mean value over one round of the series.
    pub fn mean(&self) -> f64 {
        self.steps.sums[self.steps.values.len()] / self.length().as_secs_f64()
    }

    /// The least value and the greatest.
    pub fn range(&self) -> (f64, f64) {
        self.steps.range
    }
}

impl Serialize for Series {
    /// In a format that people read, the steps are left out and the digest stands for them.
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let for_people = serializer.is_human_readable();
        let mut fields = serializer.serialize_struct("Series", 4)?;
        fields.serialize_field("name", &self.name)?;
        fields.serialize_field("digest", &self.digest)?;
        fields.serialize_field("offset", &self.offset)?;
        if for_people {
            fields.skip_field("steps")?;
        } else {
            fields.serialize_field("steps", &self.steps)?;
        }
        fields.end()
    }
}
