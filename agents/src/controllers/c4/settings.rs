//! The constants of either C4, as options of a flow.

use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::Result;

use crate::controllers::setup::Setup;

/// Declares each constant that C4 asks for as an option.
pub struct Options<'a>(pub &'a Setup<'a>);

impl c4::Settings for Options<'_> {
    type Error = anyhow::Error;

    fn number(&self, name: &str, range: RangeInclusive<f64>, default: f64) -> Result<f64> {
        self.0.number(name, range, default)
    }

    fn count(&self, name: &str, range: RangeInclusive<u32>, default: u32) -> Result<u32> {
        let range = i64::from(*range.start())..=i64::from(*range.end());
        Ok(self.0.integer(name, range, default.into())?.try_into()?)
    }

    fn time(&self, name: &str, range: RangeInclusive<Duration>, default: Duration) -> Result<Duration> {
        self.0.duration(name, range, default)
    }
}
