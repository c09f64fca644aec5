//! Judging expectations.

use super::stats::quantile;
use crate::store::rows::VerdictRow;
use crate::store::{Bound, Trial};

impl Bound {
    /// How far inside the bounds `value` is; zero or less if it is not.
    fn slack(&self, value: f64) -> f64 {
        let above = self.above.map_or(f64::INFINITY, |above| value - above);
        let below = self.below.map_or(f64::INFINITY, |below| below - value);
        above.min(below)
    }

    /// The worst of `values`. An empty cell is worse than any number.
    fn worst(&self, values: impl Iterator<Item = Option<f64>>) -> Option<f64> {
        let values: Vec<f64> = values.collect::<Option<_>>()?;
        values.into_iter().min_by(|a, b| self.slack(*a).total_cmp(&self.slack(*b)))
    }

    fn value_in(&self, trial: &Trial) -> Option<f64> {
        self.worst(self.subjects.iter().map(|subject| trial.metric(subject, &self.metric)))
    }

    /// Whether every subject is within the bounds in `trial`.
    pub fn holds_in(&self, trial: &Trial) -> bool {
        self.value_in(trial).is_some_and(|value| self.slack(value) > 0.0)
    }

    /// Judges the valid trials or, if there is none, the invalid ones that ran to their end.
    pub(super) fn judge(&self, trials: &[Trial]) -> Option<VerdictRow> {
        let valid = trials.iter().any(|trial| trial.row.valid);
        let judged: Vec<&Trial> =
            trials.iter().filter(|trial| trial.row.valid == valid && !trial.row.partial).collect();
        if judged.is_empty() {
            return None;
        }
        let values: Vec<Option<f64>> = judged.iter().map(|trial| self.value_in(trial)).collect();
        // A trial without a value ranks beyond the bound.
        let empty = if self.below.is_some() { f64::INFINITY } else { f64::NEG_INFINITY };
        let mut ranked: Vec<f64> = values.iter().map(|value| value.unwrap_or(empty)).collect();
        ranked.sort_by(f64::total_cmp);
        let passes = judged.iter().filter(|trial| self.holds_in(trial)).count();
        Some(VerdictRow {
            subject: self.label.clone(),
            metric: self.metric.clone(),
            above: self.above,
            below: self.below,
            median: Some(quantile(&ranked, 0.5)).filter(|median| median.is_finite()),
            worst: self.worst(values.into_iter()),
            trials: judged.len() as u64,
            trials_passed: passes as u64,
            share_required: self.share,
            passed: passes as f64 >= self.share * judged.len() as f64 - 1e-9,
            valid,
            known: self.known.clone(),
        })
    }
}
