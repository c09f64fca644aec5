//! The options that a controller declares.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use netem_profiles::units::Time;

/// One option of a controller.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Declaration {
    /// Its key in the flow's `options`.
    pub name: String,
    /// Its type, range and default.
    pub kind: Kind,
}

/// The type of an option, with its range and its default.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Kind {
    Switch {
        default: bool,
    },
    Number {
        range: RangeInclusive<f64>,
        default: f64,
    },
    Integer {
        range: RangeInclusive<i64>,
        default: i64,
    },
    Duration {
        range: RangeInclusive<Duration>,
        default: Duration,
    },
    Word {
        words: Vec<String>,
        default: String,
    },
    /// The controller reads it in a way that gives no default.
    Undeclared,
}

impl Kind {
    /// The default, as an experiment would give it.
    pub fn default_text(&self) -> Option<String> {
        match self {
            Self::Switch { default } => Some(default.to_string()),
            Self::Number { default, .. } => Some(default.to_string()),
            Self::Integer { default, .. } => Some(default.to_string()),
            Self::Duration { default, .. } => Some(Time(*default).to_string().replace(' ', "")),
            Self::Word { default, .. } => Some(default.clone()),
            Self::Undeclared => None,
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Switch { default } => write!(f, "true or false; default {default}"),
            Self::Number { range, default } => {
                write!(f, "a number from {} to {}; default {default}", range.start(), range.end())
            }
            Self::Integer { range, default } => {
                write!(f, "a whole number from {} to {}; default {default}", range.start(), range.end())
            }
            Self::Duration { range, default } => {
                write!(f, "a time from {} to {}; default {}", Time(*range.start()), Time(*range.end()), Time(*default))
            }
            Self::Word { words, default } => write!(f, "one of {}; default {default}", words.join(", ")),
            Self::Undeclared => f.write_str("its type and default are not declared"),
        }
    }
}
