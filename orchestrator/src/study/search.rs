//! Looking for the point of a space at which a metric is at its worst: explore, confirm, simplify.

mod budget;
mod objective;
mod prober;
mod result;

use anyhow::Result;
use reports::analysis::stats::Spread;
use reports::store::exploration::Stage;

use super::optimizer::{Optimizer, Strategy, by_median};
use crate::error::bad_input;
pub use budget::Budget;
use budget::{CONFIRMING_SEEDS, SIMPLIFYING_SEEDS};
pub use objective::{BoundaryCases, Goal, Objective};
pub use prober::Prober;
use prober::{Request, SeededPoint};
pub use result::SearchResult;

/// A plainer point must keep this share of the best point's lead over the typical value.
const KEPT_LEAD: f64 = 0.9;
/// The score of a seed without a value, which is far less than that of any seed with one.
const NO_SCORE: f64 = -1e300;
/// The seeds of each stage start this far apart.
const SEED_STRIDE: u64 = 1_000_000;

/// One of the best points, with its score on each of the seeds that confirm it.
struct Finalist {
    point: Vec<String>,
    scores: Vec<f64>,
}

impl Finalist {
    fn median_score(&self) -> f64 {
        Spread::of(self.scores.clone()).map_or(f64::MIN, |spread| spread.median)
    }
}

struct Search<'a, 'b> {
    prober: &'a mut Prober<'b>,
    goal: Goal,
    seed: u64,
}

/// Searches the prober's space. Every probe is in the prober's log afterwards.
pub fn run(prober: &mut Prober<'_>, budget: &Budget) -> Result<SearchResult> {
    let mut search = Search { goal: prober.objective.goal, seed: prober.space.seed(), prober };
    search.explore(budget.exploring)?;
    let typical = search.typical_value()?;
    let best = search.confirm(budget.finalists)?;
    // Some of the probes for simplifying are kept, to measure the best point itself if its plainer form fails.
    let probes = budget.simplifying.saturating_sub(budget.final_seeds);
    let mut point = best.point.clone();
    if let Some(enough) = search.least_plain_score(&best, typical) {
        let plainer = search.simplify(point.clone(), enough, probes)?;
        if plainer != point && search.holds_on_fresh_seeds(&plainer, enough, budget.final_seeds)? {
            point = plainer;
        }
    }
    let values = search.values(Stage::Final, &point, budget.final_seeds)?;
    Ok(SearchResult {
        point,
        seed: search.first_seed(Stage::Final),
        values: Spread::of(values.into_iter().flatten().collect()),
        typical,
    })
}

impl Search<'_, '_> {
    fn first_seed(&self, stage: Stage) -> u64 {
        let strides = match stage {
            Stage::Final => 2,
            Stage::Confirm | Stage::Simplify => 1,
            _ => 0,
        };
        self.seed + SEED_STRIDE * strides
    }

    /// Tries this many points. Each has a seed of its own, so that the search does not just find one seed's luck.
    fn explore(&mut self, points: usize) -> Result<()> {
        let choices: Vec<usize> = self.prober.space.axes.iter().map(|axis| axis.choices().len()).collect();
        let mut optimizer = Optimizer::new(&choices, points, self.prober.log.opening, self.seed)?;
        let mut seed = self.seed;
        loop {
            let batch = optimizer.batch()?;
            if batch.is_empty() {
                return Ok(());
            }
            let mut requests = Vec::new();
            for proposal in &batch {
                let stage = if proposal.strategy == Strategy::Spread { Stage::Spread } else { Stage::Aimed };
                requests.push(Request { stage, at: SeededPoint { point: self.point_at(&proposal.shares), seed } });
                seed += 1;
            }
            let values = self.prober.measure(&requests)?;
            for (proposal, value) in batch.iter().zip(values) {
                optimizer.tell(&proposal.shares, value.map(|value| self.goal.score(value)))?;
            }
        }
    }

    /// The point of the space that lies these shares of the way along its axes.
    fn point_at(&self, shares: &[f64]) -> Vec<String> {
        self.prober.space.axes.iter().zip(shares).map(|(axis, &share)| axis.at(share)).collect()
    }

    /// The median value of the points that were spread evenly.
    fn typical_value(&self) -> Result<f64> {
        let probes = &self.prober.log.probes;
        let values = probes.iter().filter(|probe| probe.stage == Stage::Spread).filter_map(|probe| probe.value);
        match Spread::of(values.collect()) {
            Some(spread) => Ok(spread.median),
            None => {
                let problem = probes[0].problem.as_deref().unwrap_or_default();
                Err(bad_input(format!("no point gave a value; at the first, {problem}")))
            }
        }
    }

    /// The points that have a value so far, each once, the best first.
    fn ranked_points(&self) -> Vec<Vec<String>> {
        let probes = self.prober.log.probes.iter();
        by_median(probes.filter_map(|probe| Some((probe.point.clone(), self.goal.score(probe.value?)))))
    }

    /// Runs the best `count` points on other seeds, and returns the one that does best on those.
    fn confirm(&mut self, count: usize) -> Result<Finalist> {
        let mut finalists = Vec::new();
        for point in self.ranked_points().into_iter().take(count) {
            let scores = self.scores(Stage::Confirm, &point, CONFIRMING_SEEDS)?;
            finalists.push(Finalist { point, scores });
        }
        finalists.sort_by(|a, b| b.median_score().total_cmp(&a.median_score()));
        Ok(finalists.swap_remove(0))
    }

    /// The score that keeps most of the best point's lead over `typical`. `None` if that point has no scores.
    fn least_plain_score(&self, best: &Finalist, typical: f64) -> Option<f64> {
        let scores: Vec<f64> =
            best.scores.iter().copied().filter(|&score| score > NO_SCORE).take(SIMPLIFYING_SEEDS).collect();
        if scores.is_empty() {
            return None;
        }
        let typical_score = self.goal.score(typical);
        Some(typical_score + KEPT_LEAD * (mean(&scores) - typical_score))
    }

    /// Whether a plainer point's median score is `enough` on the final seeds too. A point that holds is then measured
    /// on those seeds without any further trial.
    fn holds_on_fresh_seeds(&mut self, point: &[String], enough: f64, seeds: usize) -> Result<bool> {
        let logged = self.prober.log.probes.len();
        let scores = self.scores(Stage::Final, point, seeds)?;
        let holds = Finalist { point: point.to_vec(), scores }.median_score() >= enough;
        if holds {
            self.prober.log.probes.truncate(logged);
        }
        // Only the point that is reported has final probes.
        for probe in &mut self.prober.log.probes[logged..] {
            probe.stage = Stage::Simplify;
        }
        Ok(holds)
    }

    /// For each axis in turn, takes the plainest value whose score is `enough`.
    fn simplify(&mut self, mut point: Vec<String>, enough: f64, mut probes_left: usize) -> Result<Vec<String>> {
        for axis in 0..point.len() {
            let probes_for_axis = probes_left.div_ceil(point.len() - axis);
            let tries = probes_for_axis.div_ceil(SIMPLIFYING_SEEDS).min(probes_left / SIMPLIFYING_SEEDS);
            for value in self.prober.space.plainer(&point, axis).into_iter().take(tries) {
                let mut plainer = point.clone();
                plainer[axis] = value;
                probes_left -= SIMPLIFYING_SEEDS;
                if mean(&self.scores(Stage::Simplify, &plainer, SIMPLIFYING_SEEDS)?) >= enough {
                    point = plainer;
                    break;
                }
            }
        }
        Ok(point)
    }

    /// A point's value on each of the first `seeds` seeds of a stage.
    fn values(&mut self, stage: Stage, point: &[String], seeds: usize) -> Result<Vec<Option<f64>>> {
        let mut requests = Vec::new();
        for seed in (self.first_seed(stage)..).take(seeds) {
            requests.push(Request { stage, at: SeededPoint { point: point.to_vec(), seed } });
        }
        self.prober.measure(&requests)
    }

    /// A point's score on each of the first `seeds` seeds of a stage. A seed without a value has [`NO_SCORE`].
    fn scores(&mut self, stage: Stage, point: &[String], seeds: usize) -> Result<Vec<f64>> {
        let values = self.values(stage, point, seeds)?;
        Ok(values.into_iter().map(|value| value.map_or(NO_SCORE, |value| self.goal.score(value))).collect())
    }
}

fn mean(scores: &[f64]) -> f64 {
    scores.iter().sum::<f64>() / scores.len() as f64
}
