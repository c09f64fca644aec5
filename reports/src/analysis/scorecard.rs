//! A candidate against its baselines: where it is better, and where worse.

use std::collections::HashSet;

use anyhow::Result;

use super::difference::{FEWEST_PAIRS, Sides};
use super::scenario::Scenario;
use super::score::{Outcome, Score};
use super::side::Side;
use crate::store::{CaseInfo, Evaluation, Results};

/// The most findings that a report puts into words.
pub const FINDINGS: usize = 8;

pub struct Scorecard {
    pub(crate) evaluation: Evaluation,
    pub(crate) scores: Vec<Score>,
    /// Whether some scenario has not had all the trials that its comparisons call for.
    pub(crate) is_due_more: bool,
}

impl Scorecard {
    /// Scores a run. `None` unless it is an evaluation, and not a shard.
    pub(super) fn of(results: &Results) -> Result<Option<Self>> {
        match &results.manifest.evaluation {
            Some(evaluation) if results.manifest.shard.is_none() => Self::read(results, evaluation).map(Some),
            _ => Ok(None),
        }
    }

    fn read(results: &Results, evaluation: &Evaluation) -> Result<Self> {
        let mut card = Self { evaluation: evaluation.clone(), scores: Vec::new(), is_due_more: false };
        for groups in results.manifest.scenarios() {
            let scenario = Scenario::read(results, &groups)?;
            card.is_due_more |= !scenario.more_trials(evaluation).is_empty();
            card.scores.extend(scenario.scores);
        }
        Ok(card)
    }

    /// Scores the run `after` as a candidate, against the run `before`.
    ///
    /// Cases are paired by their scenarios. If each run has only one, those two are paired.
    pub fn between(before: &Results, after: &Results) -> Result<Self> {
        let name = |results: &Results| results.folder.path().display().to_string();
        let evaluation = Evaluation { candidate: name(after), baselines: vec![name(before)], ..Evaluation::default() };
        let ours = after.manifest.judged_cases();
        let theirs = before.manifest.judged_cases();
        let scenarios: Vec<String> = theirs.iter().map(|cases| before.manifest.cases[cases.start].scenario()).collect();
        let one_each = ours.len() == 1 && theirs.len() == 1;
        let mut scores = Vec::new();
        for cases in ours {
            let scenario = after.manifest.cases[cases.start].scenario();
            let Some(at) = scenarios.iter().position(|other| one_each || *other == scenario) else { continue };
            let sides =
                Sides { candidate: &Side::read(after, cases)?, baseline: &Side::read(before, theirs[at].clone())? };
            scores.extend(score_runs(sides, &evaluation.baselines[0]));
        }
        Ok(Self { evaluation, scores, is_due_more: false })
    }

    /// How many comparisons have this outcome.
    pub fn count(&self, outcome: Outcome) -> usize {
        self.scores.iter().filter(|score| score.outcome == outcome).count()
    }

    /// Why the scorecard could miss any regression, however great, if it could.
    pub fn blind_spot(&self) -> Option<String> {
        if self.scores.is_empty() {
            return Some("nothing could be compared".to_owned());
        }
        let score = self.scores.iter().find(|score| score.trials < FEWEST_PAIRS)?;
        Some(format!(
            "a verdict takes {FEWEST_PAIRS} pairs of valid trials, and {} has {} against {}",
            score.row.case, score.trials, score.row.baseline
        ))
    }

    /// The comparisons that have this outcome, the weightiest first.
    pub(crate) fn ranked(&self, outcome: Outcome) -> Vec<&Score> {
        let mut scores: Vec<&Score> = self.scores.iter().filter(|score| score.outcome == outcome).collect();
        scores.sort_by(|a, b| b.weight().total_cmp(&a.weight()));
        scores
    }

    /// The weightiest `worse` of each experiment, the weightiest first, and [`FINDINGS`] at most. One family of
    /// metrics takes more than a quarter of the places only if the others leave them.
    pub(crate) fn findings(&self, cases: &[CaseInfo]) -> Vec<&Score> {
        let worse = self.ranked(Outcome::Worse);
        let mut experiments = HashSet::new();
        let mut found: Vec<&Score> = Vec::new();
        for places_per_family in [FINDINGS.div_ceil(4), FINDINGS] {
            for &score in &worse {
                let experiment = &cases[score.cases.candidate].experiment;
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

/// The measures of one case in two runs. Trials are paired by their seeds if most have a partner, or else in order.
fn score_runs(sides: Sides<&Side<'_>>, label: &str) -> Vec<Score> {
    let by_seed = sides.pairs_by_seed();
    let by_number = sides.pairs_by_number();
    let trials = if 2 * by_seed.len() > by_number.len() { by_seed } else { by_number };
    // A download that no longer finishes has a completion time only in the earlier run.
    let mut measures = sides.candidate.measures();
    for measure in sides.baseline.measures() {
        if !measures.iter().any(|other| other.name == measure.name) {
            measures.push(measure);
        }
    }
    measures.iter().map(|measure| Score::new(measure, sides, &trials, label)).collect()
}
