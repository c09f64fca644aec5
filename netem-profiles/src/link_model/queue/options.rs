//! Reading the options that several queues have.

use std::time::Duration;

use crate::reader::error::Result;
use crate::reader::table::Table;

/// The time under `key`, from 10 us to 2 s.
pub(super) fn time(table: &Table<'_>, key: &str, default_ms: u64) -> Result<Duration> {
    let written = table.time(key, Duration::from_micros(10)..=Duration::from_secs(2))?;
    Ok(written.unwrap_or(Duration::from_millis(default_ms)))
}

/// The time between two updates of a PI controller, from 1 ms to 2 s.
pub(super) fn tupdate(table: &Table<'_>, default_ms: u64) -> Result<Duration> {
    table.time("tupdate", Duration::from_millis(1)..=Duration::MAX)?;
    time(table, "tupdate", default_ms)
}
