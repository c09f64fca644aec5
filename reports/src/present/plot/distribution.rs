//! A cumulative distribution, pooled from the steps of several flows and trials.

use super::axis::{Axis, Scale};
use super::figure::Point;

/// A curve has a point for about each this share of the readings, however many steps it is pooled from.
const RESOLUTION: f64 = 0.001;

/// Some readings of one value.
#[derive(Clone, Copy)]
struct Step {
    value: f64,
    count: u64,
    /// Whether the true value is only known to be greater.
    is_unfinished: bool,
}

#[derive(Clone, Default)]
pub struct Distribution(Vec<Step>);

impl Distribution {
    /// The y axis of a plot of distributions of these `readings`.
    pub fn axis(readings: &str) -> Axis {
        Axis::new(format!("Share of {readings} at or below"), Scale::UpTo(1.02))
    }

    pub fn add(&mut self, value: f64, count: u64) {
        self.0.push(Step { value, count, is_unfinished: false });
    }

    /// Adds a time that had not come when it had reached `value`.
    pub fn add_unfinished(&mut self, value: f64) {
        self.0.push(Step { value, count: 1, is_unfinished: true });
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|step| step.is_unfinished)
    }

    pub fn count(&self) -> u64 {
        self.0.iter().map(|step| step.count).sum()
    }

    /// Each value with the share of the readings that are at or below it.
    ///
    /// An unfinished time leaves its weight to the longer ones, as in the Kaplan-Meier estimate.
    fn shares(mut self) -> Vec<Point> {
        self.0.sort_by(|a, b| a.value.total_cmp(&b.value).then(a.is_unfinished.cmp(&b.is_unfinished)));
        let mut remaining = self.count();
        let mut share_above = 1.0;
        let mut shares = Vec::new();
        for step in self.0.into_iter().filter(|step| step.count > 0) {
            if !step.is_unfinished {
                share_above *= (remaining - step.count) as f64 / remaining as f64;
                shares.push((step.value, 1.0 - share_above));
            }
            remaining -= step.count;
        }
        shares
    }

    /// The least value that this `share` of the readings do not exceed, unless too many are unfinished to tell.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        let (value, _) = self.clone().shares().into_iter().find(|&(_, reached)| reached >= share - 1e-9)?;
        Some(value)
    }

    pub fn curve(self) -> Vec<Point> {
        let shares = self.shares();
        let Some(&(least, _)) = shares.first() else { return Vec::new() };
        let mut curve = vec![(least, 0.0)];
        let mut drawn_share = 0.0;
        for (index, &(value, share)) in shares.iter().enumerate() {
            if share >= drawn_share + RESOLUTION || index + 1 == shares.len() {
                curve.push((value, share));
                drawn_share = share;
            }
        }
        curve
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(steps: &[(f64, u64)]) -> Distribution {
        let mut distribution = Distribution::default();
        for &(value, count) in steps {
            distribution.add(value, count);
        }
        distribution
    }

    #[test]
    fn a_pooled_value_weighs_as_much_as_its_readings() {
        let distribution = of(&[(30.0, 1), (10.0, 6), (20.0, 1)]);
        assert_eq!(distribution.curve(), [(10.0, 0.0), (10.0, 0.75), (20.0, 0.875), (30.0, 1.0)]);
    }

    #[test]
    fn an_unfinished_time_leaves_its_weight_to_longer_ones() {
        let mut distribution = of(&[(10.0, 2), (30.0, 1)]);
        distribution.add_unfinished(20.0);
        assert_eq!([0.5, 0.51, 1.0].map(|share| distribution.quantile(share)), [10.0, 30.0, 30.0].map(Some));
        distribution.add_unfinished(40.0);
        assert_eq!([0.7, 0.71].map(|share| distribution.quantile(share)), [Some(30.0), None]);
    }
}
