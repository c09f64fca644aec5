//! `testbed report`, and the ending that every command with a report shares.

use std::io::ErrorKind;
use std::path::Path;

use anyhow::Result;
use reports::{Folder, PLOTTED_CASES, Results};

use super::args::ReportArgs;
use super::exit::Exit;
use super::print;
use crate::error::bad_input;
use crate::study::OutputArgs;
use crate::sys::user;

pub fn open(dir: &Path) -> Result<Results> {
    // The folder is then opened as root, which follows fewer symbolic links than its caller would.
    user::as_caller(|| match std::fs::File::open(dir.join("run.json")) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            Err(bad_input(format!("reading {}: {error}", dir.display())))
        }
        _ => Ok(()),
    })?;
    Folder::open(dir, user::caller()).and_then(Results::open).map_err(bad_input)
}

pub fn run(args: &ReportArgs) -> Result<Exit> {
    present(&open(&args.dir)?, &args.output)
}

/// Builds the report, prints it, and gives the verdict.
pub fn present(results: &Results, output: &OutputArgs) -> Result<Exit> {
    let report = reports::build(results, if output.all_plots { usize::MAX } else { PLOTTED_CASES })?;
    print(&if output.json { reports::json::summary(&report) } else { reports::console::summary(&report) })?;
    Ok(if report.passed() && !(output.strict && report.invalid_trials() > 0) { Exit::Done } else { Exit::Failed })
}
