//! Finding a search's metric at given points, by trials or from an earlier run's.

use std::collections::HashMap;

use anyhow::{Result, bail};
use reports::exploration::{Exploration, Probe, Stage};
use reports::{Folder, Measure, Trial};
use topologies::{Axis, Case, Entrant, Space};

use crate::console::say;
use crate::engine::Launcher;
use crate::engine::facts::Facts;
use crate::engine::support::{self, LinkChoice};
use crate::study::{measure, runner};
use crate::sys::{interrupt, user};
use crate::trial::{Discard, Engine, Job};

/// A value for each axis, and a seed.
pub type Order = (Vec<String>, u64);

/// A metric, and whether it rests on a time that never came.
type Value = (f64, bool);

/// What a search's trials need.
pub struct Rig {
    pub launcher: Launcher,
    pub facts: Option<Facts>,
    pub engine: Engine,
    pub links: LinkChoice,
    pub jobs: usize,
    /// 1 to maximize, and -1 to minimize.
    pub sign: f64,
}

pub struct Bench<'a> {
    pub space: Space<'a>,
    pub baseline: Option<Entrant>,
    pub rig: Rig,
    pub folder: &'a Folder,
    pub log: Exploration,
    /// What an earlier run had found.
    pub known: HashMap<Order, Probe>,
    pub trials_run: usize,
}

/// The cases of a point: the flow under test's, and the baseline's if there is one.
pub fn cases_at(space: &mut Space<'_>, baseline: Option<&Entrant>, (point, seed): &Order) -> Result<Vec<Vec<Case>>> {
    let entrants = [None].into_iter().chain(baseline.map(Some));
    user::as_caller(|| entrants.map(|entrant| Ok(space.cases(point, *seed, entrant)?)).collect())
}

/// The cases at both ends of each range and at each item of each list, and the most trials that a point takes.
/// So a fault of the file shows before any trial.
pub fn samples(space: &mut Space<'_>, baseline: Option<&Entrant>) -> Result<(Vec<Case>, usize)> {
    let (axes, seed) = (space.axes.clone(), space.seed());
    let points = Axis::try_each(&axes, |point| cases_at(space, baseline, &(point, seed)).map(|sides| sides.concat()))?;
    Ok((points.concat(), points.iter().map(Vec::len).fold(1, usize::max)))
}

impl Rig {
    /// The inner error is why the metric has no value.
    fn value(&self, cases: &[Case]) -> Result<Result<(Value, Measure), String>> {
        let mut trials: Vec<Trial> = Vec::new();
        for case in cases {
            let checked = support::check_anywhere(case, self.engine, self.links);
            let links = match checked.and_then(|()| support::choose_links(case, self.facts.as_ref(), self.links)) {
                Ok((links, _)) => links,
                Err(error) => return Ok(Err(format!("{error:#}"))),
            };
            let mut job = Job::new(case.plan.clone(), 1, self.engine, links);
            job.userspace_takes_udp_offload = self.facts.as_ref().is_some_and(|facts| facts.udp_offload);
            let trial = self.launcher.run(job, &mut Discard)?;
            if let Some(problem) = trial.problems.first() {
                return Ok(Err(format!("its trial is invalid: {}", problem.cause)));
            }
            trials.push(trial);
        }
        let measure = measure(&cases[0].measures[0]);
        let value = measure.value(&trials[0], &trials[1..]).filter(|(value, _)| value.is_finite());
        Ok(value.ok_or_else(|| format!("{} has no value", measure.name)).map(|value| (value, measure)))
    }

    /// Against a baseline it is their ratio, where each counts as no less than the least difference that matters.
    fn outcome(&self, sides: &[Vec<Case>]) -> Result<Result<Value, String>> {
        let values: Vec<_> = sides.iter().map(|cases| self.value(cases)).collect::<Result<_>>()?;
        // Such a time is too short, which must not make a point seem more extreme than it is.
        let flatters =
            |values: &[(Value, Measure)]| values.get(usize::from(self.sign > 0.0)).is_some_and(|side| side.0.1);
        Ok(values.into_iter().collect::<Result<Vec<_>, _>>().and_then(|values| match &values[..] {
            values if flatters(values) => Err("a time that is sought to be short never came".to_owned()),
            [((ours, cut), measure), ((theirs, cut_too), _)] => {
                let floor = measure.least_difference(0.0).max(1e-9);
                Ok((ours.max(floor) / theirs.max(floor), cut | cut_too))
            }
            _ => Ok(values[0].0),
        }))
    }
}

impl Bench<'_> {
    /// The metric for each of `orders`. They are saved together, once all have run.
    pub fn measure(&mut self, orders: &[(Stage, Order)]) -> Result<Vec<Option<f64>>> {
        let fresh: Vec<&Order> =
            orders.iter().map(|(_, order)| order).filter(|order| !self.known.contains_key(order)).collect();
        // Values that are each in their range may still not go together.
        let prepare = |order: &&Order| {
            cases_at(&mut self.space, self.baseline.as_ref(), order).map_err(|error| format!("{error:#}"))
        };
        let prepared: Vec<_> = fresh.iter().map(prepare).collect();
        let outcomes = runner::side_by_side(&prepared, self.rig.jobs, |sides| {
            sides.as_ref().map_or_else(|cause| Ok(Err(cause.clone())), |sides| self.rig.outcome(sides))
        })?;
        if interrupt::requested() {
            bail!("interrupted; the same command with --resume goes on from here");
        }
        self.trials_run += prepared.iter().flatten().flatten().map(Vec::len).sum::<usize>();
        for (order, outcome) in fresh.into_iter().zip(outcomes) {
            let mut probe = Probe::default();
            (probe.point, probe.seed) = order.clone();
            match outcome {
                Ok((value, unfinished)) => (probe.value, probe.unfinished) = (Some(value), unfinished),
                Err(cause) => probe.problem = Some(cause),
            }
            probe.numbers =
                self.space.axes.iter().zip(&order.0).map(|(axis, value)| axis.number(value).unwrap_or(0.0)).collect();
            self.known.insert(order.clone(), probe);
        }
        let first = self.log.probes.len();
        self.log.probes.extend(orders.iter().map(|(stage, order)| {
            let mut probe = self.known[order].clone();
            probe.stage = *stage;
            probe
        }));
        // While it only repeats an earlier run, that run's file holds more than its own would.
        if !prepared.is_empty() {
            self.log.save(self.folder)?;
        }
        if first / 50 < self.log.probes.len() / 50 {
            say(&format!("{} points tried", self.log.probes.len()));
        }
        Ok(self.log.probes[first..].iter().map(|probe| probe.value).collect())
    }
}
