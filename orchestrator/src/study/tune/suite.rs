//! The scenarios of a tuning, with one setting of the controller.

use std::path::PathBuf;

use anyhow::Result;
use netem_profiles::reader;
use reports::store::tuning::Setting;
use reports::store::{Measure, Subject};
use topologies::cases::{Axis, Case, Demand, Entrant, Options, Selection, Term, Tuning, load_scenarios};
use topologies::plan::Flow;

use crate::controllers;
use crate::study::case_info::stored_measure;
use crate::sys::user;

/// The controller's label in every case here. A case's name is its scenario's, followed by this.
const LABEL: &str = "tuned";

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

    /// The scenarios that some term applies to, with the untuned controller. Also returns the warnings about them.
    pub fn all(&self) -> Result<(Vec<Scenario>, Vec<String>)> {
        let (scenarios, warnings) = self.load(&self.untuned(), None)??;
        for (index, term) in self.tuning.terms.iter().enumerate() {
            let mut measures = scenarios.iter().flat_map(|scenario| &scenario.terms).filter(|(own, _)| *own == index);
            if measures.clone().next().is_none() {
                let cause = format!("{} can run no scenario that has {}", self.controller.label, term.metric);
                return Err(term.place.error(cause).into());
            }
            measures.try_for_each(|(_, measure)| check_direction(term, measure))?;
        }
        Ok((scenarios, warnings))
    }

    /// The scenarios of these names, with a setting. The inner error says why the controller refuses the setting.
    pub fn with(&self, setting: &Setting, names: &[String]) -> Result<Result<Vec<Scenario>, String>> {
        Ok(match self.load(setting, Some(names))? {
            Ok((scenarios, _)) if scenarios.len() == names.len() => Ok(scenarios),
            Ok((_, warnings)) => Err(warnings.last().cloned().unwrap_or_default()),
            Err(error) => Err(error.to_string()),
        })
    }

    /// Tries both ends of each range and each item of each list, so that a fault shows before any trial runs.
    pub fn check_ranges(&self, scenario: &Scenario) -> Result<()> {
        Axis::try_each(&self.tuning.axes, |point| -> Result<()> {
            let setting = point.into_iter().map(Some).collect();
            self.load(&setting, Some(std::slice::from_ref(&scenario.name)))?
                .map_err(|error| self.tuning.placed(error))?;
            Ok(())
        })?;
        Ok(())
    }

    fn load(
        &self,
        setting: &Setting,
        names: Option<&[String]>,
    ) -> Result<reader::Result<(Vec<Scenario>, Vec<String>)>> {
        let mut entrant = self.entrant(setting);
        entrant.label = LABEL.to_owned();
        let selection = self.selection(names);
        user::as_caller(|| {
            let loaded = load_scenarios(&self.targets, &self.options, controllers::installed(), &[entrant], &selection);
            Ok(loaded.map(|(study, _)| (self.scenarios_of(study.cases), study.warnings)))
        })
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
        scenarios.retain(|scenario| !scenario.terms.is_empty());
        scenarios
    }

    fn scenario_of(&self, case: Case) -> Scenario {
        let name = case.name.strip_suffix(&format!("_{LABEL}")).unwrap_or(&case.name).to_owned();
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
