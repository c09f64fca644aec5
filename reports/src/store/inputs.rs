//! `inputs/`: copies of the files that a run's experiments name, and the builds of the testbed that ran them.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::folder::Folder;

pub(super) const INPUTS: &str = "inputs";
const BUILDS_FILE: &str = "testbed.json";
/// How deeply the folders of a module's source may be nested.
const MOST_DEPTH: u32 = 32;

/// A build of the testbed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Build {
    /// The commit, followed by `+` if the source had changes. It is empty for a build outside git.
    pub commit: String,
    /// A digest of the source.
    pub source: String,
}

impl Build {
    pub fn new(commit: &str, source: &str) -> Self {
        Self { commit: commit.to_owned(), source: source.to_owned() }
    }

    /// The build in words.
    pub fn label(&self) -> String {
        if self.commit.is_empty() {
            return format!("source {}", self.source);
        }
        format!("commit {}, source {}", self.commit, self.source)
    }
}

/// The inputs of the results in a folder.
pub struct Inputs<'a>(pub &'a Folder);

impl Inputs<'_> {
    /// Saves a copy as `inputs/FOLDER/PATH`.
    pub fn save(&self, folder: &str, path: &str, bytes: &[u8]) -> Result<()> {
        let mut place = self.0.child(INPUTS)?.child(folder)?;
        let mut rest = path;
        while let Some((name, below)) = rest.split_once('/') {
            if name != "." {
                place = place.child(name)?;
            }
            rest = below;
        }
        place.write(rest, bytes)
    }

    /// Adds the copies that another result folder has.
    pub fn copy_from(&self, other: &Folder) -> Result<()> {
        let Some(inputs) = other.find(INPUTS)? else { return Ok(()) };
        for name in inputs.list()?.iter().filter(|name| !name.contains('.')) {
            if let Some(folder) = inputs.find(name)? {
                copy_all(&folder, &self.0.child(INPUTS)?.child(name)?, MOST_DEPTH)?;
            }
        }
        Ok(())
    }

    /// The builds that ran the trials. A run that was resumed or merged can have several, and an older folder has none.
    pub fn builds(&self) -> Result<Vec<Build>> {
        let Some(inputs) = self.0.find(INPUTS)? else { return Ok(Vec::new()) };
        Ok(inputs.read_json(BUILDS_FILE)?.unwrap_or_default())
    }

    pub fn add_build(&self, build: Build) -> Result<()> {
        let mut builds = self.builds()?;
        if builds.contains(&build) {
            return Ok(());
        }
        builds.push(build);
        self.0.child(INPUTS)?.write(BUILDS_FILE, &serde_json::to_vec_pretty(&builds)?)
    }
}

fn copy_all(from: &Folder, to: &Folder, depth_left: u32) -> Result<()> {
    ensure!(depth_left > 0, "{} is nested too deeply", from.path().display());
    for name in from.list()? {
        if let Ok(Some(inner)) = from.find(&name) {
            copy_all(&inner, &to.child(&name)?, depth_left - 1)?;
        } else if let Some(bytes) = from.read(&name)? {
            to.write(&name, &bytes)?;
        }
    }
    Ok(())
}
