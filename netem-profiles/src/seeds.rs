//! A stream of random numbers for each source of randomness, so that no source changes what another draws.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::traces::digest;

/// The generator of the source called `name`, within a trial or a source that has `seed`.
pub fn stream(seed: u64, name: &str) -> Pcg64Mcg {
    Pcg64Mcg::seed_from_u64(digest(seed.to_le_bytes().into_iter().chain(name.bytes())))
}

/// The seed of the source called `name`, for a source that has streams of its own.
pub fn seed_of(seed: u64, name: &str) -> u64 {
    stream(seed, name).next_u64()
}
