//! Looking for the options with which a controller does best: explore, confirm, simplify.
//!
//! Nothing here sees the scenarios or the seeds on which the outcome is judged.

mod budget;
mod prober;
mod scoring;
mod split;
mod suite;

use anyhow::Result;
use reports::store::tuning::{Setting, Stage, Tried};

use super::optimizer::{Optimizer, opening_of};
use crate::console::say;
use crate::error::bad_input;
pub use budget::Budget;
pub use prober::Prober;
use scoring::{Assessment, Scoring};
pub use split::Split;
pub use suite::{Loaded, MOST_NAMES, Scenario, Suite};

/// Every setting is explored on this one trial of each scenario, so that all meet the same luck.
const EXPLORING_TRIAL: u32 = 1;
/// Two finalists differ by at least this share of some option's range, if enough settings do.
const FINALISTS_APART: f64 = 0.1;
/// A setting is worth a judgement only if its score is above this, which is an improvement of about 1%.
const LEAST_SCORE: f64 = 0.01;
/// An option goes back to its default if the setting then keeps this share of the best score.
const KEPT_SCORE: f64 = 0.97;

/// What one of the chosen options is worth, on the scenarios that were tuned on.
pub struct Effect {
    /// The option's index among the axes.
    pub axis: usize,
    /// The factor by which the objective is better with the option than without, unless that could not be measured.
    pub factor: Option<f64>,
    /// Whether a constraint is broken without the option.
    pub keeps_a_constraint: bool,
}

/// What a tuning ends with.
pub struct Tuned {
    /// The best setting, unless none beat the untuned controller with the constraints kept.
    pub setting: Option<Setting>,
    /// For each option that the setting changes, the greatest first.
    pub effects: Vec<Effect>,
    /// Every setting, in the order tried.
    pub tried: Vec<Tried>,
}

/// A setting that has been explored.
struct Explored {
    setting: Setting,
    /// How far along each axis it lies.
    shares: Vec<f64>,
    score: f64,
}

struct Tuner<'a, 'b> {
    prober: &'a mut Prober<'b>,
    scoring: Scoring,
    tried: Vec<Tried>,
}

/// Tunes the controller of the prober's suite.
pub fn run(prober: &mut Prober<'_>, budget: &Budget, seed: u64) -> Result<Tuned> {
    let untuned = prober.suite.untuned();
    let trials: Vec<u32> = [EXPLORING_TRIAL].into_iter().chain(further_trials(budget.confirming_seeds)).collect();
    let passes = prober.measure(std::slice::from_ref(&untuned), &trials)?.remove(0);
    if let Some(problem) = passes.iter().find_map(|pass| pass.problem.as_ref()) {
        return Err(bad_input(format!("the untuned controller has no results in {problem}")));
    }
    let scoring = Scoring::new(prober.slots(), &passes)?;
    let mut tuner = Tuner { prober, scoring, tried: Vec::new() };

    let explored = tuner.explore(budget.exploring, seed)?;
    let mut tuned = Tuned { setting: None, effects: Vec::new(), tried: Vec::new() };
    if let Some(mut best) = tuner.confirm(&finalists(explored, budget.finalists), budget.confirming_seeds)? {
        tuned.effects = tuner.simplify(&mut best, budget.simplifying_seeds)?;
        tuned.setting = (best != untuned).then_some(best);
    }
    tuned.tried = tuner.tried;
    Ok(tuned)
}

/// The numbers of so many trials after the one that explores.
fn further_trials(count: usize) -> Vec<u32> {
    (EXPLORING_TRIAL + 1..).take(count).collect()
}

/// The best `count` settings. Steps from a lucky setting share its luck, so those that are far apart come first.
fn finalists(mut explored: Vec<Explored>, count: usize) -> Vec<Setting> {
    explored.sort_by(|a, b| b.score.total_cmp(&a.score));
    let mut apart: Vec<&Explored> = Vec::new();
    let mut near = Vec::new();
    for candidate in &explored {
        let is_near = |other: &&Explored| {
            other.setting == candidate.setting
                || other.shares.iter().zip(&candidate.shares).all(|(a, b)| (a - b).abs() < FINALISTS_APART)
        };
        if apart.iter().any(is_near) {
            near.push(candidate);
        } else {
            apart.push(candidate);
        }
    }
    let settings = apart.into_iter().chain(near).map(|explored| explored.setting.clone());
    let mut settings = reports::lists::distinct(settings);
    settings.truncate(count);
    settings
}

impl Tuner<'_, '_> {
    /// Runs each setting in these trials, and notes what it came to.
    fn assess(&mut self, stage: Stage, settings: &[Setting], trials: &[u32]) -> Result<Vec<Option<Assessment>>> {
        let mut assessments = Vec::new();
        for (setting, passes) in settings.iter().zip(self.prober.measure(settings, trials)?) {
            let assessment = self.scoring.assess(&passes);
            let axes = &self.prober.suite.tuning.axes;
            self.tried.push(Tried {
                stage,
                setting: setting.clone(),
                numbers: axes.iter().zip(setting).map(|(axis, value)| axis.number(value.as_ref()?)).collect(),
                seeds: trials.len(),
                outcome: assessment.clone().map(|assessment| assessment.figures),
            });
            assessments.push(assessment.ok());
        }
        Ok(assessments)
    }

    /// Tries `count` settings, and returns those that have a score.
    fn explore(&mut self, count: usize, seed: u64) -> Result<Vec<Explored>> {
        let axes = &self.prober.suite.tuning.axes.clone();
        let choices: Vec<usize> = axes.iter().map(|axis| axis.choices().len()).collect();
        let setting_at = |shares: &[f64]| -> Setting {
            axes.iter().zip(shares).map(|(axis, &share)| Some(axis.at(share))).collect()
        };
        // One setting is kept for the defaults. They may well be the only good one so far, so steps can start there.
        let mut optimizer = Optimizer::new(&choices, count - 1, opening_of(count), seed)?;
        let mut explored = Vec::new();
        if let Some(shares) = self.prober.default_shares() {
            let setting = setting_at(&shares);
            let assessment = self.assess(Stage::Explore, std::slice::from_ref(&setting), &[EXPLORING_TRIAL])?.remove(0);
            optimizer.tell(&shares, assessment.map(|assessment| assessment.score))?;
            if let Some(Assessment { score, .. }) = assessment {
                explored.push(Explored { setting, shares, score });
            }
        }
        let mut tenths_done = 0;
        loop {
            let batch = optimizer.batch()?;
            if batch.is_empty() {
                return Ok(explored);
            }
            let settings: Vec<Setting> = batch.iter().map(|proposal| setting_at(&proposal.shares)).collect();
            let assessments = self.assess(Stage::Explore, &settings, &[EXPLORING_TRIAL])?;
            for ((proposal, setting), assessment) in batch.into_iter().zip(settings).zip(assessments) {
                let score = assessment.map(|assessment| assessment.score);
                optimizer.tell(&proposal.shares, score)?;
                if let Some(score) = score {
                    explored.push(Explored { setting, shares: proposal.shares, score });
                }
            }
            if 10 * self.tried.len() / count > tenths_done {
                tenths_done = 10 * self.tried.len() / count;
                say(&format!("{} of {count} settings tried", self.tried.len()));
            }
        }
    }

    /// Runs the finalists on further seeds. Returns the best on those, if it beats the untuned controller.
    fn confirm(&mut self, finalists: &[Setting], seeds: usize) -> Result<Option<Setting>> {
        let assessments = self.assess(Stage::Confirm, finalists, &further_trials(seeds))?;
        let mut best = None;
        let mut best_score = LEAST_SCORE;
        for (setting, assessment) in finalists.iter().zip(assessments) {
            if let Some(Assessment { score, .. }) = assessment
                && score > best_score
            {
                best = Some(setting.clone());
                best_score = score;
            }
        }
        Ok(best)
    }

    /// Puts each option in turn back to its default, and leaves it there if little is lost.
    /// Returns what each of the other options is worth.
    fn simplify(&mut self, setting: &mut Setting, seeds: usize) -> Result<Vec<Effect>> {
        let trials = further_trials(seeds);
        let passes = self.prober.measure(std::slice::from_ref(setting), &trials)?;
        let Ok(mut present) = self.scoring.assess(&passes[0]) else { return Ok(Vec::new()) };
        let enough = (KEPT_SCORE * present.score).max(LEAST_SCORE);
        let mut effects = Vec::new();
        for axis in 0..setting.len() {
            let mut without = setting.clone();
            without[axis] = None;
            match self.assess(Stage::Simplify, std::slice::from_ref(&without), &trials)?.remove(0) {
                Some(plainer) if plainer.score >= enough => {
                    *setting = without;
                    present = plainer;
                }
                plainer => effects.push(Effect {
                    axis,
                    factor: plainer.map(|plainer| present.figures.improvement / plainer.figures.improvement),
                    keeps_a_constraint: plainer.is_some_and(|plainer| !plainer.figures.keeps_constraints),
                }),
            }
        }
        // The plots show the setting as it has ended.
        self.assess(Stage::Simplify, std::slice::from_ref(setting), &trials)?;
        effects.sort_by(|a, b| b.factor.unwrap_or(f64::MAX).total_cmp(&a.factor.unwrap_or(f64::MAX)));
        Ok(effects)
    }
}
