//! A cumulative distribution, pooled from the steps of several flows and trials.

use super::axis::{Axis, Scale};
use super::figure::Point;

/// A curve has a point for about each this share of the readings, however many steps it is pooled from.
const RESOLUTION: f64 = 0.001;

/// Values, each with the count of the readings that it stands for.
#[derive(Clone, Default)]
pub struct Distribution(Vec<(f64, u64)>);

impl Distribution {
    /// The y axis of a plot of distributions of these `readings`.
    pub fn axis(readings: &str) -> Axis {
        Axis::new(format!("Share of {readings} at or below"), Scale::UpTo(1.02))
    }

    pub fn add(&mut self, value: f64, count: u64) {
        self.0.push((value, count));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Each value with the share of the readings that are at or below it.
    pub fn curve(mut self) -> Vec<Point> {
        self.0.sort_by(|(a, _), (b, _)| a.total_cmp(b));
        let total: u64 = self.0.iter().map(|(_, count)| count).sum();
        let Some(&(least, _)) = self.0.first() else { return Vec::new() };
        let mut curve = vec![(least, 0.0)];
        let mut counted = 0;
        let mut drawn_share = 0.0;
        for (value, count) in self.0 {
            counted += count;
            let share = counted as f64 / total as f64;
            if share >= drawn_share + RESOLUTION || counted == total {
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

    #[test]
    fn a_pooled_value_weighs_as_much_as_its_readings() {
        let distribution = Distribution(vec![(30.0, 1), (10.0, 6), (20.0, 1)]);
        assert_eq!(distribution.curve(), [(10.0, 0.0), (10.0, 0.75), (20.0, 0.875), (30.0, 1.0)]);
    }
}
