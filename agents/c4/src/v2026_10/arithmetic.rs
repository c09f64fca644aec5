//! Arithmetic in whole numbers. Every division rounds down, and a result that is too large stays at the largest.

use std::time::Duration;

/// Gains, betas, the sensitivity and the backlog are counted in 1,024ths.
pub const ONE: u64 = 1024;
/// In microseconds, as every time is.
pub const MILLISECOND: u64 = 1000;
/// In microseconds.
pub const SECOND: u64 = 1_000_000;

/// `value * numerator / denominator`. The denominator must not be zero.
pub fn scaled(value: u64, numerator: u64, denominator: u64) -> u64 {
    match value.checked_mul(numerator) {
        Some(product) => product / denominator,
        None => (u128::from(value) * u128::from(numerator) / u128::from(denominator)).try_into().unwrap_or(u64::MAX),
    }
}

/// So many 1,024ths of `value`.
pub fn part(share: u64, value: u64) -> u64 {
    scaled(value, share, ONE)
}

/// The bytes that `rate` sends in `time`.
pub fn volume(rate: u64, time: u64) -> u64 {
    scaled(rate, time, SECOND)
}

/// The mean of `weight` copies of `old` and one of `new`.
pub fn weighted(weight: u64, old: u64, new: u64) -> u64 {
    let sum = u128::from(weight) * u128::from(old) + u128::from(new);
    (sum / u128::from(weight + 1)) as u64
}

/// The nearest number of 1,024ths.
pub fn in_1024ths(fraction: f64) -> u64 {
    (fraction * ONE as f64).round() as u64
}

/// A time in microseconds. A century is more than any connection lasts, and keeps sums of times in range.
pub fn micros(time: Duration) -> u64 {
    const CENTURY: Duration = Duration::from_secs(100 * 365 * 86_400);
    time.min(CENTURY).as_micros() as u64
}
