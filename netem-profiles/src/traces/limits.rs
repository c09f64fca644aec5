//! The limits on a trace.

/// The most rows in a time series.
pub(super) const MOST_ROWS: usize = 10_000_000;
/// The most bytes in one line of a trace that is not JSON.
pub(super) const LONGEST_LINE: usize = 100_000;
/// The most lines above a header.
pub(super) const MOST_PREAMBLE: usize = 200;
/// The shortest that the steps of a time series may be on average, in nanoseconds.
pub(super) const SHORTEST_STEP: u64 = 10_000;
/// The longest that a time series may last, in nanoseconds.
pub(super) const LONGEST: u64 = 30 * 86_400 * 1_000_000_000;
/// The most values in a JSON file.
pub(super) const MOST_JSON_VALUES: usize = 3_000_000;
/// How deep the brackets of a JSON file may nest.
pub(super) const DEEPEST_JSON: i32 = 64;
