//! Finding the values of settings, by trials or from an earlier run, and keeping the log of them.

use std::collections::HashMap;

use anyhow::{Result, bail};
use reports::lists::distinct;
use reports::store::tuning::{Log, Pass, Setting};
use reports::store::{Folder, Measure, Subject, Trial};
use topologies::catalog::Catalog;
use topologies::plan::Traffic;

use super::scoring::{Role, Slot};
use super::suite::{Scenario, Suite, needs_alone};
use crate::controllers;
use crate::study::parallel::side_by_side;
use crate::study::workbench::Workbench;
use crate::sys::interrupt;

pub struct Prober<'a> {
    pub(super) suite: &'a Suite,
    /// The scenarios that are tuned on, with the untuned controller.
    scenarios: Vec<Scenario>,
    workbench: Workbench,
    /// How many trials run side by side.
    jobs: usize,
    folder: &'a Folder,
    log: Log,
    /// The index in the log of each setting's pass in each trial.
    known: HashMap<(Setting, u32), usize>,
}

/// The values of one scenario's slots, or why it has none.
type Values = Result<Vec<Option<f64>>, String>;

impl<'a> Prober<'a> {
    /// The passes that the `log` has are not run again.
    pub fn new(
        suite: &'a Suite,
        scenarios: Vec<Scenario>,
        workbench: Workbench,
        jobs: usize,
        folder: &'a Folder,
        log: Log,
    ) -> Self {
        let known = log.passes.iter().enumerate().map(|(index, pass)| ((pass.setting.clone(), pass.trial), index));
        Self { suite, scenarios, workbench, jobs, folder, known: known.collect(), log }
    }

    /// The trials of all the passes, those of a run that was resumed included.
    pub fn trials(&self) -> usize {
        self.log.passes.len() * self.scenarios.iter().map(Scenario::trials).sum::<usize>()
    }

    /// What each value of a pass is.
    pub(super) fn slots(&self) -> Vec<Slot> {
        self.scenarios.iter().flat_map(|scenario| self.slots_of(scenario)).collect()
    }

    fn slots_of(&self, scenario: &Scenario) -> Vec<Slot> {
        let slot = |measure, role| Slot { scenario: scenario.name.clone(), measure, role };
        let mut slots = Vec::new();
        for (term, measure) in &scenario.terms {
            slots.push(slot(measure.clone(), Role::Term(self.suite.tuning.terms[*term].demand)));
        }
        for (column, role) in [("goodput_mbps", Role::Goodput), ("delay_p95_ms", Role::Delay)] {
            let mut measure = Measure::default();
            measure.column = column.to_owned();
            measure.subjects = scenario.tested_flows().map(|flow| Subject::Flow(flow.name.clone())).collect();
            slots.push(slot(measure, role));
        }
        slots
    }

    /// How far along an axis its option's default lies. `None` if there is no default, or it is outside the axis.
    fn default_share(&self, axis: usize) -> Option<f64> {
        let Traffic::Quic { cc, .. } = self.scenarios[0].tested_flows().next()?.traffic else { return None };
        let axis = &self.suite.tuning.axes[axis];
        axis.share_of(&controllers::installed().option_default(cc, &axis.key)?)
    }

    /// The place of the declared defaults on each axis, if they have one on all.
    pub(super) fn default_shares(&self) -> Option<Vec<f64>> {
        (0..self.suite.tuning.axes.len()).map(|axis| self.default_share(axis)).collect()
    }

    /// For each setting, its pass in each of the `trials`. New passes are saved together, once all have run.
    pub(super) fn measure(&mut self, settings: &[Setting], trials: &[u32]) -> Result<Vec<Vec<Pass>>> {
        let wanted = settings.iter().flat_map(|setting| trials.iter().map(move |&trial| (setting.clone(), trial)));
        let unknown = distinct(wanted.filter(|key| !self.known.contains_key(key)));
        if !unknown.is_empty() {
            for pass in self.run_passes(&unknown)? {
                self.known.insert((pass.setting.clone(), pass.trial), self.log.passes.len());
                self.log.passes.push(pass);
            }
            self.log.save(self.folder)?;
        }
        let pass = |setting: &Setting, trial| self.log.passes[self.known[&(setting.clone(), trial)]].clone();
        Ok(settings.iter().map(|setting| trials.iter().map(|&trial| pass(setting, trial)).collect()).collect())
    }

    fn run_passes(&self, wanted: &[(Setting, u32)]) -> Result<Vec<Pass>> {
        let names: Vec<String> = self.scenarios.iter().map(|scenario| scenario.name.clone()).collect();
        let mut loaded = HashMap::new();
        for setting in distinct(wanted.iter().map(|(setting, _)| setting)) {
            loaded.insert(setting, self.suite.with(setting, &names));
        }
        let mut runs = Vec::new();
        for (setting, trial) in wanted {
            runs.extend(loaded[setting].iter().flatten().map(|scenario| (scenario, *trial)));
        }
        let outcomes = side_by_side(&runs, self.jobs, |&(scenario, trial)| Ok(self.run_scenario(scenario, trial)))?;
        if interrupt::requested() {
            bail!(
                "interrupted; the same command with --out {} --resume goes on from here",
                self.folder.path().display()
            );
        }

        let mut outcomes = outcomes.into_iter();
        let mut passes = Vec::new();
        for (setting, trial) in wanted {
            let of_scenarios: Vec<Values> = match &loaded[setting] {
                Ok(scenarios) => outcomes.by_ref().take(scenarios.len()).collect(),
                Err(refusal) => vec![Err(refusal.clone())],
            };
            let mut pass = Pass::default();
            pass.setting.clone_from(setting);
            pass.trial = *trial;
            match of_scenarios.into_iter().collect::<Result<Vec<_>, _>>() {
                Ok(values) => pass.values = values.concat(),
                Err(problem) => pass.problem = Some(problem),
            }
            passes.push(pass);
        }
        Ok(passes)
    }

    fn run_scenario(&self, scenario: &Scenario, number: u32) -> Values {
        // A setting may make its controller break down. That rules out the setting, and does not end the tuning.
        let run = |case| {
            let outcome = self.workbench.run(case, number).unwrap_or_else(|error| Err(format!("{error:#}")));
            outcome.map_err(|cause| format!("{}: {cause}", scenario.name))
        };
        let trial = run(&scenario.case)?;
        let alone: Vec<Trial> = scenario.alone.iter().map(run).collect::<Result<_, _>>()?;
        let mut values = Vec::new();
        for slot in self.slots_of(scenario) {
            let needed = scenario.alone.iter().zip(&alone).filter(|(case, _)| needs_alone(&slot.measure, case));
            let needed: Vec<Trial> = needed.map(|(_, trial)| trial.clone()).collect();
            values.push(slot.read(&trial, &needed));
        }
        Ok(values)
    }
}
