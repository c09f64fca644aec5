//! `testbed run`.

use std::path::Path;

use anyhow::{Context, Result};
use reports::stats::distinct;
use reports::{Folder, Manifest, Results, file_name};

use super::exit::Exit;
use crate::console::say;
use crate::error::bad_input;
use crate::study;
use crate::study::{RunArgs, runner};
use crate::sys::{host, interrupt, user};
use crate::trial::Engine;

pub fn run(args: &RunArgs) -> Result<Exit> {
    interrupt::install()?;
    let prepared = study::Prepared::new(args)?;
    let folder = match &args.out {
        Some(path) => open_out(path)?,
        None => {
            let manifest = &prepared.manifest;
            let title = manifest.evaluation.as_ref().map(|evaluation| format!("evaluate-{}", evaluation.candidate));
            let experiments = manifest.cases.iter().map(|case| title.as_ref().unwrap_or(&case.experiment));
            new_folder(&folder_name(experiments, &manifest.started))?
        }
    };
    let _lock = folder.lock().map_err(bad_input)?;
    let results = if args.resume && !Results::is_unused(&folder)? {
        reopen(folder, &prepared.manifest)?
    } else {
        start(folder, prepared.manifest.clone())?
    };
    let pending = results.pending()?;
    if args.resume {
        say(&format!("resuming: {} of {} trials are still to run", pending.len(), results.manifest.trials().count()));
    }

    let jobs = args.jobs.map_or(if args.study.engine == Engine::Live { 1 } else { host::cores() }, usize::from);
    if let Err(error) = runner::run(&prepared, &results, &pending, jobs) {
        return Err(anyhow::anyhow!(
            "{error:#}\nFinished trials are safe in {}; `testbed report` reads them, and --resume runs the rest.",
            results.folder.path().display()
        ));
    }
    let exit = super::report::present(&results, &args.output)?;
    Ok(if interrupt::requested() { Exit::Interrupted } else { exit })
}

/// Opens the folder that `--out` names, making it if need be.
pub fn open_out(path: &Path) -> Result<Folder> {
    let taken = path.components().as_path().symlink_metadata().is_ok_and(|about| !about.is_dir());
    Folder::create(path, user::caller()).map_err(|error| if taken { bad_input(error) } else { error })
}

/// Begins a run in a folder that must be empty.
pub fn start(folder: Folder, manifest: Manifest) -> Result<Results> {
    let unused = Results::is_unused(&folder)?;
    Results::create(folder, manifest).map_err(|error| if unused { error } else { bad_input(error) })
}

/// Opens an earlier run, if it is of exactly what `wanted` describes.
fn reopen(folder: Folder, wanted: &Manifest) -> Result<Results> {
    let results = Results::open(folder).map_err(bad_input)?;
    let share =
        |manifest: &Manifest| manifest.shard.map_or("the whole run".to_owned(), |shard| format!("shard {shard}"));
    let other_share = (results.manifest.shard != wanted.shard)
        .then(|| format!("it holds {}, and this is {}", share(&results.manifest), share(wanted)));
    let other_kernel = (wanted.engine == "live" && results.manifest.kernel != wanted.kernel)
        .then(|| format!("it ran on Linux {}", results.manifest.kernel));
    match results.manifest.difference(wanted).or(other_share).or(other_kernel) {
        Some(difference) => Err(bad_input(format!(
            "cannot resume {}, because the run has changed: {difference}. Name a new folder with --out",
            results.folder.path().display()
        ))),
        None => Ok(results),
    }
}

/// A name for the folder of a run that started at `time`.
pub fn folder_name<'a>(experiments: impl Iterator<Item = &'a String>, time: &str) -> String {
    let name = match distinct(experiments)[..] {
        [only] => file_name(only),
        _ => "study".to_owned(),
    };
    format!("{name}-{}", time.replace(['-', ':', 'Z'], "").replace('T', "-"))
}

/// A new folder under `results/`.
pub fn new_folder(name: &str) -> Result<Folder> {
    let parent = Folder::create(Path::new("results"), user::caller()).context("choose another place with --out")?;
    for attempt in 1.. {
        let suffix = if attempt == 1 { String::new() } else { format!("-{attempt}") };
        if let Some(folder) = parent.make(&format!("{name}{suffix}")).context("choose another place with --out")? {
            return Ok(folder);
        }
    }
    unreachable!("a folder holds finitely many names")
}
