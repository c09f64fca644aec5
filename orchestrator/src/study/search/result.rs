//! What a search ends with, and whether that is a finding.

use reports::analysis::stats::Spread;
use reports::store::Measure;

use super::objective::Goal;

/// A ratio to a baseline must differ from the typical ratio by this share to be a finding.
const LEAST_RATIO: f64 = 0.05;

/// The worst point that a search found.
pub struct SearchResult {
    /// A value for each axis.
    pub point: Vec<String>,
    /// The first of the fresh seeds, which had no part in choosing the point.
    pub seed: u64,
    /// The point's values on the fresh seeds.
    pub values: Option<Spread>,
    /// The median value of the points that were spread evenly.
    pub typical: f64,
}

impl SearchResult {
    /// Whether the point's values are beyond the typical value, by a difference that matters for `measure`.
    pub fn is_finding(&self, goal: Goal, measure: &Measure) -> bool {
        self.is_beyond_typical(goal, measure.least_difference(self.typical))
    }

    /// Whether the point's ratios to a baseline are beyond the typical ratio, by a difference that matters.
    pub fn is_finding_against_baseline(&self, goal: Goal) -> bool {
        self.is_beyond_typical(goal, LEAST_RATIO * self.typical)
    }

    /// Whether the mean's whole 95% interval, or each of five or more values, passes the typical value by over `least`.
    fn is_beyond_typical(&self, goal: Goal, least: f64) -> bool {
        let Some(values) = self.values else { return false };
        let Some(margin) = values.margin95() else { return false };
        let lead = |value: f64| goal.score(value - self.typical);
        let interval_is_beyond = lead(values.mean) - margin > least;
        let all_are_beyond = lead(values.min) > least && lead(values.max) > least;
        // Five values that are all beyond the median would be so by chance once in 32 times.
        interval_is_beyond || (all_are_beyond && values.n >= 5)
    }
}
