//! The value that a search makes greatest or least, and the trials that measure it at one point.

use anyhow::Result;
use reports::store::{Measure, Trial};
use topologies::cases::{Axis, Case, Entrant, Space};

use crate::study::case_info::stored_measure;
use crate::study::workbench::Workbench;
use crate::sys::user;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    Maximize,
    Minimize,
}

impl Goal {
    /// A value as a score, of which more is always nearer to the goal.
    pub fn score(self, value: f64) -> f64 {
        match self {
            Self::Maximize => value,
            Self::Minimize => -value,
        }
    }
}

/// The cases that measure one point on one seed. Each controller has one case, and for harm also a case for each of
/// the harmed flows alone.
pub struct PointCases {
    tested: Vec<Case>,
    /// The same cases with the baseline in place of the flow under test, if the search has a baseline.
    baseline: Option<Vec<Case>>,
}

impl PointCases {
    pub fn new(space: &mut Space<'_>, baseline: Option<&Entrant>, point: &[String], seed: u64) -> Result<Self> {
        user::as_caller(|| {
            let mut cases = Self { tested: space.cases(point, seed, None)?, baseline: None };
            if baseline.is_some() {
                cases.baseline = Some(space.cases(point, seed, baseline)?);
            }
            Ok(cases)
        })
    }

    pub fn trials(&self) -> usize {
        self.tested.len() + self.baseline.as_ref().map_or(0, Vec::len)
    }
}

/// The cases at both ends of each range and at each item of each list.
/// Checking these shows a fault of the experiment's file before any trial runs.
pub struct BoundaryCases {
    pub cases: Vec<Case>,
    /// The most trials that any of these points takes.
    pub trials_per_probe: usize,
}

impl BoundaryCases {
    pub fn new(space: &mut Space<'_>, baseline: Option<&Entrant>) -> Result<Self> {
        let axes = space.axes.clone();
        let seed = space.seed();
        let mut cases = Vec::new();
        let mut trials_per_probe = 1;
        for point in Axis::try_each(&axes, |point| PointCases::new(space, baseline, &point, seed))? {
            trials_per_probe = trials_per_probe.max(point.trials());
            cases.extend(point.tested);
            cases.extend(point.baseline.unwrap_or_default());
        }
        Ok(Self { cases, trials_per_probe })
    }
}

#[derive(Clone, Copy)]
pub struct Reading {
    pub value: f64,
    /// Whether the value rests on a time that had not come when its trial ended. The true time is longer.
    pub unfinished: bool,
}

/// A reading, or the reason why there is none. A search goes on past a point without one.
pub type Outcome = Result<Reading, String>;

/// A search's goal, and where its trials run.
pub struct Objective {
    pub goal: Goal,
    pub workbench: Workbench,
}

impl Objective {
    /// Runs a point's trials. The value is the metric or, if there is a baseline, its ratio to the baseline's.
    pub fn evaluate(&self, cases: &PointCases) -> Result<Outcome> {
        let measure = stored_measure(&cases.tested[0].measures[0]);
        let tested = self.read(&cases.tested)?;
        let baseline = match &cases.baseline {
            Some(cases) => Some(self.read(cases)?),
            None => None,
        };
        Ok(self.combine(&measure, tested, baseline))
    }

    fn combine(&self, measure: &Measure, tested: Outcome, baseline: Option<Outcome>) -> Outcome {
        let tested = tested?;
        let baseline = baseline.transpose()?;
        // An unfinished time is only a lower bound. It must not make a point seem more extreme than it is.
        let would_exaggerate = match self.goal {
            Goal::Minimize => tested.unfinished,
            Goal::Maximize => baseline.is_some_and(|baseline| baseline.unfinished),
        };
        if would_exaggerate {
            return Err("a time that is sought to be short never came".to_owned());
        }
        let Some(baseline) = baseline else { return Ok(tested) };
        // Each side counts as no less than the least difference that matters, so that noise near zero is no finding.
        let floor = measure.least_difference(0.0).max(1e-9);
        Ok(Reading {
            value: tested.value.max(floor) / baseline.value.max(floor),
            unfinished: tested.unfinished || baseline.unfinished,
        })
    }

    /// Runs one controller's cases, and reads the metric from their trials.
    fn read(&self, cases: &[Case]) -> Result<Outcome> {
        let mut trials: Vec<Trial> = Vec::new();
        for case in cases {
            match self.workbench.run(case, 1)? {
                Ok(trial) => trials.push(trial),
                Err(cause) => return Ok(Err(cause)),
            }
        }
        let measure = stored_measure(&cases[0].measures[0]);
        Ok(match measure.value(&trials[0], &trials[1..]) {
            Some((value, unfinished)) if value.is_finite() => Ok(Reading { value, unfinished }),
            _ => Err(format!("{} has no value", measure.name)),
        })
    }
}
