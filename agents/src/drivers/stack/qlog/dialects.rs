//! The units in which each stack logs its RTTs and its pacing rate.

use serde::{Deserialize, Serialize};

/// The unit of a log's RTTs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum RttUnit {
    /// Seconds.
    Seconds,
    /// Milliseconds, as qlog specifies.
    Milliseconds,
    /// Microseconds.
    Microseconds,
}

impl RttUnit {
    /// Each unit, with the word for it in a recipe.
    pub const ALL: [(&str, Self); 3] = [("s", Self::Seconds), ("ms", Self::Milliseconds), ("us", Self::Microseconds)];

    pub(crate) fn milliseconds(self) -> f64 {
        match self {
            Self::Seconds => 1e3,
            Self::Milliseconds => 1.0,
            Self::Microseconds => 1e-3,
        }
    }
}

/// The unit of a log's pacing rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum RateUnit {
    /// Bits a second, as qlog specifies.
    Bits,
    /// Bytes a second.
    Bytes,
}

impl RateUnit {
    /// Each unit, with the word for it in a recipe.
    pub const ALL: [(&str, Self); 2] = [("bits/s", Self::Bits), ("bytes/s", Self::Bytes)];

    pub(crate) fn bytes_a_second(self) -> f64 {
        match self {
            Self::Bits => 0.125,
            Self::Bytes => 1.0,
        }
    }
}

/// The units that a recipe states for its stack's qlog. `None` leaves a unit to the log's dialect and to the path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct QlogUnits {
    /// The unit of `smoothed_rtt`, `latest_rtt` and `min_rtt`.
    pub rtt: Option<RttUnit>,
    /// The unit of `pacing_rate`.
    pub pacing_rate: Option<RateUnit>,
}

/// How a stack that names itself in its log's header writes its figures.
struct Dialect {
    name: &'static str,
    pacing_rate: RateUnit,
}

/// All of these log their RTTs in the header's unit of time. noq and quiche take their title from the application.
const DIALECTS: [Dialect; 5] = [
    Dialect { name: "mvfst", pacing_rate: RateUnit::Bits },
    Dialect { name: "neqo", pacing_rate: RateUnit::Bytes },
    Dialect { name: "noq", pacing_rate: RateUnit::Bytes },
    Dialect { name: "picoquic", pacing_rate: RateUnit::Bits },
    Dialect { name: "quiche", pacing_rate: RateUnit::Bytes },
];

/// The unit of the pacing rate, if one of the words of a log's `title` is the name of a known stack.
pub fn pacing_unit(title: &str) -> Option<RateUnit> {
    let is_named = |name: &str| title.split(|c: char| !c.is_alphanumeric()).any(|word| word.eq_ignore_ascii_case(name));
    DIALECTS.iter().find(|dialect| is_named(dialect.name)).map(|dialect| dialect.pacing_rate)
}
