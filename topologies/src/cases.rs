//! From files to cases: overrides, then sweeps, then validation.

mod axis;
mod contest;
mod space;

use std::collections::HashSet;
use std::path::PathBuf;

use netem_profiles::document::{Error, FromNode, Node, Place, Result, Value};

use crate::catalog::{Catalog, NamesOnly};
use crate::overrides::{self, Refusal};
use crate::schema::files::anchor_paths;
use crate::source::{self, Source};
use crate::{Measure, Plan, Rows, limits, schema};
pub use axis::Axis;
use contest::Contest;
pub use contest::{CONTROLLER_KEY, Entrant, load_contest};
pub use space::Space;

/// The columns of each result table that an expectation may bound.
#[derive(Clone, Debug, Default)]
pub struct Columns {
    pub flows: Vec<&'static str>,
    pub links: Vec<&'static str>,
    pub media: Vec<&'static str>,
    pub trials: Vec<&'static str>,
}

/// What the command line adds to the files.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Each as `key=value`.
    pub overrides: Vec<String>,
    /// Whether QUIC is the default transport for every algorithm, as it is under `sim`.
    pub prefer_quic: bool,
    pub columns: Columns,
}

/// One combination of one experiment's swept values.
#[derive(Clone, Debug)]
pub struct Case {
    pub name: String,
    pub experiment: String,
    /// Each swept key with its value here.
    pub swept: Vec<(String, String)>,
    /// The experiment as TOML, with the overrides and the swept values filled in.
    pub toml: String,
    pub plan: Plan,
    /// Where each of the plan's flows names its algorithm, for errors that depend on the host.
    pub flow_places: Vec<Place>,
    /// The name of the case whose harm this one measures, by running one of its flows alone.
    pub baseline_for: Option<String>,
    /// The file or the built-in that it comes from, as a command line would name it.
    pub source: String,
    /// Each `key=value` that picks this case out of that source, with the command line's.
    pub overrides: Vec<String>,
    /// What its experiment asks.
    pub question: Option<String>,
    /// The metrics that answer that.
    pub measures: Vec<Measure>,
    /// Whether its experiment has `harm = true`.
    pub measures_harm: bool,
}

/// All that one command line asks for.
#[derive(Clone, Debug, Default)]
pub struct Study {
    pub cases: Vec<Case>,
    /// Choices that were made for the user.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

/// Reads and validates every target: a file, a folder of files, or a built-in name.
pub fn load(targets: &[PathBuf], options: &Options) -> Result<Study> {
    load_with(targets, options, &NamesOnly)
}

/// The same, for a program with these QUIC controllers.
pub fn load_with(targets: &[PathBuf], options: &Options, catalog: &dyn Catalog) -> Result<Study> {
    let mut study = Study::default();
    let mut sources = find_all(targets, &mut study.notes)?;
    apply_all(options, &mut sources, &mut study.warnings)?;
    let mut reader = schema::Reader::new(options, catalog);
    let mut expander = Expander::new(study, &mut reader);
    sources.into_iter().try_for_each(|source| expander.expand(source, |_| true))?;
    Ok(expander.study)
}

fn find_all(targets: &[PathBuf], notes: &mut Vec<String>) -> Result<Vec<Source>> {
    let found = targets.iter().map(|target| source::find(target, notes)).collect::<Result<Vec<_>>>()?;
    Ok(found.into_iter().flatten().collect())
}

fn apply_all(options: &Options, sources: &mut [Source], warnings: &mut Vec<String>) -> Result<()> {
    options.overrides.iter().try_for_each(|assignment| apply(assignment, sources, warnings))
}

fn seed_of(document: &Node) -> u64 {
    document.get("seed").and_then(|seed| seed.label().parse().ok()).unwrap_or(1)
}

fn case_name(experiment: &str, swept: &[(String, String)]) -> String {
    swept.iter().fold(experiment.to_owned(), |name, (_, value)| format!("{name}_{value}"))
}

/// The plan of an experiment that is not in a file, and has no sweep or expectation.
pub fn plan_of(text: &str) -> Result<Plan> {
    Ok(schema::Reader::new(&Options::default(), &NamesOnly).read(&Node::parse("the experiment", text)?)?.plan)
}

fn apply(assignment: &str, sources: &mut [Source], warnings: &mut Vec<String>) -> Result<()> {
    let place = Place::whole(&format!("--set {assignment}"));
    let (key, text) =
        assignment.split_once('=').ok_or_else(|| place.error("expected key=value, as in bottleneck.rate=50Mbit"))?;
    let (key, value) = (key.trim(), Node::from_argument(text, &place));
    let mut missed = Vec::new();
    for source in sources.iter_mut() {
        source.overrides.push(assignment.to_owned());
        let mut sweep = match source.document.remove("sweep") {
            Some(sweep) => flatten("", sweep),
            None => Vec::new(),
        };
        // A value from the command line pins a key that the file sweeps.
        sweep.retain(|(swept, _)| swept != key.strip_prefix("sweep.").unwrap_or(key));
        match key.strip_prefix("sweep.") {
            Some(swept) => sweep.push((swept.to_owned(), value.clone())),
            None => match overrides::set(&mut source.document, key, &value) {
                Err(Refusal::NoSuchName(error)) => {
                    source.overrides.pop();
                    missed.push((source.name.clone(), error));
                }
                outcome => outcome?,
            },
        }
        if let (Value::Table(entries), false) = (&mut source.document.value, sweep.is_empty()) {
            entries
                .push(("sweep".to_owned(), Node { value: Value::Table(sweep), place: source.document.place.clone() }));
        }
    }
    if missed.len() == sources.len() && !missed.is_empty() {
        return Err(missed.remove(0).1);
    }
    if !missed.is_empty() {
        let names: Vec<String> = missed.into_iter().map(|(name, _)| name).collect();
        warnings.push(format!("--set {assignment} names nothing in {}, which run unchanged", names.join(", ")));
    }
    Ok(())
}

/// Dotted keys may be quoted or not; unquoted, TOML makes nested tables of them.
pub(crate) fn flatten(prefix: &str, node: Node) -> Vec<(String, Node)> {
    match node.value {
        Value::Table(entries) => {
            let join = |key: &str| if prefix.is_empty() { key.to_owned() } else { format!("{prefix}.{key}") };
            entries.into_iter().flat_map(|(key, child)| flatten(&join(&key), child)).collect()
        }
        _ => vec![(prefix.to_owned(), node)],
    }
}

fn size(node: &Node) -> usize {
    match &node.value {
        Value::List(items) => 1 + items.iter().map(size).sum::<usize>(),
        Value::Table(entries) => 1 + entries.iter().map(|(_, child)| size(child)).sum::<usize>(),
        Value::Text(text) => 1 + text.len() / 64,
        _ => 1,
    }
}

struct Expander<'a, 'r> {
    study: Study,
    reader: &'r mut schema::Reader<'a>,
    contest: Contest<'r>,
    /// Whether only the flows whose harm is a metric run alone.
    only_measured_harm: bool,
    /// Those of the case that is being added.
    overrides: Vec<String>,
    names: HashSet<String>,
    items: usize,
    trials: u64,
}

impl<'a, 'r> Expander<'a, 'r> {
    fn new(study: Study, reader: &'r mut schema::Reader<'a>) -> Self {
        Self {
            study,
            reader,
            contest: Contest::default(),
            only_measured_harm: false,
            overrides: Vec::new(),
            names: HashSet::new(),
            items: 0,
            trials: 0,
        }
    }

    /// Of the keys that it sweeps, only those `wanted` are.
    fn expand(&mut self, source: Source, wanted: impl Fn(&str) -> bool) -> Result<()> {
        let Source { name, mut document, overrides: given } = source;
        // It is for `testbed search`, but a fault in it should show in `check`.
        let searched = document.remove("search").map(|table| Axis::read_unpinned(&table, &given)).transpose()?;
        let sweep = document.remove("sweep");
        if let Some(axes) = searched.filter(|_| sweep.is_none() && self.contest.entrants.is_empty()) {
            Axis::try_each(&axes, |point| self.reader.read(&Axis::apply(&axes, &point, &document)?).map(drop))?;
        }
        let place = sweep.as_ref().map_or_else(|| document.place.clone(), |sweep| sweep.place.clone());
        let mut axes = Vec::new();
        for (key, node) in
            sweep.map(|sweep| flatten("", sweep)).unwrap_or_default().into_iter().filter(|(key, _)| wanted(key))
        {
            match node.value {
                Value::List(values) if !values.is_empty() && !key.is_empty() => axes.push((key, values)),
                _ => {
                    return Err(node.error(
                        "a sweep gives each key a list of values, as in \"bottleneck.rate\" = [\"5Mbit\", \"20Mbit\"]",
                    ));
                }
            }
        }
        let count: f64 = axes.iter().map(|(_, values)| values.len() as f64).product();
        if count + self.study.cases.len() as f64 > limits::CASES as f64 {
            return Err(place.error(format!(
                "this sweep has {count} cases, which takes the run over the limit of {}",
                limits::CASES
            )));
        }
        let count = count as usize;
        for index in 0..count {
            let (mut document, mut swept, mut stride) = (document.clone(), Vec::new(), count);
            self.overrides.clone_from(&given);
            for (key, values) in &axes {
                stride /= values.len();
                let value = &values[index / stride % values.len()];
                overrides::set(&mut document, key, value)?;
                let mut anchored = value.clone();
                anchor_paths(key.rsplit('.').next().unwrap_or(key), &mut anchored);
                self.overrides.push(format!("{key}={}", anchored.label()));
                swept.push((key.clone(), value.label().replace(char::is_control, " ")));
            }
            match self.contest.entrants {
                [] => self.add(&name, &document, swept, count - index, &place)?,
                _ => self.add_scenario(&name, document, &swept, &place)?,
            }
        }
        Ok(())
    }

    /// A contest names its own controllers, so its flow under test needs no note.
    fn note_replaced_bbr(&mut self, document: &Node, groups: &[String]) {
        for group in groups {
            let is_entrant = !self.contest.entrants.is_empty() && *group == contest::tested_name(&mut document.clone());
            let note = self.reader.note_on_bbr(group);
            if !is_entrant && !self.study.notes.contains(&note) {
                self.study.notes.push(note);
            }
        }
    }

    /// A case, and the warnings about it.
    fn read(&mut self, experiment: &str, document: &Node, swept: Vec<(String, String)>) -> Result<(Case, Vec<String>)> {
        let name = case_name(experiment, &swept);
        let read = self.reader.read(document).map_err(|error| match swept.is_empty() {
            true => error,
            false => Error { message: format!("{} (in case {name})", error.message), ..error },
        })?;
        self.note_replaced_bbr(document, &read.replaced_bbr);
        let warnings = read.warnings.iter().map(|warning| format!("{name}: {warning}")).collect();
        let source = &document.place.source;
        let case = Case {
            name,
            experiment: experiment.to_owned(),
            swept,
            toml: document.to_toml(),
            plan: read.plan,
            flow_places: read.flow_places,
            baseline_for: None,
            source: source
                .strip_prefix("built-in ")
                .map_or(&**source, |name| name.trim_end_matches(".toml"))
                .to_owned(),
            overrides: self.overrides.clone(),
            question: read.question,
            measures: read.measures,
            measures_harm: document.get("harm").map(bool::from_node).transpose()? == Some(true),
        };
        Ok((case, warnings))
    }

    /// Adds a case, of which `left` more or less alike are still to come, this one included.
    fn add(
        &mut self,
        experiment: &str,
        document: &Node,
        swept: Vec<(String, String)>,
        left: usize,
        place: &Place,
    ) -> Result<()> {
        let (case, mut warnings) = self.read(experiment, document, swept)?;
        self.study.warnings.append(&mut warnings);
        let is_measured = |name: &String| {
            let mut harms = case.measures.iter().filter(|measure| measure.column == "harm");
            harms.any(|measure| matches!(&measure.rows, Rows::Flows(flows) if flows.contains(name)))
        };
        let runs_alone = |&flow: &usize| {
            case.measures_harm && (!self.only_measured_harm || is_measured(&case.plan.flows[flow].name))
        };
        let alone: Vec<usize> = (0..case.plan.flows.len()).filter(runs_alone).collect();

        let phases: usize = case.plan.directions().map(|direction| direction.phases.len()).sum();
        let items = case.plan.flows.len() + (size(document) + phases) * (1 + alone.len());
        if self.items + items * left > limits::ITEMS {
            return Err(place.error(format!(
                "these cases together are over the limit of {} flows, phases and values",
                limits::ITEMS
            )));
        }
        self.items += items;
        let baselines: Vec<Case> = alone.into_iter().map(|flow| baseline(&case, flow)).collect();
        [case].into_iter().chain(baselines).try_for_each(|case| self.push(case, place))
    }

    fn push(&mut self, case: Case, place: &Place) -> Result<()> {
        self.trials += u64::from(case.plan.repeat);
        if self.trials > limits::TRIALS || self.study.cases.len() >= limits::CASES {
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
        self.study.cases.push(case);
        Ok(())
    }
}

fn baseline(case: &Case, flow: usize) -> Case {
    let alone = case.plan.flows[flow].clone();
    Case {
        name: format!("{}_alone_{}", case.name, alone.name),
        experiment: case.experiment.clone(),
        swept: case.swept.clone(),
        toml: format!("# Only the flow {:?} of this experiment runs here.\n{}", alone.name, case.toml),
        plan: Plan { flows: vec![alone], expectations: Vec::new(), ..case.plan.clone() },
        flow_places: vec![case.flow_places[flow].clone()],
        baseline_for: Some(case.name.clone()),
        source: case.source.clone(),
        overrides: case.overrides.clone(),
        question: None,
        measures: Vec::new(),
        measures_harm: false,
    }
}
