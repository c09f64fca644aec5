//! Arithmetic on sampling intervals.

use std::time::Duration;

/// The first multiple of `interval` after `now`.
pub fn next_multiple(now: Duration, interval: Duration) -> Duration {
    interval * (now.as_nanos() / interval.as_nanos() + 1) as u32
}

/// The rate in Mbit/s at which `bytes` take `time`.
pub fn mbps(bytes: f64, time: Duration) -> f64 {
    bytes * 8.0 / 1e6 / time.as_secs_f64()
}
