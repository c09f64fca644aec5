//! Linux's estimate of a token-bucket policer's rate, which the draft does not have.
//!
//! Two intervals in a row with heavy loss and the same delivery rate are taken for a policer. BBR then
//! sends at that rate for a while, and does not probe.

use std::time::Duration;

use crate::controller::RateSample;

const FEWEST_ROUNDS_IN_INTERVAL: u32 = 4;
const MOST_ROUNDS_IN_INTERVAL: u32 = 16;
/// Loss is heavy from this many bytes lost for each one delivered.
const HEAVY_LOSS: f64 = 50.0 / 256.0;
/// Two rates are the same if they differ by no more than this share of the first.
const SAME_RATE_SHARE: f64 = 1.0 / 8.0;
/// They are also the same if they differ by no more than 4 kbit/s.
const SAME_RATE_DIFFERENCE: f64 = 500.0;
/// How long the policed rate is kept to.
const POLICED_ROUNDS: u32 = 48;

/// A time from one loss to a later one.
struct Interval {
    start: Duration,
    prior_delivered: u64,
    prior_lost: u64,
    rounds: u32,
}

impl Interval {
    fn new(now: Duration, sample: &RateSample) -> Self {
        Self { start: now, prior_delivered: sample.total_delivered, prior_lost: sample.total_lost, rounds: 0 }
    }

    /// The delivery rate, if the interval can end here. It ends at a loss, when the bucket is empty.
    fn lossy_rate(&self, now: Duration, sample: &RateSample) -> Option<f64> {
        let delivered = (sample.total_delivered - self.prior_delivered) as f64;
        let lost = (sample.total_lost - self.prior_lost) as f64;
        let length = now.saturating_sub(self.start);
        let is_long_enough = self.rounds >= FEWEST_ROUNDS_IN_INTERVAL && length >= Duration::from_millis(1);
        let is_lossy = sample.newly_lost > 0 && delivered > 0.0 && lost >= HEAVY_LOSS * delivered;
        (is_long_enough && is_lossy).then(|| delivered / length.as_secs_f64())
    }
}

#[derive(Default)]
pub struct Policer {
    interval: Option<Interval>,
    last_interval_rate: Option<f64>,
    policed_rate: Option<f64>,
    policed_rounds: u32,
}

impl Policer {
    /// The policer's rate, while BBR keeps to it.
    pub fn rate(&self) -> Option<f64> {
        self.policed_rate
    }

    /// Counts a round in ProbeBW. Says whether it is time to probe again, in case the policer has gone.
    pub fn expires(&mut self) -> bool {
        if self.policed_rate.is_none() {
            return false;
        }
        self.policed_rounds += 1;
        let has_expired = self.policed_rounds >= POLICED_ROUNDS;
        if has_expired {
            *self = Self::default();
        }
        has_expired
    }

    pub fn on_sample(&mut self, now: Duration, sample: &RateSample, round_start: bool) {
        // Before the first loss, the flow may be spending tokens that were saved up.
        let has_begun = self.interval.is_some() || sample.newly_lost > 0;
        if self.policed_rate.is_some() || !has_begun {
            return;
        }
        let interval = self.interval.get_or_insert_with(|| Interval::new(now, sample));
        interval.rounds += u32::from(round_start);
        if sample.is_app_limited || interval.rounds > MOST_ROUNDS_IN_INTERVAL {
            *self = Self::default();
            return;
        }
        let Some(rate) = interval.lossy_rate(now, sample) else { return };
        match self.last_interval_rate {
            Some(last) if (rate - last).abs() <= (SAME_RATE_SHARE * last).max(SAME_RATE_DIFFERENCE) => {
                self.policed_rate = Some((rate + last) / 2.0);
            }
            _ => {
                self.last_interval_rate = Some(rate);
                self.interval = Some(Interval::new(now, sample));
            }
        }
    }
}
