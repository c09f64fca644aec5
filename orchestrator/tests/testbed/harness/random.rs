//! Random experiments.

use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_pcg::Pcg64Mcg;

/// A generator seeded with `TESTBED_SEED`, so that other experiments can be tried.
pub fn random() -> Pcg64Mcg {
    Pcg64Mcg::seed_from_u64(std::env::var("TESTBED_SEED").map_or(1, |seed| seed.parse().unwrap()))
}

/// A test's `usual` number of experiments, times `TESTBED_ROUNDS`.
pub fn rounds(usual: usize) -> usize {
    usual * std::env::var("TESTBED_ROUNDS").map_or(1, |factor| factor.parse().unwrap())
}

/// One of `choices`, in which `; ` separates keys.
pub fn pick(random: &mut Pcg64Mcg, choices: &[&str]) -> String {
    choices.choose(random).unwrap().replace("; ", "\n")
}
