//! Stalls: times when the host does not run a trial's thread that has work to do.

use std::str::FromStr;
use std::time::Duration;

use anyhow::Result;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde::{Deserialize, Serialize};

use crate::error::bad_input;

/// Lateness beyond this is a stall. What is below is a timer's ordinary noise.
pub const SHORTEST: Duration = Duration::from_micros(500);
const VARIABLE: &str = "TESTBED_STALLS";

/// The stalls that one thread has noticed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stalls {
    pub count: u64,
    pub total: Duration,
    pub longest: Duration,
}

impl Stalls {
    /// Notes that the thread ran at `now` for work that it could have begun at `due`.
    pub fn note(&mut self, due: Duration, now: Duration) {
        let length = now.saturating_sub(due);
        if length > SHORTEST {
            self.count += 1;
            self.total += length;
            self.longest = self.longest.max(length);
        }
    }
}

/// Stalls to cause on purpose, to find out what they do to an experiment.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Injection {
    shortest: Duration,
    longest: Duration,
    /// The mean time from one to the next.
    interval: Duration,
}

impl FromStr for Injection {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::parse(text).filter(Self::is_possible).ok_or_else(|| {
            format!(
                "\"{text}\" is not a length and an interval of at least twice that, as in 3ms/300ms or 1ms-5ms/300ms"
            )
        })
    }
}

impl Injection {
    fn parse(text: &str) -> Option<Self> {
        let time = |text: &str| humantime::parse_duration(text.trim()).ok();
        let (lengths, interval) = text.split_once('/')?;
        let (shortest, longest) = lengths.split_once('-').unwrap_or((lengths, lengths));
        Some(Self { shortest: time(shortest)?, longest: time(longest)?, interval: time(interval)? })
    }

    fn is_possible(&self) -> bool {
        !self.shortest.is_zero() && self.shortest <= self.longest && 2 * self.longest <= self.interval
    }

    pub fn from_environment() -> Result<Option<Self>> {
        let text = std::env::var(VARIABLE).unwrap_or_default();
        if text.is_empty() {
            return Ok(None);
        }
        let injection = text.parse().map_err(|error| bad_input(format!("{VARIABLE}: {error}")))?;
        Ok(Some(injection))
    }

    pub fn warning(self) -> String {
        let Self { shortest, longest, interval } = self;
        format!("{VARIABLE} is set: stalls of {shortest:?} to {longest:?} are injected, one in every {interval:?}")
    }

    /// The end of the stall that `now` falls in, if any. Each interval has one, at a random place.
    pub fn end_of_stall(self, seed: u64, now: Duration) -> Option<Duration> {
        let index = (now.as_nanos() / self.interval.as_nanos()) as u32;
        let mut random = Pcg64Mcg::seed_from_u64(seed ^ u64::from(index) << 32);
        let length = self.shortest + (self.longest - self.shortest).mul_f64(random.random());
        let start = self.interval * index + (self.interval - length).mul_f64(random.random());
        (start..start + length).contains(&now).then_some(start + length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn injected_stalls_take_their_share_of_the_time() {
        let injection: Injection = "2ms/20ms".parse().unwrap();
        let stalled = (0..100_000).filter_map(|step| injection.end_of_stall(7, Duration::from_micros(10 * step)));
        assert_eq!(stalled.count(), 10_000);
        assert!(["2ms", "5ms-1ms/1s", "1s/1s", "0s/1s"].iter().all(|text| text.parse::<Injection>().is_err()));
    }
}
