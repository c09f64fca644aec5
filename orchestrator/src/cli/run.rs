//! `testbed run`.

use anyhow::{Error, Result, anyhow};
use reports::store::{Folder, Manifest, Results};

use super::exit::Exit;
use super::{folders, report};
use crate::console::say;
use crate::error::bad_input;
use crate::study::{Prepared, RunArgs, rounds};
use crate::sys::{host, interrupt};
use crate::trial::Engine;

pub fn run(args: &RunArgs) -> Result<Exit> {
    report::check_gate(&args.output, args.study.evaluation.is_some(), args.shard.is_some())?;
    interrupt::install()?;
    let (exit, _) = carry_out(&Prepared::new(args)?)?;
    Ok(exit)
}

/// Runs the trials of a study in its folder, and presents the report.
pub fn carry_out(prepared: &Prepared) -> Result<(Exit, Results)> {
    let args = &prepared.args;
    let folder = match &args.out {
        Some(path) => folders::open_out(path)?,
        None => folders::make_new(&folder_name(&prepared.manifest))?,
    };
    let _lock = folder.lock().map_err(bad_input)?;
    let (results, breakdown) = fill(prepared, folder)?;
    let exit = report::present_after(&prepared.shown_warnings, &results, &args.output)?;
    if interrupt::requested() {
        return Ok((Exit::Interrupted, results));
    }
    match breakdown {
        Some(error) => Err(error),
        None => Ok((exit, results)),
    }
}

/// Runs the trials of a study in `folder`. Also returns the error of the first trial that broke down.
pub fn fill(prepared: &Prepared, folder: Folder) -> Result<(Results, Option<Error>)> {
    let args = &prepared.args;
    let mut results = if args.resume && !Results::is_unused(&folder)? {
        reopen(folder, &prepared.manifest)?
    } else {
        folders::start_run(folder, prepared.manifest.clone())?
    };
    prepared.save_inputs(&results.folder)?;
    let pending = results.pending()?;
    if args.resume {
        say(&format!("resuming: {} of {} trials are still to run", pending.len(), results.manifest.trials().count()));
    }

    let jobs = match args.jobs {
        Some(jobs) => jobs.get(),
        None if args.study.engine == Engine::Live => 1,
        None => host::cores(),
    };
    let breakdowns =
        rounds::run(prepared, &mut results, pending, jobs).map_err(|error| with_remedy(&error, &results))?;
    let breakdown = breakdowns.first().map(|error| with_remedy(error, &results));
    Ok((results, breakdown))
}

/// Adds to a trial's error what can be done about the run.
fn with_remedy(error: &Error, results: &Results) -> Error {
    anyhow!(
        "{error:#}\nFinished trials are safe in {}; `testbed report` reads them, and --resume runs the rest.",
        results.folder.path().display()
    )
}

/// The name of the result folder, if `--out` gives none.
fn folder_name(manifest: &Manifest) -> String {
    match &manifest.evaluation {
        Some(evaluation) => folders::default_name([&format!("evaluate-{}", evaluation.candidate)], &manifest.started),
        None => folders::default_name(manifest.cases.iter().map(|case| &case.experiment), &manifest.started),
    }
}

/// Opens an earlier run, if it is of exactly what `wanted` describes.
fn reopen(folder: Folder, wanted: &Manifest) -> Result<Results> {
    let results = Results::open(folder).map_err(bad_input)?;
    if let Some(change) = change_since(&results.manifest, wanted) {
        return Err(bad_input(format!(
            "cannot resume {}, because the run has changed: {change}. Name a new folder with --out",
            results.folder.path().display()
        )));
    }
    Ok(results)
}

/// What keeps the run `wanted` from going on with the trials of the `earlier` one, if anything does.
fn change_since(earlier: &Manifest, wanted: &Manifest) -> Option<String> {
    if let Some(difference) = earlier.difference(wanted) {
        return Some(difference);
    }
    if earlier.shard != wanted.shard {
        return Some(format!("it holds {}, and this is {}", share_of(earlier), share_of(wanted)));
    }
    if wanted.engine == "live" && earlier.kernel != wanted.kernel {
        return Some(format!("it ran on Linux {}", earlier.kernel));
    }
    None
}

/// Which of a run's trials a folder is for, in words.
fn share_of(manifest: &Manifest) -> String {
    match manifest.shard {
        Some(shard) => format!("shard {shard}"),
        None => "the whole run".to_owned(),
    }
}
