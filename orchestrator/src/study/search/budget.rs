//! Sharing a search's trials out among its stages.

use anyhow::Result;

use crate::error::bad_input;
use crate::study::optimizer;

/// Each of the best points is confirmed on this many seeds.
pub const CONFIRMING_SEEDS: usize = 3;
/// A plainer form of the best point is tried on this many of the seeds that confirmed it.
pub const SIMPLIFYING_SEEDS: usize = 2;
const LEAST_PROBES: usize = 10;

/// How much each stage may try. A probe is one point on one seed.
pub struct Budget {
    /// The probes that look for bad points.
    pub exploring: usize,
    /// How many of the best points are confirmed.
    pub finalists: usize,
    /// The probes that look for a plainer form of the best point.
    pub simplifying: usize,
    /// The fresh seeds on which the resulting point is measured.
    pub final_seeds: usize,
}

impl Budget {
    pub fn new(trials: usize, trials_per_probe: usize, axes: usize) -> Result<Self> {
        let probes = trials / trials_per_probe;
        if probes < LEAST_PROBES {
            return Err(bad_input(format!(
                "--budget must be at least {} here, to explore and then to confirm",
                LEAST_PROBES * trials_per_probe
            )));
        }
        let finalists = (probes / 60).clamp(1, 5);
        let final_seeds = if probes < 60 { 3 } else { 5 };
        let simplifying = (probes / 8).min(3 * axes * SIMPLIFYING_SEEDS);
        let exploring = probes - finalists * CONFIRMING_SEEDS - simplifying - final_seeds;
        Ok(Self { exploring, finalists, simplifying, final_seeds })
    }

    /// How many points to spread evenly before the optimizer chooses any.
    pub fn opening(&self) -> usize {
        optimizer::opening_of(self.exploring)
    }
}
