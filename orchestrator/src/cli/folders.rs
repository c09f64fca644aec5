//! Naming, making and opening the result folders that commands work in.

use std::fs::File;
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, Result};
use reports::lists::distinct;
use reports::store::{Folder, Manifest, Results, file_name};

use crate::error::bad_input;
use crate::sys::{host, user};

/// Opens the result folder of an earlier run, if the user who called `sudo` may read it.
pub fn open_results(dir: &Path) -> Result<Results> {
    user::as_caller(|| match File::open(dir.join("run.json")) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            Err(bad_input(format!("reading {}: {error}", dir.display())))
        }
        _ => Ok(()),
    })?;
    // The folder itself is opened as root, which follows fewer symbolic links than its caller would.
    Folder::open(dir, user::caller()).and_then(Results::open).map_err(bad_input)
}

/// Opens the folder that `--out` names, making it if need be.
pub fn open_out(path: &Path) -> Result<Folder> {
    let is_not_a_folder = path.components().as_path().symlink_metadata().is_ok_and(|about| !about.is_dir());
    match Folder::create(path, user::caller()) {
        Err(error) if is_not_a_folder => Err(bad_input(error)),
        outcome => outcome,
    }
}

/// Opens the folder that `--out` names, or else makes a new one that is called `name` and the time.
pub fn open_or_make(out: Option<&Path>, name: &str) -> Result<Folder> {
    match out {
        Some(path) => open_out(path),
        None => make_new(&default_name([&name.to_owned()], &host::now())),
    }
}

/// Begins a run in a folder that must be empty.
pub fn start_run(folder: Folder, manifest: Manifest) -> Result<Results> {
    let is_used = !Results::is_unused(&folder)?;
    match Results::create(folder, manifest) {
        Err(error) if is_used => Err(bad_input(error)),
        outcome => outcome,
    }
}

/// The name of the folder of a run without `--out`, from the experiment of each case and the time at which it started.
pub fn default_name<'a>(experiments: impl IntoIterator<Item = &'a String>, started: &str) -> String {
    let name = match distinct(experiments)[..] {
        [only] => file_name(only),
        _ => "study".to_owned(),
    };
    format!("{name}-{}", started.replace(['-', ':', 'Z'], "").replace('T', "-"))
}

/// Makes a new folder under `results/`. If `name` is taken, a number is added to it.
pub fn make_new(name: &str) -> Result<Folder> {
    const REMEDY: &str = "choose another place with --out";
    let parent = Folder::create(Path::new("results"), user::caller()).context(REMEDY)?;
    let mut candidate = name.to_owned();
    let mut attempt = 1;
    loop {
        if let Some(folder) = parent.make(&candidate).context(REMEDY)? {
            return Ok(folder);
        }
        attempt += 1;
        candidate = format!("{name}-{attempt}");
    }
}
