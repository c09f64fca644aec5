//! Where a controller's constants come from.

use std::convert::Infallible;
use std::ops::RangeInclusive;
use std::time::Duration;

/// A source of values for a controller's constants, such as a file of options.
///
/// Each method gets a constant's name, its range and the specification's value. It must return a value in that range,
/// or an error.
pub trait Settings {
    /// Why a value cannot be used.
    type Error;

    /// A gain, a beta or a threshold.
    fn number(&self, name: &str, range: RangeInclusive<f64>, default: f64) -> Result<f64, Self::Error>;

    /// A count of eras, packets or bytes.
    fn count(&self, name: &str, range: RangeInclusive<u32>, default: u32) -> Result<u32, Self::Error>;

    /// A time.
    fn time(&self, name: &str, range: RangeInclusive<Duration>, default: Duration) -> Result<Duration, Self::Error>;
}

/// The settings that leave every constant at the specification's value.
pub(crate) struct Specified;

impl Settings for Specified {
    type Error = Infallible;

    fn number(&self, _: &str, _: RangeInclusive<f64>, default: f64) -> Result<f64, Infallible> {
        Ok(default)
    }

    fn count(&self, _: &str, _: RangeInclusive<u32>, default: u32) -> Result<u32, Infallible> {
        Ok(default)
    }

    fn time(&self, _: &str, _: RangeInclusive<Duration>, default: Duration) -> Result<Duration, Infallible> {
        Ok(default)
    }
}
