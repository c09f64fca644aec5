//! The lengths of a trial's sample files, which `trial.json` holds so that damage to them is noticed.

use std::collections::BTreeMap;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::folder::Folder;

/// A trial that was saved without lengths has none, and so never counts as damaged.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Lengths {
    /// By the file's name.
    sample_bytes: BTreeMap<String, u64>,
}

impl Lengths {
    pub fn add(&mut self, file: &str, bytes: u64) {
        self.sample_bytes.insert(file.to_owned(), bytes);
    }

    /// What is wrong with the first file in `folder` that is not as it was saved.
    pub fn damage(&self, folder: &Folder) -> Result<Option<String>> {
        for (name, &saved) in &self.sample_bytes {
            let path = folder.path().join(name);
            let Some(file) = folder.open_file(name)? else {
                return Ok(Some(format!("{} is missing", path.display())));
            };
            let found = file.metadata()?.len();
            if found != saved {
                return Ok(Some(format!("{} has {found} bytes, and was saved with {saved}", path.display())));
            }
        }
        Ok(None)
    }
}
