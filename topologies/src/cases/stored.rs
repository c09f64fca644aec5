//! Reading the experiments of a result folder again.

use std::path::{Path, PathBuf};

use netem_profiles::reader::{Node, Result};

use super::builder::StudyBuilder;
use super::case::{Case, DraftCase, Study, baseline};
use crate::catalog::Catalog;
use crate::options::Options;
use crate::schema::Reader;
use crate::schema::inputs::lacking;

/// A case as a result folder has it.
pub struct StoredCase<'a> {
    pub name: &'a str,
    pub experiment: &'a str,
    pub swept: &'a [(String, String)],
    /// The experiment, whose paths are relative to the result folder.
    pub toml: &'a str,
    /// The case whose harm this one measures, by running one of its flows alone.
    pub baseline_for: Option<&'a str>,
}

impl StoredCase<'_> {
    fn document(&self, folder: &Path) -> Result<Node> {
        Node::parse(&folder.join("run.json").to_string_lossy(), self.toml)
    }

    /// The files that the case needs, and that `folder` has no copy of.
    pub fn lacking_files(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        lacking(&mut self.document(folder)?, folder, 0)
    }
}

/// Validates the `stored` cases of `folder`, which must lack none of their files.
pub fn load_stored(
    folder: &Path,
    stored: &[StoredCase<'_>],
    options: &Options,
    catalog: &dyn Catalog,
) -> Result<Study> {
    let mut reader = Reader::new(options, catalog);
    let mut builder = StudyBuilder::new(Study::default(), &mut reader);
    let mut study = Study::default();
    for stored in stored {
        let draft = DraftCase {
            experiment: stored.experiment.to_owned(),
            document: stored.document(folder)?,
            swept: stored.swept.to_vec(),
            overrides: Vec::new(),
        };
        let (case, warnings) = builder.read(&draft)?;
        let case = Case { name: stored.baseline_for.unwrap_or(stored.name).to_owned(), ..case };
        if stored.baseline_for.is_none() {
            study.warnings.extend(warnings);
            study.cases.push(case);
            continue;
        }
        let mut alone = (0..case.plan.flows.len()).map(|flow| baseline(&case, flow));
        let unknown = || draft.document.error(format!("the case {} runs none of its experiment's flows", stored.name));
        study.cases.push(alone.find(|alone| alone.name == stored.name).ok_or_else(unknown)?);
    }
    Ok(study)
}
