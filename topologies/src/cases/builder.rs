//! Validating documents and adding them to a study as cases, within the limits of a run.

use std::collections::HashSet;

use netem_profiles::reader::{FromNode, Node, Place, Result, Value};

use super::axis::Axis;
use super::case::{Case, DraftCase, Study, baseline};
use super::entrant::tested_name;
use super::sweep::Sweep;
use crate::plan::expectation::Rows;
use crate::plan::limits;
use crate::schema::Reader;
use crate::schema::measure::Measure;
use crate::source::BUILT_IN;
use crate::source::Source;

/// A study that cases are being added to.
pub(super) struct StudyBuilder<'a, 'r> {
    pub study: Study,
    pub reader: &'r mut Reader<'a>,
    /// Whether controllers from the command line take the place of each experiment's flow under test.
    pub has_entrants: bool,
    /// Whether only the flows whose harm is a metric run alone.
    pub only_measured_harm: bool,
    /// Takes each case, if the study is not to keep them.
    pub visitor: Option<&'r mut dyn FnMut(Case)>,
    /// The names of the cases so far.
    names: HashSet<String>,
    /// What the cases so far count towards [`limits::ITEMS`].
    items: usize,
    /// The trials of the cases so far.
    trials: u64,
}

impl<'a, 'r> StudyBuilder<'a, 'r> {
    pub fn new(study: Study, reader: &'r mut Reader<'a>) -> Self {
        Self {
            study,
            reader,
            has_entrants: false,
            only_measured_harm: false,
            visitor: None,
            names: HashSet::new(),
            items: 0,
            trials: 0,
        }
    }

    /// Takes the `[sweep]` and `[search]` tables out of an experiment. Only the keys that are `wanted` are swept.
    pub fn read_sweep(&mut self, mut source: Source, wanted: impl Fn(&str) -> bool) -> Result<Sweep> {
        // This table is for `testbed search`, but a fault in it should show in `check`.
        if let Some(table) = source.document.remove("search") {
            let axes = Axis::read_unpinned(&table, &source.overrides)?;
            if source.document.get("sweep").is_none() && !self.has_entrants {
                Axis::try_each(&axes, |point| -> Result<()> {
                    self.reader.read(&Axis::apply(&axes, &point, &source.document)?)?;
                    Ok(())
                })?;
            }
        }
        Sweep::read(source, wanted, self.names.len())
    }

    /// Adds a case for each combination of a sweep's values.
    pub fn add_sweep(&mut self, sweep: &Sweep) -> Result<()> {
        for index in 0..sweep.count {
            self.add(&sweep.combination(index)?, sweep.count - index, &sweep.place)?;
        }
        Ok(())
    }

    /// Notes each group of flows whose `bbr` is not the kernel's, except one that an entrant has named itself.
    fn note_replaced_bbr(&mut self, draft: &DraftCase, groups: &[String]) {
        for group in groups {
            let is_entrant = self.has_entrants && *group == tested_name(&draft.document);
            let is_swept = draft.swept.iter().any(|(key, _)| *key == format!("flow.{group}.cc"));
            let note = self.reader.note_on_bbr(group, is_swept);
            if !is_entrant && !self.study.notes.contains(&note) {
                self.study.notes.push(note);
            }
        }
    }

    /// Validates a case without adding it. Returns the case and the warnings about it.
    pub fn read(&mut self, draft: &DraftCase) -> Result<(Case, Vec<String>)> {
        let document = &draft.document;
        let name = draft.name();
        let read = self.reader.read(document).map_err(|mut error| {
            if !draft.swept.is_empty() {
                error.message += &format!(" (in case {name})");
            }
            error
        })?;
        self.note_replaced_bbr(draft, &read.replaced_bbr);
        let warnings = read.warnings.iter().map(|warning| format!("{name}: {warning}")).collect();
        let source = match document.place.source.strip_prefix(BUILT_IN) {
            Some(built_in) => built_in.trim_end_matches(".toml"),
            None => &document.place.source,
        };
        let case = Case {
            name,
            experiment: draft.experiment.clone(),
            swept: draft.swept.clone(),
            toml: document.to_toml(),
            portable: self.reader.copier.portable(document)?,
            plan: read.plan,
            flow_places: read.flow_places,
            option_places: read.option_places,
            baseline_for: None,
            source: source.to_owned(),
            overrides: draft.overrides.clone(),
            question: read.question,
            measures: read.measures,
            measures_harm: document.get("harm").map(bool::from_node).transpose()? == Some(true),
        };
        Ok((case, warnings))
    }

    /// Adds a case, and the baselines for its harm.
    ///
    /// `left` cases of about its size are still to come, this one included. An error about a limit points at `place`.
    pub fn add(&mut self, draft: &DraftCase, left: usize, place: &Place) -> Result<()> {
        let (case, mut warnings) = self.read(draft)?;
        self.study.warnings.append(&mut warnings);
        let alone: Vec<usize> = (0..case.plan.flows.len()).filter(|&flow| self.runs_alone(&case, flow)).collect();

        let phases: usize = case.plan.directions().map(|direction| direction.phases.len()).sum();
        let items = case.plan.flows.len() + (size(&draft.document) + phases) * (1 + alone.len());
        if self.items + items * left > limits::ITEMS {
            return Err(place.error(format!(
                "these cases together are over the limit of {} flows, phases and values",
                limits::ITEMS
            )));
        }
        self.items += items;
        let baselines: Vec<Case> = alone.into_iter().map(|flow| baseline(&case, flow)).collect();
        self.push(case, place)?;
        for baseline in baselines {
            self.push(baseline, place)?;
        }
        Ok(())
    }

    /// Whether the flow at index `flow` also runs alone, to measure the harm done to it.
    fn runs_alone(&self, case: &Case, flow: usize) -> bool {
        let name = &case.plan.flows[flow].name;
        let is_its_harm = |measure: &Measure| {
            measure.column == "harm" && matches!(&measure.rows, Rows::Flows(flows) if flows.contains(name))
        };
        case.measures_harm && (!self.only_measured_harm || case.measures.iter().any(is_its_harm))
    }

    fn push(&mut self, case: Case, place: &Place) -> Result<()> {
        self.trials += u64::from(case.plan.repeat);
        if self.trials > limits::TRIALS || self.names.len() >= limits::CASES {
            return Err(place.error(format!(
                "the run is over the limit of {} trials or {} cases",
                limits::TRIALS,
                limits::CASES
            )));
        }
        if !self.names.insert(case.name.clone()) {
            return Err(place.error(format!(
                "two cases are named \"{}\"; rename one file, or list each swept value once",
                case.name
            )));
        }
        match &mut self.visitor {
            Some(visit) => visit(case),
            None => self.study.cases.push(case),
        }
        Ok(())
    }
}

/// What a document counts towards [`limits::ITEMS`].
fn size(node: &Node) -> usize {
    match &node.value {
        Value::List(items) => 1 + items.iter().map(size).sum::<usize>(),
        Value::Table(entries) => 1 + entries.iter().map(|(_, child)| size(child)).sum::<usize>(),
        Value::Text(text) => 1 + text.len() / 64,
        _ => 1,
    }
}
