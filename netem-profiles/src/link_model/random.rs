//! The model's source of randomness.

/// The generator behind every random draw. Changing it changes the results for a seed.
pub(super) type Random = rand_pcg::Pcg64Mcg;
