//! The limits on a time series.

/// The most rows in a time series.
pub(super) const MOST_ROWS: usize = 10_000_000;
/// The shortest that the steps of a time series may be on average, in nanoseconds.
pub(super) const SHORTEST_STEP: u64 = 10_000;
/// The longest that a time series may last, in nanoseconds.
pub(super) const LONGEST: u64 = 30 * 86_400 * 1_000_000_000;
