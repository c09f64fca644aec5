//! Keeping a run's inputs in its folder.

use std::collections::HashSet;
use std::sync::Arc;

use anyhow::Result;
use reports::store::{Build, Folder, Inputs};
use topologies::cases::Input;

/// Saves the `copies` in `folder`, and notes this build of the testbed there.
pub fn save(folder: &Folder, copies: &[Arc<Input>]) -> Result<()> {
    let inputs = Inputs(folder);
    let mut saved = HashSet::new();
    for copy in copies {
        if saved.insert((&copy.folder, &copy.name)) {
            inputs.save(&copy.folder, &copy.name, copy.text.as_bytes())?;
        }
    }
    inputs.add_build(Build::new(env!("TESTBED_COMMIT"), env!("TESTBED_SOURCE")))
}
