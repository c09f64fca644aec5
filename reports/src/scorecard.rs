//! A candidate against its baselines: where it is better, and where worse.
//!
//! Each comparison is a paired t-test of whether the difference is beyond the least that matters.
//! The Benjamini-Hochberg procedure keeps the expected share of false verdicts to [`FALSE_SHARE`], and
//! each interval has the level that agrees with it (Benjamini and Yekutieli, 2005).

pub mod words;

use std::collections::HashMap;

use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::answer::Answer;
use crate::metric::Measure;
use crate::rows::ScoreRow;
use crate::stats::Spread;
use crate::{CaseInfo, Evaluation, Report};

pub const FALSE_SHARE: f64 = 0.01;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// The interval lies within the least difference.
    Same,
    /// It is `same` too, but only for want of evidence.
    Unsettled,
    Better,
    Worse,
}

pub struct Score {
    pub row: ScoreRow,
    pub verdict: Verdict,
    pub measure: Measure,
    /// The indices of the candidate's case and of the baseline's.
    pub cases: [usize; 2],
    /// Whether the time that it measures never came in some trial of either.
    pub unfinished: [bool; 2],
    differences: Option<Spread>,
}

pub struct Scorecard {
    pub evaluation: Evaluation,
    pub scores: Vec<Score>,
}

impl Score {
    fn new(case: &CaseInfo, baseline: &str, cases: [usize; 2], [ours, theirs]: [&Answer; 2]) -> Self {
        let by_trial: HashMap<u32, _> = theirs.readings.iter().map(|reading| (reading.trial, reading)).collect();
        let pairs: Vec<_> = ours.readings.iter().filter_map(|our| Some([our, *by_trial.get(&our.trial)?])).collect();
        let mean = |side: usize| {
            let all = [ours, theirs][side].spread().filter(|_| pairs.is_empty());
            all.or(Spread::of(pairs.iter().map(|pair| pair[side].value).collect())).map(|spread| spread.mean)
        };
        let differences = Spread::of(pairs.iter().map(|[our, their]| our.value - their.value).collect());
        let origin = theirs.readings.first().map_or(0.0, |reading| reading.origin);
        let row = ScoreRow {
            case: case.scenario(),
            metric: ours.measure.name.clone(),
            baseline: baseline.to_owned(),
            candidate_value: mean(0),
            baseline_value: mean(1),
            difference: differences.map(|spread| spread.mean),
            least_difference: mean(1).map(|value| ours.measure.least_difference(value - origin)),
            pairs: pairs.len() as u64,
            unfinished: pairs.iter().filter(|pair| pair.iter().any(|reading| reading.unfinished)).count() as u64,
            ..ScoreRow::default()
        };
        let unfinished = [0, 1].map(|side| pairs.iter().any(|pair| pair[side].unfinished));
        Self { row, verdict: Verdict::Unsettled, measure: ours.measure.clone(), cases, unfinished, differences }
    }

    /// The mean difference, its standard error, and the distribution of their ratio.
    fn test(&self) -> Option<(f64, f64, StudentsT)> {
        let spread = self.differences?;
        Some((
            spread.mean,
            spread.stddev? / (spread.n as f64).sqrt(),
            StudentsT::new(0.0, 1.0, spread.n as f64 - 1.0).ok()?,
        ))
    }

    /// The chance of such a difference, either way, if the true one were the least that matters.
    fn chance(&self) -> Option<f64> {
        let (mean, error, student) = self.test()?;
        let beyond = mean.abs() - self.row.least_difference?;
        Some(if beyond > 0.0 { 2.0 * student.sf((beyond / error).min(1e12)) } else { 1.0 })
    }

    /// `risk` is the chance that its interval may miss.
    fn judge(&mut self, risk: f64) {
        if let Some(((mean, error, student), least)) = self.test().zip(self.row.least_difference) {
            let margin = student.inverse_cdf(1.0 - risk / 2.0) * error;
            let most = if self.measure.is_fraction() { mean.abs().max(1.0) } else { f64::MAX };
            let (low, high) = ((mean - margin).max(-most), (mean + margin).min(most));
            (self.row.ci_low, self.row.ci_high, self.row.confidence) = (Some(low), Some(high), Some(1.0 - risk));
            let rose = mean > 0.0;
            // The greater of two times is the truly greater only if the lesser has come.
            let known = !self.unfinished[usize::from(rose)];
            self.verdict = match (low > least || high < -least) && known {
                true if rose == self.measure.prefers_higher() => Verdict::Better,
                true => Verdict::Worse,
                false if low >= -least && high <= least && self.row.unfinished == 0 => Verdict::Same,
                false => Verdict::Unsettled,
            };
        }
        self.row.verdict = match self.verdict {
            Verdict::Better => "better",
            Verdict::Worse => "worse",
            Verdict::Same | Verdict::Unsettled => "same",
        }
        .to_owned();
        self.row.settled = self.verdict != Verdict::Unsettled;
    }

    /// How many times the least difference it is, at the near end of its interval.
    pub fn weight(&self) -> f64 {
        let near = self.row.ci_low.zip(self.row.ci_high).map_or(0.0, |(low, high)| low.abs().min(high.abs()));
        near / self.row.least_difference.unwrap_or(0.0).max(1e-9)
    }
}

fn judge_all(scores: &mut [Score]) {
    let mut chances: Vec<f64> = scores.iter().filter_map(Score::chance).collect();
    chances.sort_by(f64::total_cmp);
    let step = FALSE_SHARE / chances.len().max(1) as f64;
    let found = (1..=chances.len()).rfind(|&rank| chances[rank - 1] < step * rank as f64).unwrap_or(1);
    scores.iter_mut().for_each(|score| score.judge(step * found as f64));
}

impl Scorecard {
    /// `None` unless the run is an evaluation, and whole.
    pub fn of(report: &Report<'_>) -> Option<Self> {
        let manifest = &report.results.manifest;
        let evaluation = manifest.evaluation.clone().filter(|_| manifest.shard.is_none())?;
        let cases: Vec<_> = manifest.cases.iter().enumerate().filter(|(_, case)| case.baseline_for.is_none()).collect();
        let mut scores = Vec::new();
        // The candidate comes first in each scenario.
        for scenario in cases.chunk_by(|a, b| a.1.scenario() == b.1.scenario()) {
            let (ours, case) = scenario[0];
            for answer in &report.cases[ours].answers {
                scores.extend(scenario[1..].iter().filter_map(|&(theirs, other)| {
                    Some(Score::new(
                        case,
                        other.controller()?,
                        [ours, theirs],
                        [answer, report.cases[theirs].answer(&answer.measure.name)?],
                    ))
                }));
            }
        }
        judge_all(&mut scores);
        Some(Self { evaluation, scores })
    }

    /// The weightiest `worse` of each experiment, the weightiest first. One family of metrics takes more
    /// than a quarter of the places only if the others leave them.
    pub fn findings(&self, report: &Report<'_>, most: usize) -> Vec<&Score> {
        let mut worse: Vec<&Score> = self.scores.iter().filter(|score| score.verdict == Verdict::Worse).collect();
        worse.sort_by(|a, b| b.weight().total_cmp(&a.weight()));
        let mut seen = std::collections::HashSet::new();
        let experiment = |score: &Score| &report.results.manifest.cases[score.cases[0]].experiment;
        let mut found: Vec<&Score> = Vec::new();
        for places in [most.div_ceil(4), most] {
            for &score in &worse {
                let alike = found.iter().filter(|other| other.measure.kind().family == score.measure.kind().family);
                if found.len() < most && alike.count() < places && seen.insert(experiment(score)) {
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
    use crate::Trial;
    use crate::rows::FlowRow;

    /// Of completion times, where a negative one is of a download that had not finished by then.
    fn score(ours: &[f64], theirs: &[f64]) -> Score {
        score_from(0.0, ours, theirs)
    }

    fn score_from(start_s: f64, ours: &[f64], theirs: &[f64]) -> Score {
        let subjects = vec![crate::Subject::Flow(String::new())];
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
        Score::new(&case, "b", [0, 1], [&ours, &theirs])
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
        assert_eq!((late.row.least_difference, verdicts(vec![late])), (Some(0.1), vec![Verdict::Worse]));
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
