//! Limits, well above real use. Each is checked before anything of that size is allocated.

/// Bytes in an experiment or profile file.
pub const FILE_BYTES: u64 = 1_000_000;
/// Bytes in a trace file.
pub const TRACE_BYTES: u64 = 100_000_000;
/// Profiles that name further profiles.
pub const PROFILE_DEPTH: usize = 8;
/// Flows in a trial, with every `count` expanded.
pub const FLOWS: usize = 1000;
/// Links in a trial.
pub const LINKS: usize = 64;
/// Cases in a run.
pub const CASES: usize = 10_000;
/// Flows, link phases and values in the files, summed over all cases of a run.
pub const ITEMS: usize = 5_000_000;
/// Trials in a run.
pub const TRIALS: u64 = 1_000_000;
/// Samples of one flow in one trial.
pub const SAMPLES: u128 = 10_000_000;
/// Characters in a name.
pub const NAME_CHARS: usize = netem_profiles::reader::NAME_CHARS;
