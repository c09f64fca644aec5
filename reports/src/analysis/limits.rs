//! The values that a metric can have in a case, to which its confidence interval is cut.

use super::stats::Spread;
use crate::store::metric::Range;
use crate::store::rows::metric_of;
use crate::store::{CaseInfo, PathLimits, Subject};

/// The least and the most that a metric can be.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    least: f64,
    most: f64,
}

/// The path of a flow, or that of a group's first flow.
fn path_of<'a>(case: &'a CaseInfo, subject: &Subject) -> Option<&'a PathLimits> {
    let of_flow = |name: &str| case.paths.iter().find(|path| path.flow == name);
    if let Subject::Flow(name) = subject {
        return of_flow(name);
    }
    let group = subject.as_group()?;
    of_flow(group).or_else(|| of_flow(&format!("{group}-1")))
}

impl Limits {
    pub const FRACTION: Self = Self { least: 0.0, most: 1.0 };

    pub fn of(case: &CaseInfo, subject: &Subject, column: &str) -> Self {
        let path = path_of(case, subject);
        match metric_of(column).range {
            Range::NotNegative => Self::at_least(0.0),
            Range::Unbounded => Self::at_least(f64::MIN),
            Range::Fraction => Self::FRACTION,
            Range::AtMostOne => Self { least: f64::MIN, most: 1.0 },
            Range::FairnessIndex if case.paths.is_empty() => Self::FRACTION,
            Range::FairnessIndex => Self { least: 1.0 / case.paths.len() as f64, most: 1.0 },
            Range::UpToPathRate => Self { least: 0.0, most: path.and_then(|path| path.most_mbps).unwrap_or(f64::MAX) },
            Range::AtLeastPathDelay => Self::at_least(path.map_or(0.0, |path| path.least_delay_ms)),
            Range::AtLeastPathRtt => Self::at_least(path.map_or(0.0, |path| path.least_rtt_ms)),
        }
    }

    fn at_least(least: f64) -> Self {
        Self { least, most: f64::MAX }
    }

    /// Limits that take in both.
    pub fn union(self, other: Self) -> Self {
        Self { least: self.least.min(other.least), most: self.most.max(other.most) }
    }

    /// The 95% interval of a mean, cut to these limits.
    ///
    /// The limits first widen to take in every value that was seen. A token bucket, for one, lets a link pass more
    /// than its rate.
    pub fn interval(self, spread: &Spread) -> Option<(f64, f64)> {
        let limits = self.union(Self { least: spread.min, most: spread.max });
        let margin = spread.margin95()?;
        let low = (spread.mean - margin).max(limits.least);
        let high = (spread.mean + margin).min(limits.most);
        Some((low, high))
    }
}
