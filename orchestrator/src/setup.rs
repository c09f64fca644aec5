//! What a program's own controller is made from.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use agents::controllers::setup;
use anyhow::Result;
use netem_profiles::reader::FromNode;

/// A new connection, and the `options` of its flow.
///
/// A controller declares an option by reading it with [`Self::switch`], [`Self::number`], [`Self::integer`],
/// [`Self::duration`] or [`Self::word`]. `testbed list` then shows its type, its range and its default. An
/// option that the controller never asks for is refused as unknown, so ask for all of them every time.
#[non_exhaustive]
pub struct Setup<'a>(&'a setup::Setup<'a>);

impl<'a> Setup<'a> {
    pub(crate) fn of(setup: &'a setup::Setup<'a>) -> Self {
        Self(setup)
    }

    /// The size of a full packet, in bytes.
    pub fn mtu(&self) -> u64 {
        self.0.mtu()
    }

    /// The first window in bytes: the flow's `initial_window`, or else that of RFC 9002, section 7.2.
    pub fn initial_window(&self) -> u64 {
        self.0.initial_window()
    }

    /// For all of a controller's randomness, so that a trial's seed repeats it.
    pub fn seed(&self) -> u64 {
        self.0.seed()
    }

    /// Declares and reads an option that is true or false.
    pub fn switch(&self, key: &str, default: bool) -> Result<bool> {
        self.0.switch(key, default)
    }

    /// Declares and reads a number that must lie in `range`.
    pub fn number(&self, key: &str, range: RangeInclusive<f64>, default: f64) -> Result<f64> {
        self.0.number(key, range, default)
    }

    /// Declares and reads a whole number that must lie in `range`.
    pub fn integer(&self, key: &str, range: RangeInclusive<i64>, default: i64) -> Result<i64> {
        self.0.integer(key, range, default)
    }

    /// Declares and reads a time, such as `"25ms"`, that must lie in `range`.
    pub fn duration(&self, key: &str, range: RangeInclusive<Duration>, default: Duration) -> Result<Duration> {
        self.0.duration(key, range, default)
    }

    /// Declares and reads an option that is one of some words, each of which stands for a value.
    /// `default` must be one of the words.
    pub fn word<T: Clone>(&self, key: &str, choices: &[(&str, T)], default: &str) -> Result<T> {
        self.0.word(key, choices, default)
    }

    /// Reads an option of any type, and gives `None` if the flow does not set it. The types are `bool`, `i64`,
    /// `f64`, `String` and `Duration`; `Bytes`, `Rate` and `Fraction`; and a `Vec` of one of them.
    pub fn get<T: FromNode>(&self, key: &str) -> Result<Option<T>> {
        self.0.get(key)
    }

    /// Reads an option that must lie in `range`, and gives `None` if the flow does not set it.
    pub fn within<T: FromNode + PartialOrd + Display>(&self, key: &str, range: RangeInclusive<T>) -> Result<Option<T>> {
        self.0.within(key, range)
    }

    /// Reads a time that must lie in `range`, and gives `None` if the flow does not set it.
    pub fn time(&self, key: &str, range: RangeInclusive<Duration>) -> Result<Option<Duration>> {
        self.0.time(key, range)
    }

    /// Reads an option that is one of some words, and gives `None` if the flow does not set it.
    pub fn choice<T: Clone>(&self, key: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        self.0.choice(key, choices)
    }
}
