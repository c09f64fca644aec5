//! A candidate against its baselines: where it is better, and where worse.
//!
//! Each comparison is a paired t-test of whether the difference is beyond the least that matters.
//! The Benjamini-Hochberg procedure keeps the expected share of false verdicts to [`FALSE_SHARE`], and
//! each interval has the level that agrees with it (Benjamini and Yekutieli, 2005).

use std::collections::{HashMap, HashSet};

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::answer::Answer;
use super::measure::Reading;
use super::stats::Spread;
use super::summary::CaseSummary;
use crate::store::metric::Family;
use crate::store::rows::ScoreRow;
use crate::store::{CaseInfo, Evaluation, Manifest, Measure};

/// The expected share of false verdicts in a scorecard.
pub const FALSE_SHARE: f64 = 0.01;
/// The most findings that a report puts into words.
pub const FINDINGS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// The interval lies within the least difference.
    Same,
    /// The evidence shows neither a difference nor that there is none. `scorecard.csv` writes this as `same` too.
    Unsettled,
    Better,
    Worse,
}

/// A value for each side of a comparison.
#[derive(Clone, Copy)]
pub struct Sides<T> {
    pub candidate: T,
    pub baseline: T,
}

/// One measure of one scenario, of the candidate against one baseline.
pub struct Score {
    pub row: ScoreRow,
    pub verdict: Verdict,
    pub measure: Measure,
    /// The index of each side's case in the manifest.
    pub cases: Sides<usize>,
    /// For each side, whether the time that is measured never came in some trial.
    pub unfinished: Sides<bool>,
    /// The candidate's value less the baseline's, over the paired trials.
    differences: Option<Spread>,
}

pub struct Scorecard {
    pub evaluation: Evaluation,
    pub scores: Vec<Score>,
}

/// A paired t-test.
struct TTest {
    mean_difference: f64,
    standard_error: f64,
    /// The distribution of the mean difference over its standard error.
    distribution: StudentsT,
}

/// The readings of the trials that both sides have.
fn paired_readings(answers: Sides<&Answer>) -> Vec<Sides<Reading>> {
    let by_trial: HashMap<u32, Reading> =
        answers.baseline.readings.iter().map(|reading| (reading.trial, *reading)).collect();
    let mut pairs = Vec::new();
    for &candidate in &answers.candidate.readings {
        if let Some(&baseline) = by_trial.get(&candidate.trial) {
            pairs.push(Sides { candidate, baseline });
        }
    }
    pairs
}

/// One side's mean over its `paired` values or, if no trials are paired, over all of its own.
fn side_mean(answer: &Answer, paired: Vec<f64>) -> Option<f64> {
    let spread = if paired.is_empty() { answer.spread() } else { Spread::of(paired) };
    spread.map(|spread| spread.mean)
}

impl Score {
    fn new(case: &CaseInfo, baseline: &str, cases: Sides<usize>, answers: Sides<&Answer>) -> Self {
        let measure = answers.candidate.measure.clone();
        let pairs = paired_readings(answers);
        let candidate_value = side_mean(answers.candidate, pairs.iter().map(|pair| pair.candidate.value).collect());
        let baseline_value = side_mean(answers.baseline, pairs.iter().map(|pair| pair.baseline.value).collect());
        let differences = Spread::of(pairs.iter().map(|pair| pair.candidate.value - pair.baseline.value).collect());
        let origin = answers.baseline.readings.first().map_or(0.0, |reading| reading.origin);
        let unfinished_pairs = pairs.iter().filter(|pair| pair.candidate.unfinished || pair.baseline.unfinished);
        let row = ScoreRow {
            case: case.scenario(),
            metric: measure.name.clone(),
            baseline: baseline.to_owned(),
            candidate_value,
            baseline_value,
            difference: differences.map(|spread| spread.mean),
            least_difference: baseline_value.map(|value| measure.least_difference(value - origin)),
            pairs: pairs.len() as u64,
            unfinished: unfinished_pairs.count() as u64,
            ..ScoreRow::default()
        };
        let unfinished = Sides {
            candidate: pairs.iter().any(|pair| pair.candidate.unfinished),
            baseline: pairs.iter().any(|pair| pair.baseline.unfinished),
        };
        Self { row, verdict: Verdict::Unsettled, measure, cases, unfinished, differences }
    }

    pub fn family(&self) -> Family {
        self.measure.metric().family
    }

    /// `None` with fewer than two pairs.
    fn t_test(&self) -> Option<TTest> {
        let spread = self.differences?;
        Some(TTest {
            mean_difference: spread.mean,
            standard_error: spread.stddev? / (spread.n as f64).sqrt(),
            distribution: StudentsT::new(0.0, 1.0, spread.n as f64 - 1.0).ok()?,
        })
    }

    /// The chance of a difference as great as the one seen, either way, if the true one were the least that matters.
    fn p_value(&self) -> Option<f64> {
        let test = self.t_test()?;
        let beyond = test.mean_difference.abs() - self.row.least_difference?;
        Some(if beyond > 0.0 { 2.0 * test.distribution.sf((beyond / test.standard_error).min(1e12)) } else { 1.0 })
    }

    /// Sets the interval and the verdict. `risk` is the chance that the interval may miss the true difference.
    fn judge(&mut self, risk: f64) {
        if let Some(test) = self.t_test()
            && let Some(least) = self.row.least_difference
        {
            let mean = test.mean_difference;
            let margin = test.distribution.inverse_cdf(1.0 - risk / 2.0) * test.standard_error;
            let most = if self.measure.metric().is_fraction() { mean.abs().max(1.0) } else { f64::MAX };
            let low = (mean - margin).max(-most);
            let high = (mean + margin).min(most);
            self.row.ci_low = Some(low);
            self.row.ci_high = Some(high);
            self.row.confidence = Some(1.0 - risk);
            let rose = mean > 0.0;
            // The greater of two times is the truly greater only if the lesser has come.
            let lesser_is_unfinished = if rose { self.unfinished.baseline } else { self.unfinished.candidate };
            let differs = (low > least || high < -least) && !lesser_is_unfinished;
            self.verdict = if differs && rose == self.measure.prefers_higher() {
                Verdict::Better
            } else if differs {
                Verdict::Worse
            } else if low >= -least && high <= least && self.row.unfinished == 0 {
                Verdict::Same
            } else {
                Verdict::Unsettled
            };
        }
        let word = match self.verdict {
            Verdict::Better => "better",
            Verdict::Worse => "worse",
            Verdict::Same | Verdict::Unsettled => "same",
        };
        self.row.verdict = word.to_owned();
        self.row.settled = self.verdict != Verdict::Unsettled;
    }

    /// The end of the interval that is nearer to zero, as a multiple of the least difference.
    fn weight(&self) -> f64 {
        let near = match (self.row.ci_low, self.row.ci_high) {
            (Some(low), Some(high)) => low.abs().min(high.abs()),
            _ => 0.0,
        };
        near / self.row.least_difference.unwrap_or(0.0).max(1e-9)
    }
}

/// Judges every score at the level that the Benjamini-Hochberg procedure gives for them together.
fn judge_all(scores: &mut [Score]) {
    let mut p_values: Vec<f64> = scores.iter().filter_map(Score::p_value).collect();
    p_values.sort_by(f64::total_cmp);
    let step = FALSE_SHARE / p_values.len().max(1) as f64;
    let discoveries = (1..=p_values.len()).rfind(|&rank| p_values[rank - 1] < step * rank as f64).unwrap_or(1);
    for score in scores {
        score.judge(step * discoveries as f64);
    }
}

impl Scorecard {
    /// Scores a run, from a summary for each of its cases. `None` unless the run is an evaluation, and not a shard.
    pub fn of(manifest: &Manifest, summaries: &[CaseSummary]) -> Option<Self> {
        if manifest.shard.is_some() {
            return None;
        }
        let evaluation = manifest.evaluation.clone()?;
        let cases = &manifest.cases;
        let scored: Vec<usize> = (0..cases.len()).filter(|&index| cases[index].baseline_for.is_none()).collect();
        let mut scores = Vec::new();
        for scenario in scored.chunk_by(|&a, &b| cases[a].scenario() == cases[b].scenario()) {
            // The candidate comes first in each scenario.
            let candidate = scenario[0];
            for ours in &summaries[candidate].answers {
                for &baseline in &scenario[1..] {
                    let Some(controller) = cases[baseline].controller() else { continue };
                    let Some(theirs) = summaries[baseline].answer(&ours.measure.name) else { continue };
                    let answers = Sides { candidate: ours, baseline: theirs };
                    scores.push(Score::new(&cases[candidate], controller, Sides { candidate, baseline }, answers));
                }
            }
        }
        judge_all(&mut scores);
        Some(Self { evaluation, scores })
    }

    /// The weightiest `worse` of each experiment, the weightiest first, and [`FINDINGS`] at most. One family of
    /// metrics takes more than a quarter of the places only if the others leave them.
    pub fn findings(&self, manifest: &Manifest) -> Vec<&Score> {
        let mut worse: Vec<&Score> = self.scores.iter().filter(|score| score.verdict == Verdict::Worse).collect();
        worse.sort_by(|a, b| b.weight().total_cmp(&a.weight()));
        let mut experiments = HashSet::new();
        let mut found: Vec<&Score> = Vec::new();
        for places_per_family in [FINDINGS.div_ceil(4), FINDINGS] {
            for &score in &worse {
                let experiment = &manifest.cases[score.cases.candidate].experiment;
                let in_family = found.iter().filter(|other| other.family() == score.family()).count();
                if found.len() < FINDINGS && in_family < places_per_family && !experiments.contains(experiment) {
                    experiments.insert(experiment);
                    found.push(score);
                }
            }
        }
        found.sort_by(|a, b| b.weight().total_cmp(&a.weight()));
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::rows::FlowRow;
    use crate::store::{Subject, Trial};

    /// Scores completion times. A negative time is of a download that had not finished by then.
    fn score(ours: &[f64], theirs: &[f64]) -> Score {
        score_from(0.0, ours, theirs)
    }

    fn score_from(start_s: f64, ours: &[f64], theirs: &[f64]) -> Score {
        let subjects = vec![Subject::Flow(String::new())];
        let measures = vec![Measure { column: "completion_s".to_owned(), subjects, ..Measure::default() }];
        let case = CaseInfo { measures, ..CaseInfo::default() };
        let [ours, theirs] = [ours, theirs].map(|times| {
            let row = |&time: &f64| FlowRow {
                completion_s: (time > 0.0).then_some(time),
                start_s,
                end_s: time.abs(),
                ..FlowRow::default()
            };
            let trials: Vec<Trial> = (1..)
                .zip(times)
                .map(|(number, time)| Trial { number, flows: vec![row(time)], ..Trial::default() })
                .collect();
            Answer::all(&case, &trials.iter().collect::<Vec<_>>()).remove(0)
        });
        Score::new(&case, "b", Sides { candidate: 0, baseline: 1 }, Sides { candidate: &ours, baseline: &theirs })
    }

    fn verdicts(mut scores: Vec<Score>) -> Vec<Verdict> {
        judge_all(&mut scores);
        scores.iter().map(|score| score.verdict).collect()
    }

    #[test]
    fn differences_are_paired_and_must_pass_the_least_that_matters() {
        let theirs = [5.0, 10.0, 15.0];
        let mut alone = [score(&[7.9, 13.0, 18.1], &theirs)];
        judge_all(&mut alone);
        // Student's t for 99% and two degrees of freedom is 9.925, and the standard error 0.1 / √3.
        assert!((alone[0].row.ci_low.unwrap() - (3.0 - 9.925 * 0.1 / 3f64.sqrt())).abs() < 1e-3);
        assert_eq!((alone[0].verdict, alone[0].row.least_difference), (Verdict::Worse, Some(0.5)));

        let others = [[4.0, 9.0, 14.0], [5.4, 10.4, 15.4], [15.0, 10.0, 11.0]];
        assert_eq!(
            verdicts(others.iter().map(|ours| score(ours, &theirs)).collect()),
            [Verdict::Better, Verdict::Same, Verdict::Unsettled]
        );
        assert_eq!(verdicts(vec![score(&[99.0], &[1.0])]), [Verdict::Unsettled]);
    }

    #[test]
    fn a_late_start_does_not_make_a_slower_download_the_same() {
        let late = score_from(100.0, &[104.0; 3], &[102.0; 3]);
        assert_eq!(late.row.least_difference, Some(0.1));
        assert_eq!(verdicts(vec![late]), [Verdict::Worse]);
    }

    #[test]
    fn a_verdict_takes_more_evidence_among_many_comparisons() {
        let doubtful = || score(&[12.7, 13.0, 13.3], &[10.0; 3]);
        assert_eq!(verdicts(vec![doubtful()])[0], Verdict::Worse);
        let nulls = (0..100).map(|_| score(&[10.0, 10.1, 9.9], &[10.0; 3]));
        assert_eq!(verdicts([doubtful()].into_iter().chain(nulls).collect())[0], Verdict::Unsettled);
    }

    #[test]
    fn not_finishing_is_worse_than_finishing_sooner_and_says_nothing_against_not_finishing() {
        let scores = vec![score(&[-30.0; 3], &[5.0; 3]), score(&[-30.0; 3], &[-30.0; 3]), score(&[-3.0; 3], &[5.0; 3])];
        assert_eq!(verdicts(scores), [Verdict::Worse, Verdict::Unsettled, Verdict::Unsettled]);
    }
}
