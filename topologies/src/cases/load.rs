//! Loading experiments as they are written.

use std::path::PathBuf;

use netem_profiles::reader::{Node, Result};

use super::assignments::apply_all;
use super::builder::StudyBuilder;
use super::case::{Case, Study};
use crate::catalog::{Catalog, NamesOnly};
use crate::options::Options;
use crate::plan::Plan;
use crate::schema::Reader;
use crate::source::find_all;

/// Reads and validates every target: a file, a folder of files, or a built-in name.
pub fn load(targets: &[PathBuf], options: &Options) -> Result<Study> {
    load_with(targets, options, &NamesOnly)
}

/// Like [`load`], for a program whose QUIC controllers are those of `catalog`.
pub fn load_with(targets: &[PathBuf], options: &Options, catalog: &dyn Catalog) -> Result<Study> {
    let mut cases = Vec::new();
    let study = visit_cases(targets, options, catalog, &mut |case| cases.push(case))?;
    Ok(Study { cases, ..study })
}

/// Like [`load_with`], but hands each case to `visit` as soon as it is read. The study keeps none of them.
pub fn visit_cases(
    targets: &[PathBuf],
    options: &Options,
    catalog: &dyn Catalog,
    visit: &mut dyn FnMut(Case),
) -> Result<Study> {
    let mut study = Study::default();
    let mut sources = find_all(targets, &mut study.notes)?;
    apply_all(options, &mut sources, &mut study.warnings)?;
    let mut reader = Reader::new(options, catalog);
    let mut builder = StudyBuilder::new(study, &mut reader);
    builder.visitor = Some(visit);
    for source in sources {
        let sweep = builder.read_sweep(source, |_| true)?;
        builder.add_sweep(&sweep)?;
    }
    Ok(builder.study)
}

/// The plan of an experiment that is not in a file, and has no sweep or expectation.
pub fn plan_of(text: &str) -> Result<Plan> {
    let document = Node::parse("the experiment", text)?;
    Ok(Reader::new(&Options::default(), &NamesOnly).read(&document)?.plan)
}
