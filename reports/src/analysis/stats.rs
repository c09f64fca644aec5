//! Statistics.

use std::time::Duration;

use statrs::distribution::{ContinuousCDF, StudentsT};

/// Times, in constant memory. Quantiles are within 0.1%; the least and the greatest are exact.
#[derive(Clone, Debug)]
pub struct Histogram {
    /// In tenths of a microsecond.
    counts: hdrhistogram::Histogram<u64>,
    least: Duration,
    greatest: Duration,
}

impl Default for Histogram {
    fn default() -> Self {
        Self {
            counts: hdrhistogram::Histogram::new(3).expect("three digits are allowed"),
            least: Duration::MAX,
            greatest: Duration::ZERO,
        }
    }
}

pub fn milliseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}

/// A time in tenths of a microsecond.
fn ticks(time: Duration) -> u64 {
    time.as_secs().min(1 << 30) * 10_000_000 + u64::from(time.subsec_nanos() / 100)
}

impl Histogram {
    pub fn record(&mut self, time: Duration) {
        self.record_many(time, 1);
    }

    pub fn record_many(&mut self, time: Duration, count: u64) {
        self.counts.record_n(ticks(time), count).expect("the histogram grows as needed");
        self.least = self.least.min(time);
        self.greatest = self.greatest.max(time);
    }

    pub fn add(&mut self, other: &Self) {
        self.counts.add(&other.counts).expect("the histogram grows as needed");
        self.least = self.least.min(other.least);
        self.greatest = self.greatest.max(other.greatest);
    }

    pub fn count(&self) -> u64 {
        self.counts.len()
    }

    /// The least time in milliseconds; `None` if nothing was recorded.
    pub fn least(&self) -> Option<f64> {
        (!self.counts.is_empty()).then(|| milliseconds(self.least))
    }

    /// A quantile in milliseconds, when some further times are known only to be longer than the times in `unfinished`.
    ///
    /// It is the Kaplan-Meier estimate: each unfinished time leaves its weight to all the times that are longer.
    /// `None` if the quantile lies beyond the greatest time recorded.
    pub fn censored_quantile(&self, share: f64, unfinished: &[Duration]) -> Option<f64> {
        let mut unfinished = unfinished.to_vec();
        unfinished.sort();
        let total = self.count();
        // How many recorded times the steps so far have passed, and the probability that those hold.
        let mut passed = 0;
        let mut mass = 0.0;
        // Each step reaches the next unfinished time, and the last step takes all that remain.
        for step in 0..=unfinished.len() {
            let up_to = match unfinished.get(step) {
                Some(&limit) => self.count_up_to(limit),
                None => total,
            };
            let at_risk = (total - passed) as f64 + (unfinished.len() - step) as f64;
            let weight = (1.0 - mass) / at_risk;
            let needed = ((share - mass) / weight - 1e-9).ceil().max(1.0);
            let in_step = (up_to - passed) as f64;
            if needed <= in_step {
                return self.quantile((passed as f64 + needed - 0.5) / total as f64);
            }
            mass += weight * in_step;
            passed = up_to;
        }
        None
    }

    /// The distribution in about a hundred steps: the least time, each percentile, a finer tail, and the greatest.
    /// Each step has its time in milliseconds, and the count of the times since the step before.
    pub fn steps(&self) -> Vec<(f64, u64)> {
        let Some(least) = self.least() else { return Vec::new() };
        let mut steps = vec![(least, 1)];
        let mut counted = 1;
        for thousandths in (10..990).step_by(10).chain(990..=1000) {
            let rank = (self.count() * thousandths).div_ceil(1000);
            let share = if rank == self.count() { 1.0 } else { thousandths as f64 / 1e3 };
            let Some(time) = self.quantile(share) else { continue };
            if rank <= counted {
                continue;
            }
            match steps.last_mut() {
                Some((last, count)) if *last == time => *count += rank - counted,
                _ => steps.push((time, rank - counted)),
            }
            counted = rank;
        }
        steps
    }

    fn count_up_to(&self, time: Duration) -> u64 {
        if time >= self.greatest { self.count() } else { self.counts.count_between(0, ticks(time)) }
    }

    /// The time in milliseconds that `share` of the times do not exceed; `None` if nothing was recorded.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        if self.counts.is_empty() {
            return None;
        }
        let ticks = self.counts.value_at_quantile(share);
        let ticks = if ticks == 0 { 0 } else { self.counts.median_equivalent(ticks) };
        let time = if share >= 1.0 {
            self.greatest
        } else {
            Duration::from_nanos(ticks * 100).clamp(self.least, self.greatest)
        };
        Some(milliseconds(time))
    }
}

/// Flows have converged only once this many windows in a row were fair.
pub const FAIR_WINDOWS: usize = 10;

/// The time over which fairness is judged: at least a second, and at least ten round trips.
pub fn fairness_window(longest_rtt: Duration) -> Duration {
    (10 * longest_rtt).max(Duration::from_secs(1))
}

/// Jain's fairness index: 1 for equal shares, 1/n if one takes all. `None` if all are zero.
pub fn jain(values: &[f64]) -> Option<f64> {
    let squares: f64 = values.iter().map(|value| value * value).sum();
    (squares > 0.0).then(|| values.iter().sum::<f64>().powi(2) / (values.len() as f64 * squares))
}

/// Jain's index of flows that are each compared only with their own group: of each one's value over
/// its group's mean. A flow that is alone in its group has no part in it, unless all are.
pub fn jain_within(groups: &[Vec<f64>]) -> Option<f64> {
    let all_alone = groups.iter().all(|group| group.len() <= 1);
    let mut relative = Vec::new();
    for group in groups {
        let mean = group.iter().sum::<f64>() / group.len() as f64;
        if (group.len() > 1 || all_alone) && mean > 0.0 {
            relative.extend(group.iter().map(|value| value / mean));
        }
    }
    jain(&relative)
}

/// A quantile of sorted values, between the two nearest. There must be at least one.
pub fn quantile(sorted: &[f64], share: f64) -> f64 {
    let rank = share * (sorted.len() - 1) as f64;
    let low = sorted[rank.floor() as usize];
    let high = sorted[rank.ceil() as usize];
    if low == high { low } else { low + (high - low) * rank.fract() }
}

/// The half-width of a 95% interval, from a standard error and its degrees of freedom.
pub fn margin95(standard_error: f64, freedom: f64) -> Option<f64> {
    if standard_error == 0.0 {
        return Some(0.0);
    }
    StudentsT::new(0.0, 1.0, freedom).ok().map(|t| t.inverse_cdf(0.975) * standard_error)
}

/// Several measurements of one thing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spread {
    pub n: usize,
    pub mean: f64,
    pub median: f64,
    pub min: f64,
    pub max: f64,
    /// The sample standard deviation, which takes at least two values.
    pub stddev: Option<f64>,
}

impl Spread {
    pub fn of(mut values: Vec<f64>) -> Option<Self> {
        values.sort_by(f64::total_cmp);
        let min = *values.first()?;
        let max = *values.last()?;
        let n = values.len();
        let mean = if min == max { min } else { values.iter().sum::<f64>() / n as f64 };
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        let stddev = if n > 1 { Some((squares / (n - 1) as f64).sqrt()) } else { None };
        Some(Self { n, mean, median: quantile(&values, 0.5), min, max, stddev })
    }

    /// The half-width of the mean's 95% confidence interval, by Student's t.
    pub fn margin95(&self) -> Option<f64> {
        margin95(self.stddev? / (self.n as f64).sqrt(), (self.n - 1) as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unfinished_time_leaves_its_weight_to_longer_ones() {
        let ms = Duration::from_millis;
        let mut finished = Histogram::default();
        for time in [10, 20, 30, 40] {
            finished.record(ms(time));
        }
        let at = |share, unfinished: &[u64]| {
            finished.censored_quantile(share, &unfinished.iter().copied().map(ms).collect::<Vec<_>>()).map(f64::round)
        };
        // Those that have barely begun say nothing.
        assert_eq!([at(0.5, &[]), at(0.5, &[1, 2, 3]), at(0.95, &[1, 2, 3])], [Some(20.0), Some(20.0), Some(40.0)]);
        // With one cut off at 25, the distribution reaches 0.2, 0.4, 0.7 and 1.
        assert_eq!([0.4, 0.41, 0.7, 0.71].map(|share| at(share, &[25])), [20.0, 30.0, 30.0, 40.0].map(Some));
        assert_eq!([at(0.8, &[50]), at(0.81, &[50])], [Some(40.0), None]);
        assert_eq!(Histogram::default().censored_quantile(0.5, &[ms(1)]), None);
    }
}
