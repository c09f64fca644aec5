//! What changed between two runs.

use anyhow::{Result, ensure};
use serde::Serialize;

use super::report::Report;
use super::stats::{Spread, margin95};
use super::summary::{CaseSummary, Statistic};
use crate::store::{CaseInfo, Manifest, Results};

/// The most metrics that a note names.
const MOST_NAMED: usize = 6;

/// One metric's mean in each run.
#[derive(Clone, Debug, Serialize)]
pub struct Change {
    pub case: String,
    pub subject: String,
    pub metric: &'static str,
    pub a: f64,
    pub b: f64,
    pub trials: (usize, usize),
    /// The 95% confidence interval of `b - a`. It takes two trials on each side.
    pub interval: Option<(f64, f64)>,
    pub beyond_noise: bool,
}

#[derive(Clone, Debug, Serialize)]
pub struct Comparison {
    pub changes: Vec<Change>,
    /// What differs in how the two runs were made, and what could not be compared.
    pub notes: Vec<String>,
}

/// The half-width of the interval for a difference of means with unequal variances (Welch).
fn welch(a: &Spread, b: &Spread) -> Option<f64> {
    let variance_of_mean = |spread: &Spread| spread.stddev.map(|stddev| stddev * stddev / spread.n as f64);
    let variance_a = variance_of_mean(a)?;
    let variance_b = variance_of_mean(b)?;
    let variance = variance_a + variance_b;
    let freedom =
        variance.powi(2) / (variance_a * variance_a / (a.n - 1) as f64 + variance_b * variance_b / (b.n - 1) as f64);
    margin95(variance.sqrt(), freedom)
}

/// The statistics that are about the network, and not about the host or the schedule.
fn compared(summary: &CaseSummary) -> impl Iterator<Item = &Statistic> {
    summary.statistics.iter().filter(|statistic| statistic.is_compared)
}

/// What a case is paired by. The candidates of two evaluations are paired whatever they are called.
fn shared_name(manifest: &Manifest, case: &CaseInfo) -> String {
    let candidate = manifest.evaluation.as_ref().map(|evaluation| evaluation.candidate.as_str());
    let is_candidate = candidate.is_some() && case.controller() == candidate && case.baseline_for.is_none();
    if is_candidate { case.scenario() } else { case.label() }
}

impl Comparison {
    /// Compares two runs. Cases are paired by name. If each run has only one case, those two are paired.
    pub fn of(a: &Results, b: &Results) -> Result<Self> {
        let report_a = Report::read(a)?;
        let report_b = Report::read(b)?;
        let one_case_each = report_a.summaries.len() == 1 && report_b.summaries.len() == 1;
        let mut comparison = Self { changes: Vec::new(), notes: Vec::new() };
        comparison.note_setups(&a.manifest, &b.manifest);
        let mut paired = 0;
        for case in report_a.cases() {
            let name = shared_name(&a.manifest, case.info);
            let mut others = report_b.cases();
            if let Some(other) = others.find(|other| one_case_each || shared_name(&b.manifest, other.info) == name) {
                comparison.add_case(&case.info.name, case.summary, other.summary);
                paired += 1;
            }
        }
        ensure!(paired > 0, "{} and {} have no case in common", a.folder.path().display(), b.folder.path().display());
        let unpaired = report_a.summaries.len() + report_b.summaries.len() - 2 * paired;
        if unpaired > 0 {
            comparison.notes.push(format!("cases that only one run has are left out: {unpaired}"));
        }
        if comparison.changes.iter().any(|change| change.trials.0 < 2 || change.trials.1 < 2) {
            let note = "telling a change from noise takes at least two valid trials on each side; use --repeat";
            comparison.notes.push(note.to_owned());
        }
        Ok(comparison)
    }

    /// Notes what differs in how the two runs were made.
    fn note_setups(&mut self, a: &Manifest, b: &Manifest) {
        let mut note = |what: &str, in_a: &str, in_b: &str| {
            if in_a != in_b && !in_a.is_empty() && !in_b.is_empty() {
                self.notes.push(format!("the {what} differs: {in_a} in A, {in_b} in B"));
            }
        };
        note("engine", &a.engine, &b.engine);
        note("kernel", &a.kernel, &b.kernel);
        note("guest's kernel image", &a.guest_kernel, &b.guest_kernel);
        note("testbed", &a.testbed_version, &b.testbed_version);
    }

    fn add_case(&mut self, case: &str, a: &CaseSummary, b: &CaseSummary) {
        if a.invalid + b.invalid > 0 {
            self.notes.push(format!("{case}: {} invalid trials of A and {} of B are left out", a.invalid, b.invalid));
        }
        self.note_unmatched(case, "A", a, b);
        self.note_unmatched(case, "B", b, a);
        for Statistic { subject, name, spread: in_a, .. } in compared(a) {
            let Some(in_b) = b.spread(subject, name) else { continue };
            let missing_a = a.valid() - in_a.n;
            let missing_b = b.valid() - in_b.n;
            // The mean of only the trials that finished says nothing of those that did not.
            let interval = if missing_a > 0 || missing_b > 0 {
                self.notes.push(format!(
                    "{case}: {subject} {name} is not judged, since {missing_a} valid trials of A and {missing_b} of B have no value"
                ));
                None
            } else {
                let change = in_b.mean - in_a.mean;
                welch(in_a, in_b).map(|margin| (change - margin, change + margin))
            };
            self.changes.push(Change {
                case: case.to_owned(),
                subject: subject.to_string(),
                metric: name,
                a: in_a.mean,
                b: in_b.mean,
                trials: (in_a.n, in_b.n),
                interval,
                beyond_noise: interval.is_some_and(|(low, high)| low > 0.0 || high < 0.0),
            });
        }
    }

    /// Notes the metrics that have values `here`, in the run called `side`, and none `there`.
    fn note_unmatched(&mut self, case: &str, side: &str, here: &CaseSummary, there: &CaseSummary) {
        let names: Vec<String> = compared(here)
            .filter(|statistic| there.spread(&statistic.subject, statistic.name).is_none())
            .take(MOST_NAMED)
            .map(|statistic| format!("{} {}", statistic.subject, statistic.name))
            .collect();
        if !names.is_empty() {
            self.notes.push(format!("{case}: only {side} has values for {}", names.join(", ")));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn welchs_interval_has_the_degrees_of_freedom_of_its_formula() {
        let of = |values: &[f64]| Spread::of(values.to_vec()).unwrap();
        // Both means have a variance of 1, from 2 and 4 values: 2² / (1/1 + 1/3) is 3 degrees of
        // freedom, for which Student's table has 3.182.
        let spread = 3f64.sqrt();
        let margin = welch(&of(&[0.0, 2.0]), &of(&[-spread, -spread, spread, spread])).unwrap();
        assert!((margin - 3.182 * 2f64.sqrt()).abs() < 1e-3, "{margin}");
        assert_eq!(welch(&of(&[1.0]), &of(&[1.0, 2.0])), None);
    }
}
