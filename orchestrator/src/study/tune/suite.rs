//! The scenarios of a tuning, with one setting of the controller.

use std::path::PathBuf;

use anyhow::Result;
use netem_profiles::reader;
use reports::lists::abridged;
use reports::store::tuning::Setting;
use reports::store::{Measure, Subject};
use topologies::cases::{Axis, Case, Demand, Entrant, Options, Selection, Term, Tuning, load_scenarios};
use topologies::plan::Flow;

use crate::controllers;
use crate::study::case_info::stored_measure;
use crate::sys::user;

/// A line of output names at most this many scenarios or options.
pub const MOST_NAMES: usize = 6;

/// The scenarios that some term applies to, and the warnings about the suite.
pub struct Loaded {
    pub scenarios: Vec<Scenario>,
    pub warnings: Vec<String>,
}

/// What is tuned, on what and for what.
pub struct Suite {
    /// The untuned controller.
    pub controller: Entrant,
    pub tuning: Tuning,
    pub targets: Vec<PathBuf>,
    pub options: Options,
}

/// One scenario, with one setting of the controller.
#[derive(Clone)]
pub struct Scenario {
    pub name: String,
    pub case: Case,
    /// The cases in which a flow runs alone, for the harm that a term is about.
    pub alone: Vec<Case>,
    /// The index of each term that applies here, with its metric.
    pub terms: Vec<(usize, Measure)>,
}

impl Scenario {
    /// The trials that one seed takes.
    pub fn trials(&self) -> usize {
        1 + self.alone.len()
    }

    pub fn has_term(&self, term: usize) -> bool {
        self.terms.iter().any(|(index, _)| *index == term)
    }

    /// The flows that have the controller: the group named `main`, or else the first.
    pub fn tested_flows(&self) -> impl Iterator<Item = &Flow> {
        let flows = &self.case.plan.flows;
        let group = &flows.iter().find(|flow| flow.group == "main").unwrap_or(&flows[0]).group;
        flows.iter().filter(move |flow| flow.group == *group)
    }
}

/// Whether a measure needs the trial of a case in which one flow runs alone.
pub fn needs_alone(measure: &Measure, alone: &Case) -> bool {
    let subject = Subject::Flow(alone.plan.flows[0].name.clone());
    measure.column == "harm" && measure.subjects.contains(&subject)
}

impl Suite {
    /// The setting that changes no option.
    pub fn untuned(&self) -> Setting {
        vec![None; self.tuning.axes.len()]
    }

    /// The controller with a setting.
    pub fn entrant(&self, setting: &Setting) -> Entrant {
        let mut entrant = self.controller.clone();
        for (axis, value) in self.tuning.axes.iter().zip(setting) {
            entrant.options.extend(value.iter().map(|value| format!("{}={value}", axis.key)));
        }
        entrant
    }

    /// What makes an evaluation run just these scenarios, with the metrics of the terms.
    pub fn selection(&self, names: Option<&[String]>) -> Selection {
        Selection { only: names.map(<[_]>::to_vec), terms: self.tuning.terms.clone() }
    }

    /// The whole suite, with the untuned controller.
    pub fn all(&self) -> Result<Loaded> {
        let Loaded { scenarios, warnings } = self.load(&self.untuned(), None)?;
        for (index, term) in self.tuning.terms.iter().enumerate() {
            let mut measures = scenarios.iter().flat_map(|scenario| &scenario.terms).filter(|(own, _)| *own == index);
            if measures.clone().next().is_none() {
                let cause = format!("{} can run no scenario that has {}", self.controller.label, term.metric);
                return Err(term.place.error(cause).into());
            }
            measures.try_for_each(|(_, measure)| check_direction(term, measure))?;
        }
        Ok(Loaded { scenarios, warnings })
    }

    /// The scenarios of these names with a setting, or why the controller refuses the setting.
    pub fn with(&self, setting: &Setting, names: &[String]) -> Result<Vec<Scenario>, String> {
        let Loaded { scenarios, warnings } = self.load(setting, Some(names)).map_err(|error| format!("{error:#}"))?;
        if scenarios.len() < names.len() {
            return Err(warnings.last().cloned().unwrap_or_default());
        }
        Ok(scenarios)
    }

    /// Tries both ends of each range and each item of each list, so that a fault shows before any trial runs.
    pub fn check_ranges(&self, scenario: &Scenario, check: impl Fn(&Case) -> Result<()>) -> Result<()> {
        let names = std::slice::from_ref(&scenario.name);
        let load = |point: Vec<String>| {
            let loaded = self.load(&point.into_iter().map(Some).collect(), Some(names))?;
            loaded.scenarios.iter().try_for_each(|scenario| check(&scenario.case))
        };
        match Axis::try_each(&self.tuning.axes, load) {
            Ok(_) => Ok(()),
            Err(error) => Err(self.tuning.placed(error.downcast()?).into()),
        }
    }

    fn load(&self, setting: &Setting, names: Option<&[String]>) -> Result<Loaded> {
        let entrants = [self.entrant(setting)];
        let selection = self.selection(names);
        let catalog = controllers::installed();
        let (study, _) =
            user::as_caller(|| Ok(load_scenarios(&self.targets, &self.options, catalog, &entrants, &selection)?))?;
        let mut warnings = study.warnings;
        let (scenarios, left_out): (Vec<Scenario>, Vec<Scenario>) =
            self.scenarios_of(study.cases).into_iter().partition(|scenario| !scenario.terms.is_empty());
        if !left_out.is_empty() {
            let names: Vec<&str> = left_out.iter().map(|scenario| scenario.name.as_str()).collect();
            let names = abridged(&names, MOST_NAMES);
            warnings.insert(0, format!("no metric of the objective or of a constraint applies to {names}, left out"));
        }
        Ok(Loaded { scenarios, warnings })
    }

    /// Each case is followed by those in which its flows run alone.
    fn scenarios_of(&self, cases: Vec<Case>) -> Vec<Scenario> {
        let mut scenarios: Vec<Scenario> = Vec::new();
        for case in cases {
            match scenarios.last_mut() {
                Some(scenario) if case.baseline_for.is_some() => {
                    if scenario.terms.iter().any(|(_, measure)| needs_alone(measure, &case)) {
                        scenario.alone.push(case);
                    }
                }
                _ => scenarios.push(self.scenario_of(case)),
            }
        }
        scenarios
    }

    fn scenario_of(&self, case: Case) -> Scenario {
        // A case's name ends with its controller's label, which is the same for every setting.
        let name = case.name.strip_suffix(&format!("_{}", self.controller.label)).unwrap_or(&case.name).to_owned();
        let mut terms = Vec::new();
        for (index, term) in self.tuning.terms.iter().enumerate() {
            if term.is_meant_for(&name)
                && let Some(measure) = case.measures.iter().find(|measure| measure.name == term.metric)
            {
                terms.push((index, stored_measure(measure)));
            }
        }
        Scenario { name, case, alone: Vec::new(), terms }
    }
}

/// Refuses an objective that the scorecard would call `worse`.
fn check_direction(term: &Term, measure: &Measure) -> reader::Result<()> {
    let (better, key) = match term.demand {
        Demand::Minimize if measure.prefers_higher() => ("more", "maximize"),
        Demand::Maximize if !measure.prefers_higher() => ("less", "minimize"),
        _ => return Ok(()),
    };
    Err(term.place.error(format!(
        "{better} is better for {}, so write it under \"{key}\"; or give it another direction in the scenarios' metrics",
        term.metric
    )))
}
