//! Sharing a tuning's trials out among its stages.

use anyhow::Result;

use crate::error::bad_input;

/// Exploring fewer settings than this is no search.
const LEAST_SETTINGS: usize = 16;
/// The optimizer becomes slow beyond this many settings.
const MOST_SETTINGS: usize = 5000;

/// How much each stage may try. A pass is one setting on one seed, through all the scenarios that are tuned on.
#[derive(Debug, PartialEq, Eq)]
pub struct Budget {
    /// The settings that are explored, each in one pass.
    pub exploring: usize,
    /// How many of the best settings are confirmed.
    pub finalists: usize,
    /// The further seeds of each finalist, and of the untuned controller.
    pub confirming_seeds: usize,
    /// The seeds on which each option is put back to its default.
    pub simplifying_seeds: usize,
}

impl Budget {
    pub fn new(trials: usize, trials_per_pass: usize, options: usize) -> Result<Self> {
        Self::of_passes(trials / trials_per_pass, options).ok_or_else(|| {
            let least = (1..).find(|&passes| Self::of_passes(passes, options).is_some()).unwrap_or_default();
            bad_input(format!(
                "--budget must be at least {} here, since each setting takes {trials_per_pass} trials for each seed",
                least * trials_per_pass
            ))
        })
    }

    fn of_passes(passes: usize, options: usize) -> Option<Self> {
        let confirming_seeds = (passes / 30).clamp(3, 8);
        let finalists = (passes / (6 * confirming_seeds)).clamp(2, 8);
        let simplifying_seeds = (passes / (5 * options)).clamp(1, confirming_seeds);
        let untuned = 1 + confirming_seeds;
        let exploring = passes.checked_sub(untuned + finalists * confirming_seeds + options * simplifying_seeds)?;
        let budget = Self { exploring: exploring.min(MOST_SETTINGS), finalists, confirming_seeds, simplifying_seeds };
        (exploring >= LEAST_SETTINGS).then_some(budget)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_budget_that_the_error_names_is_enough_and_so_is_any_greater() {
        for options in [1, 5, 64] {
            let error = Budget::new(1, 7, options).unwrap_err().to_string();
            let least: usize = error.split(' ').nth(5).unwrap().parse().unwrap();
            assert!(Budget::new(least - 1, 7, options).is_err());
            assert!((least..least + 10_000).all(|trials| Budget::new(trials, 7, options).is_ok()));
        }
    }
}
