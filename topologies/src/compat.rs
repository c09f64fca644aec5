//! The paths under which items were released, and the released methods that `testbed` has no use for.
//!
//! Nothing else in the project imports from here.

use std::fmt;

use netem_profiles::units::Time;

pub use crate::cases::{
    Axis, CONTROLLER_KEY, Case, Columns, Entrant, Measure, Options, Space, Study, load,
    load_evaluation as load_contest, load_with, plan_of,
};
pub use crate::catalog::Catalog;
use crate::describe::describe_traffic;
pub use crate::plan::released_workload::{Groups, Sizes, Track, Workload};
pub use crate::plan::{
    C4Variant, DIRECTIONS, DirectionId, Expectation, Flow, HostId, Increase, Link, LossThresholds, Plan, QuicCc,
    Registered, Rows, Traffic,
};

pub mod builtin {
    pub use crate::experiments::{FILES, file, folder, names};
}

pub mod limits {
    pub use crate::plan::limits::{
        CASES, FILE_BYTES, FLOWS, ITEMS, LINKS, NAME_CHARS, PROFILE_DEPTH, SAMPLES, TRACE_BYTES, TRIALS,
    };
}

pub mod stack {
    pub use crate::recipes::{RECIPES, Recipe, SCRIPTS, Stack, fill};
}

impl Traffic {
    pub fn workload(&self) -> Option<&Workload> {
        match self {
            Self::Tcp { workload, .. } | Self::Quic { workload, .. } => Some(workload),
            Self::Udp { .. } | Self::Command { .. } => None,
        }
    }

    /// Whether the experiment itself holds the sender below its window.
    pub fn is_rate_limited(&self) -> bool {
        matches!(self, Self::Tcp { receive_window: Some(_), .. } | Self::Quic { receive_window: Some(_), .. })
            || matches!(
                self.workload(),
                Some(Workload::Download { rate: Some(_), .. } | Workload::Download { on_off: Some(_), .. })
            )
    }

    /// Whether the flow sends as fast as the network lets it.
    pub fn is_greedy(&self) -> bool {
        matches!(self, Self::Command { .. })
            || (matches!(self.workload(), Some(Workload::Download { .. })) && !self.is_rate_limited())
    }
}

impl fmt::Display for Traffic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&describe_traffic(self, self.workload().map(Workload::to_string)))
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Download { size, rate, on_off } => {
                match size {
                    Some(size) => write!(f, "{size}")?,
                    None => f.write_str("no size limit")?,
                }
                if let Some(rate) = rate {
                    write!(f, ", at most {rate}")?;
                }
                if let Some((on, off)) = *on_off {
                    write!(f, ", {} on and {} off", Time(on), Time(off))?;
                }
                Ok(())
            }
            Self::Short { per_second, .. } => write!(f, "{per_second} short downloads a second"),
            Self::Media { length, tracks, .. } => write!(f, "{} of media in {} tracks", Time(*length), tracks.len()),
        }
    }
}
