//! What changed between two runs.

use anyhow::{Result, ensure};
use serde::Serialize;

use crate::grid::{Grid, number};
use crate::stats::{Spread, margin95};
use crate::{Report, Results};

/// Columns about the host or the schedule, and not about the network.
const IGNORED: &[&str] = &[
    "start_s",
    "end_s",
    "late_p50_ms",
    "late_p99_ms",
    "late_max_ms",
    "timer_late_p99_ms",
    "backlogged_rate",
    "stray_drops",
    "cpu_steal",
    "cpu_cores",
    "stalls",
    "stalled_share",
    "stall_max_ms",
];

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
    /// What differs in how the two were run, and what could not be compared.
    pub notes: Vec<String>,
}

/// The half-width of the interval for a difference of means with unequal variances (Welch).
fn welch(a: &Spread, b: &Spread) -> Option<f64> {
    let [(va, fa), (vb, fb)] = [(a, a.stddev?), (b, b.stddev?)]
        .map(|(spread, stddev)| (stddev * stddev / spread.n as f64, (spread.n - 1) as f64));
    margin95((va + vb).sqrt(), (va + vb).powi(2) / (va * va / fa + vb * vb / fb))
}

impl Comparison {
    /// Cases are paired by name. If each run has only one, those two are paired.
    pub fn of(a: &Results, b: &Results) -> Result<Self> {
        let (first, second) = (Report::read(a)?, Report::read(b)?);
        let single = first.cases.len() == 1 && second.cases.len() == 1;
        let (mut changes, mut notes, mut paired) = (Vec::new(), Vec::new(), 0);
        for (what, x, y) in [
            ("engine", &a.manifest.engine, &b.manifest.engine),
            ("kernel", &a.manifest.kernel, &b.manifest.kernel),
            ("guest's kernel image", &a.manifest.guest_kernel, &b.manifest.guest_kernel),
            ("testbed", &a.manifest.testbed_version, &b.manifest.testbed_version),
        ] {
            notes.extend(
                (x != y && !x.is_empty() && !y.is_empty()).then(|| format!("the {what} differs: {x} in A, {y} in B")),
            );
        }
        for (case, before) in first.cases() {
            let Some((_, after)) = second.cases().find(|(other, _)| single || other.name == case.name) else {
                continue;
            };
            paired += 1;
            notes.extend((before.invalid + after.invalid > 0).then(|| {
                format!("{}: {} invalid trials of A and {} of B are left out", case.name, before.invalid, after.invalid)
            }));
            let only = |side, here: &crate::summary::CaseSummary, there: &crate::summary::CaseSummary| {
                let unmatched = here.metrics.iter().filter(|metric| {
                    !IGNORED.contains(&metric.name) && there.spread(&metric.subject, metric.name).is_none()
                });
                let names: Vec<String> =
                    unmatched.take(6).map(|metric| format!("{} {}", metric.subject, metric.name)).collect();
                (!names.is_empty()).then(|| format!("{}: only {side} has values for {}", case.name, names.join(", ")))
            };
            notes.extend(only("A", before, after).into_iter().chain(only("B", after, before)));
            for metric in before.metrics.iter().filter(|metric| !IGNORED.contains(&metric.name)) {
                let Some(other) = after.spread(&metric.subject, metric.name) else { continue };
                let change = other.mean - metric.spread.mean;
                // The mean of only the trials that finished says nothing of those that did not.
                let lacking = (before.valid() - metric.spread.n, after.valid() - other.n);
                notes.extend((lacking != (0, 0)).then(|| {
                    format!(
                        "{}: {} {} is not judged, since {} valid trials of A and {} of B have no value",
                        case.name, metric.subject, metric.name, lacking.0, lacking.1
                    )
                }));
                let margin = welch(&metric.spread, other).filter(|_| lacking == (0, 0));
                let interval = margin.map(|margin| (change - margin, change + margin));
                let beyond_noise = interval.is_some_and(|(low, high)| low > 0.0 || high < 0.0);
                changes.push(Change {
                    case: case.name.clone(),
                    subject: metric.subject.to_string(),
                    metric: metric.name,
                    a: metric.spread.mean,
                    b: other.mean,
                    trials: (metric.spread.n, other.n),
                    interval,
                    beyond_noise,
                });
            }
        }
        ensure!(paired > 0, "{} and {} have no case in common", a.folder.path().display(), b.folder.path().display());
        let unpaired = first.cases.len() + second.cases.len() - 2 * paired;
        notes.extend((unpaired > 0).then(|| format!("{unpaired} cases are in only one of the runs")));
        notes.extend(changes.iter().any(|change| change.trials.0.min(change.trials.1) < 2).then(|| {
            "telling a change from noise takes at least two valid trials on each side; use --repeat".to_owned()
        }));
        Ok(Self { changes, notes })
    }

    pub fn to_text(&self) -> String {
        let mut text = String::new();
        for changes in self.changes.chunk_by(|a, b| a.case == b.case) {
            let mut grid = Grid::new(&["", "subject", "metric"], &["A", "B", "change", "%", "95% interval", "trials"]);
            for change in changes.iter().filter(|change| change.a != 0.0 || change.b != 0.0) {
                let difference = change.b - change.a;
                grid.rows.push(vec![
                    if change.beyond_noise { "*" } else { "" }.to_owned(),
                    change.subject.clone(),
                    change.metric.to_owned(),
                    number(Some(change.a)),
                    number(Some(change.b)),
                    number(Some(difference)),
                    if change.a == 0.0 { number(None) } else { format!("{:+.1}", difference / change.a.abs() * 100.0) },
                    change
                        .interval
                        .map_or(number(None), |(low, high)| format!("{} to {}", number(Some(low)), number(Some(high)))),
                    format!("{}, {}", change.trials.0, change.trials.1),
                ]);
            }
            text += &format!("{}\n{}\n", changes[0].case, grid.to_text(usize::MAX));
        }
        text.extend(self.notes.iter().map(|note| format!("note: {note}\n")));
        let marked = self.changes.iter().filter(|change| change.beyond_noise).count();
        text + &format!(
            "{marked} of {} changes are beyond noise (*). By chance alone, about one in twenty would be.\n",
            self.changes.len()
        )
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
