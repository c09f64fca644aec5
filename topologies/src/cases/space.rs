//! An experiment with a `[search]` table: all the experiments that it stands for.

use std::path::Path;

use netem_profiles::reader::{Node, Place, Result, Value};

use super::assignments::apply_all;
use super::axis::Axis;
use super::builder::StudyBuilder;
use super::case::{Case, DraftCase, Study, seed_of};
use super::entrant::Entrant;
use crate::catalog::Catalog;
use crate::options::Options;
use crate::overrides;
use crate::plan::Traffic;
use crate::schema::Reader;
use crate::schema::inputs::{Copier, Portable};
use crate::schema::paths::anchor_paths;
use crate::source::{Source, find_all};

const MOST_AXES: usize = 32;

/// The experiments that a `[search]` table stands for. A point in the space has one value for each axis.
#[non_exhaustive]
pub struct Space<'a> {
    /// The experiment's name.
    pub name: String,
    /// The keys of the `[search]` table.
    pub axes: Vec<Axis>,
    /// Choices that were made for the user. [`Self::cases`] can add to them.
    pub notes: Vec<String>,
    document: Node,
    reader: Reader<'a>,
    options: &'a Options,
    catalog: &'a dyn Catalog,
}

impl<'a> Space<'a> {
    /// Reads a file or a built-in. Each of its cases will have the one metric, which `flag` gave.
    pub fn load(
        target: &Path,
        (flag, metric): (&str, &str),
        options: &'a Options,
        catalog: &'a dyn Catalog,
    ) -> Result<Self> {
        let mut notes = Vec::new();
        let mut sources = find_all(&[target.to_owned()], &mut notes)?;
        apply_all(options, &mut sources, &mut notes)?;
        let Ok([Source { name, mut document, .. }]) = <[Source; 1]>::try_from(sources) else {
            return Err(
                Place::whole(&target.to_string_lossy()).error("a search takes one experiment, and this is a folder")
            );
        };
        let table = document.remove("search").ok_or_else(|| {
            document.error(
                "there is no [search] table; \
                 give ranges, as in [search] \"bottleneck.rate\" = { from = \"1Mbit\", to = \"100Mbit\" }",
            )
        })?;
        if let Some(sweep) = document.get("sweep") {
            return Err(sweep.error("a search takes one case; move these keys to [search], or pin them with --set"));
        }
        let axes = Axis::read_unpinned(&table, &options.overrides)?;
        if !(1..=MOST_AXES).contains(&axes.len()) {
            return Err(table.error(format!("a search needs from 1 to {MOST_AXES} keys that --set has not pinned")));
        }
        let place = Place::whole(&format!("{flag} {metric}"));
        let node = |value| Node { value, place: place.clone() };
        document.remove("harm");
        document.remove("expect");
        if metric.ends_with(".harm") {
            overrides::set(&mut document, "harm", &node(Value::Bool(true)))?;
        }
        overrides::set(&mut document, "metrics", &node(Value::List(vec![node(Value::Text(metric.to_owned()))])))?;
        Ok(Self { name, axes, notes, document, reader: Reader::new(options, catalog), options, catalog })
    }

    fn at(&self, point: &[String], seed: u64, repeat: usize, stand_in: Option<&Entrant>) -> Result<Node> {
        let mut document = Axis::apply(&self.axes, point, &self.document)?;
        for (key, number) in [("seed", seed as i64), ("repeat", repeat as i64)] {
            let value = Node { value: Value::Integer(number), place: document.place.clone() };
            overrides::set(&mut document, key, &value)?;
        }
        match stand_in {
            Some(entrant) => entrant.enter(&document),
            None => Ok(document),
        }
    }

    /// The case at a point, and the baselines in which its flows run alone for harm.
    /// A `stand_in` takes the place of the flow under test.
    pub fn cases(&mut self, point: &[String], seed: u64, stand_in: Option<&Entrant>) -> Result<Vec<Case>> {
        let document = self.at(point, seed, 1, stand_in)?;
        let draft = DraftCase { experiment: self.name.clone(), document, swept: Vec::new(), overrides: Vec::new() };
        let mut builder = StudyBuilder::new(Study::default(), &mut self.reader);
        builder.only_measured_harm = true;
        builder.add(&draft, 1, &draft.document.place)?;
        for note in builder.study.notes {
            if stand_in.is_none() && !self.notes.contains(&note) {
                self.notes.push(note);
            }
        }
        Ok(builder.study.cases)
    }

    /// The file's seed.
    pub fn seed(&self) -> u64 {
        seed_of(&self.document)
    }

    /// Values of an axis that would be plainer than that of `point`, the plainest first.
    pub fn plainer(&self, point: &[String], axis: usize) -> Vec<String> {
        let own = match value_under(&self.document, &self.axes[axis].key) {
            Some(node) => Some(node.label()),
            None => self.value_when_unset(point, axis),
        };
        self.axes[axis].plainer(&point[axis], own)
    }

    /// The value that an axis's key has at `point` if nothing sets it. `None` if that is not known.
    fn value_when_unset(&self, point: &[String], axis: usize) -> Option<String> {
        let mut reader = Reader::new(self.options, self.catalog);
        let mut plan_at = |axes: &[Axis], point: &[String]| {
            let document = Axis::apply(axes, point, &self.document).ok()?;
            Some(reader.read(&document).ok()?.plan)
        };
        let unset = plan_at(&without(&self.axes, axis), &without(point, axis))?;
        if let ["flow", name, "options", option] = self.axes[axis].key.split('.').collect::<Vec<_>>()[..] {
            let flow = unset.flows.iter().find(|flow| flow.group == name)?;
            let Traffic::Quic { cc, .. } = flow.traffic else { return None };
            return self.catalog.option_default(cc, option);
        }
        for choice in self.axes[axis].choices() {
            let mut chosen = point.to_vec();
            chosen[axis] = choice.clone();
            if plan_at(&self.axes, &chosen).as_ref() == Some(&unset) {
                return Some(choice.clone());
            }
        }
        None
    }

    /// A point as an ordinary experiment, which names its files by their absolute paths.
    pub fn experiment(&self, point: &[String], seed: u64, repeat: usize, stand_in: Option<&Entrant>) -> Result<String> {
        let mut document = self.at(point, seed, repeat, stand_in)?;
        anchor_paths(&mut document);
        Ok(document.to_toml())
    }

    /// A point as an ordinary experiment, with copies of the files that it names.
    pub fn portable(&self, point: &[String], seed: u64, repeat: usize, stand_in: Option<&Entrant>) -> Result<Portable> {
        Copier::default().portable(&self.at(point, seed, repeat, stand_in)?)
    }
}

fn without<T: Clone>(items: &[T], index: usize) -> Vec<T> {
    [&items[..index], &items[index + 1..]].concat()
}

/// The value under a dotted key. An item of a list is found by its `name`.
fn value_under<'a>(document: &'a Node, dotted_key: &str) -> Option<&'a Node> {
    let mut node = document;
    for key in dotted_key.split('.') {
        node = match &node.value {
            Value::List(items) => items.iter().find(|item| item.get("name").is_some_and(|name| name.label() == key))?,
            _ => node.get(key)?,
        };
    }
    Some(node)
}
