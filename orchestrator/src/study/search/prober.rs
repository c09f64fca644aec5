//! Finding the objective's value at given points, by trials or from an earlier run, and keeping the log of them.

use std::collections::HashMap;

use anyhow::{Result, bail};
use reports::store::Folder;
use reports::store::exploration::{Exploration, Probe, Stage};
use topologies::cases::{Entrant, Space};

use super::objective::{Objective, Outcome, PointCases};
use crate::console::say;
use crate::study::parallel::side_by_side;
use crate::sys::interrupt;

/// The console gets a line whenever this many more points have been tried.
const POINTS_PER_LINE: usize = 50;

/// One point on one seed, which is all that the value of a probe depends on.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct SeededPoint {
    /// A value for each axis.
    pub point: Vec<String>,
    pub seed: u64,
}

/// A probe that a search asks for.
pub struct Request {
    pub stage: Stage,
    pub at: SeededPoint,
}

pub struct Prober<'a> {
    pub space: Space<'a>,
    pub baseline: Option<Entrant>,
    pub objective: Objective,
    /// How many points are measured side by side.
    pub jobs: usize,
    pub folder: &'a Folder,
    pub log: Exploration,
    /// Every probe that has been measured, by this run or by the run that it resumes.
    pub known: HashMap<SeededPoint, Probe>,
    pub trials_run: usize,
}

impl Prober<'_> {
    /// Takes the probes of an earlier run as known, so that their trials are not run again.
    pub fn remember(&mut self, probes: Vec<Probe>) {
        for probe in probes {
            self.known.insert(SeededPoint { point: probe.point.clone(), seed: probe.seed }, probe);
        }
    }

    /// The value for each of `requests`. They are saved together, once all have run.
    pub fn measure(&mut self, requests: &[Request]) -> Result<Vec<Option<f64>>> {
        let unknown: Vec<&SeededPoint> =
            requests.iter().map(|request| &request.at).filter(|at| !self.known.contains_key(at)).collect();
        let outcomes = self.run_trials(&unknown)?;
        for (&at, outcome) in unknown.iter().zip(outcomes) {
            self.known.insert(at.clone(), self.probe(at, outcome));
        }

        let tried_before = self.log.probes.len();
        let mut values = Vec::new();
        for request in requests {
            let mut probe = self.known[&request.at].clone();
            probe.stage = request.stage;
            values.push(probe.value);
            self.log.probes.push(probe);
        }
        // While this run only repeats an earlier one, the file holds more than this run's log does.
        if !unknown.is_empty() {
            self.log.save(self.folder)?;
        }
        let tried = self.log.probes.len();
        if tried_before / POINTS_PER_LINE < tried / POINTS_PER_LINE {
            say(&format!("{tried} points tried"));
        }
        Ok(values)
    }

    fn run_trials(&mut self, points: &[&SeededPoint]) -> Result<Vec<Outcome>> {
        let mut prepared = Vec::new();
        for at in points {
            // Values that are each in their range may still not go together. Such a point has no value.
            let cases = PointCases::new(&mut self.space, self.baseline.as_ref(), &at.point, at.seed);
            prepared.push(cases.map_err(|error| format!("{error:#}")));
        }
        let outcomes = side_by_side(&prepared, self.jobs, |cases| match cases {
            Ok(cases) => self.objective.evaluate(cases),
            Err(cause) => Ok(Err(cause.clone())),
        })?;
        if interrupt::requested() {
            bail!("interrupted; the same command with --resume goes on from here");
        }
        for cases in prepared.iter().flatten() {
            self.trials_run += cases.trials();
        }
        Ok(outcomes)
    }

    /// An outcome as the log records it.
    fn probe(&self, at: &SeededPoint, outcome: Outcome) -> Probe {
        let mut probe = Probe::default();
        probe.point = at.point.clone();
        probe.seed = at.seed;
        match outcome {
            Ok(reading) => {
                probe.value = Some(reading.value);
                probe.unfinished = reading.unfinished;
            }
            Err(cause) => probe.problem = Some(cause),
        }
        for (axis, value) in self.space.axes.iter().zip(&at.point) {
            probe.numbers.push(axis.number(value).unwrap_or(0.0));
        }
        probe
    }
}
