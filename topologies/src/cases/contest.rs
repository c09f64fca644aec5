//! The same scenarios for each of several controllers.

use std::path::PathBuf;

use netem_profiles::document::{Error, Node, Place, Result, Value};

use super::{Case, Expander, Options, Study, apply_all, find_all, seed_of};
use crate::schema::Reader;
use crate::{Catalog, Workload, overrides};

/// The swept key that tells a scenario's cases apart.
pub const CONTROLLER_KEY: &str = "controller";
/// They belong to the controller that a file names, and not to its scenario.
const OWN_KEYS: [&str; 7] = ["transport", "stack", "options", "variant", "c4", "remembered", "increase"];

/// The least trials of a scenario, unless the command line gives their number.
const TRIALS: u32 = 5;

/// A controller, to take the place of the one that an experiment tests.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Entrant {
    /// What results call it.
    pub label: String,
    /// The flow's `cc`.
    pub cc: String,
    /// The flow's `stack`, if not the usual one.
    pub stack: Option<String>,
    /// Its options, each as `key=value`.
    pub options: Vec<String>,
    /// Added to each experiment's seed.
    pub seed_shift: u64,
}

/// The flow under test: the one named `main`, or else the first.
pub(super) fn tested(document: &mut Node) -> Option<&mut Node> {
    let Value::Table(entries) = &mut document.value else { return None };
    let Value::List(flows) = &mut entries.iter_mut().find(|(key, _)| key == "flow")?.1.value else { return None };
    let main = flows.iter().position(|flow| flow.get("name").is_some_and(|name| name.label().trim() == "main"));
    flows.get_mut(main.unwrap_or(0))
}

pub(super) fn tested_name(document: &mut Node) -> String {
    tested(document).and_then(|flow| flow.get("name")).map_or("flow1".to_owned(), |name| name.label().trim().to_owned())
}

impl Entrant {
    /// One that runs on its usual stack.
    pub fn new(cc: &str) -> Self {
        Self { label: cc.to_owned(), cc: cc.to_owned(), ..Self::default() }
    }

    pub(super) fn enter(&self, document: &Node) -> Result<Node> {
        let (mut document, place) = (document.clone(), Place::whole(&format!("the controller {}", self.label)));
        let Some(flow) = tested(&mut document) else { return Ok(document) };
        let is_same = flow.get("cc").is_some_and(|cc| cc.label().trim().eq_ignore_ascii_case(&self.cc));
        // Careful resume is part of a scenario for a controller that has it.
        let kept = flow
            .get("remembered")
            .cloned()
            .filter(|_| is_same && self.stack.as_deref().is_none_or(|stack| ["quic", "noq"].contains(&stack)));
        OWN_KEYS.iter().for_each(|key| drop(flow.remove(key)));
        let text = |text: &String| Node { value: Value::Text(text.clone()), place: place.clone() };
        for (key, value) in
            [("cc", Some(text(&self.cc))), ("stack", self.stack.as_ref().map(text)), ("remembered", kept)]
        {
            value.map_or(Ok(()), |value| overrides::set(flow, key, &value))?;
        }
        for option in &self.options {
            let place = Place::whole(&format!("--option {option}"));
            let (key, value) =
                option.split_once('=').ok_or_else(|| place.error("expected key=value, as in gain=0.125"))?;
            overrides::set(flow, &format!("options.{}", key.trim()), &Node::from_argument(value, &place))?;
        }
        if self.seed_shift > 0 {
            let shifted = Value::Integer((seed_of(&document) as i64).saturating_add_unsigned(self.seed_shift));
            overrides::set(&mut document, "seed", &Node { value: shifted, place })?;
        }
        Ok(document)
    }
}

/// Who takes part, and what each could not.
#[derive(Default)]
pub(super) struct Contest<'a> {
    pub entrants: &'a [Entrant],
    /// Whether the command line gives the number of trials.
    repeat_is_set: bool,
    /// An entrant's index, a scenario, and why it cannot run that.
    refusals: Vec<(usize, String, Error)>,
}

/// Every target with each of `entrants` as its flow under test. The first is the candidate.
///
/// A scenario that an entrant cannot run is left out for it, with a warning. Expectations and the
/// files' own `[c4]` are left out too, so that C4 is one variant throughout.
pub fn load_contest(
    targets: &[PathBuf],
    options: &Options,
    catalog: &dyn Catalog,
    entrants: &[Entrant],
) -> Result<Study> {
    let mut study = Study::default();
    let mut sources = find_all(targets, &mut Vec::new())?;
    sources.iter_mut().for_each(|source| ["expect", "c4"].iter().for_each(|key| drop(source.document.remove(key))));
    apply_all(options, &mut sources, &mut study.warnings)?;
    let mut reader = Reader::new(options, catalog);
    let mut expander = Expander::new(study, &mut reader);
    (expander.contest.entrants, expander.only_measured_harm) = (entrants, true);
    expander.contest.repeat_is_set =
        options.overrides.iter().any(|assignment| overrides::key_of(assignment) == "repeat");
    for mut source in sources {
        let flow = tested_name(&mut source.document);
        let chosen = OWN_KEYS.iter().chain(&["cc"]).map(|key| format!("flow.{flow}.{key}")).collect::<Vec<_>>();
        let is_own = |key: &str| chosen.iter().any(|own| key == own || key.starts_with(&format!("{own}.")));
        if let Some(set) =
            options.overrides.iter().find(|set| is_own(overrides::key_of(set).trim_start_matches("sweep.")))
        {
            return Err(Place::whole(&format!("--set {set}")).error(
                "each controller takes that flow's place, so this would have no effect; use --option, --stack or --against, or for C4's variant --set c4.variant",
            ));
        }
        expander.expand(source, |key| !is_own(key))?;
    }
    let Expander { mut study, contest, .. } = expander;
    for (index, entrant) in entrants.iter().enumerate() {
        let refusals: Vec<_> = contest.refusals.iter().filter(|(whose, ..)| *whose == index).collect();
        let Some((.., first)) = refusals.first() else { continue };
        if !study.cases.iter().any(|case| case.swept.last().is_some_and(|(_, label)| *label == entrant.label)) {
            return Err(first.clone());
        }
        let mut causes: Vec<&str> = refusals.iter().map(|(.., error)| error.message.as_str()).collect();
        causes.sort_unstable();
        causes.dedup();
        for cause in causes {
            let names: Vec<&str> = refusals
                .iter()
                .filter(|(.., error)| error.message == cause)
                .map(|(_, name, _)| name.as_str())
                .collect();
            study.warnings.push(format!("{} cannot run {}, left out: {cause}", entrant.label, names.join(", ")));
        }
    }
    Ok(study)
}

impl Expander<'_, '_> {
    /// Adds a case for each entrant that can run a scenario, unless the candidate cannot.
    pub(super) fn add_scenario(
        &mut self,
        experiment: &str,
        mut document: Node,
        swept: &[(String, String)],
        place: &Place,
    ) -> Result<()> {
        let scenario = super::case_name(experiment, swept);
        // Every workload can run with C4, if without TCP's settings, so what is refused then is a fault of the file.
        let mut plain = Entrant::new("c4").enter(&document)?;
        if let Some(flow) = tested(&mut plain) {
            flow.remove("sysctl");
            flow.remove("sender_qdisc");
        }
        let plain = self.read(experiment, &plain, swept.to_vec())?.0;
        if !self.contest.repeat_is_set {
            let trials = Value::Integer(TRIALS.max(plain.plan.repeat).into());
            overrides::set(&mut document, "repeat", &Node { value: trials, place: place.clone() })?;
        }
        if plain.measures.is_empty() {
            let metrics = usual_metrics(&plain, &tested_name(&mut document));
            let names = metrics.into_iter().map(|name| Node { value: Value::Text(name), place: place.clone() });
            overrides::set(
                &mut document,
                "metrics",
                &Node { value: Value::List(names.collect()), place: place.clone() },
            )?;
        }
        for (index, entrant) in self.contest.entrants.iter().enumerate() {
            let entered = entrant.enter(&document)?;
            if let Err(error) = self.reader.read(&entered) {
                self.contest.refusals.push((index, scenario.clone(), error));
                if index == 0 { break } else { continue }
            }
            let swept = [swept, &[(CONTROLLER_KEY.to_owned(), entrant.label.clone())]].concat();
            self.add(experiment, &entered, swept, 1, place)?;
        }
        Ok(())
    }
}

/// For an experiment that names none.
fn usual_metrics(case: &Case, tested: &str) -> Vec<String> {
    let flows = &case.plan.flows;
    let workload = flows.iter().find(|flow| flow.group == tested).and_then(|flow| flow.traffic.workload());
    let columns = match workload {
        Some(Workload::Media { .. }) => ["lag_mean_ms", "lag_max_ms"],
        Some(Workload::Short { .. }) => ["fct_p50_ms", "fct_p95_ms"],
        Some(Workload::Download { size: Some(_), .. }) => ["completion_s", "delay_p95_ms"],
        _ => ["goodput_mbps", "delay_p95_ms"],
    };
    let mut rivals: Vec<&str> = flows.iter().map(|flow| flow.group.as_str()).filter(|&group| group != tested).collect();
    rivals.dedup();
    let harms = rivals.iter().take(10).filter(|_| case.measures_harm).map(|rival| format!("flow.{rival}.harm"));
    let own = columns.iter().map(|column| format!("flow.{tested}.{column}"));
    own.chain((flows.len() > 1).then(|| "jain".to_owned())).chain(harms).collect()
}
