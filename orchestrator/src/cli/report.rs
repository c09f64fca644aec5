//! `testbed report`, and the ending that every command with a report shares.

use anyhow::Result;
use reports::build::{PLOTTED_CASES, build};
use reports::present::{console, json};
use reports::store::Results;

use super::args::ReportArgs;
use super::exit::Exit;
use super::folders;
use crate::console::print;
use crate::study::OutputArgs;

pub fn run(args: &ReportArgs) -> Result<Exit> {
    present(&folders::open_results(&args.dir)?, &args.output)
}

/// Builds the report, prints it, and gives the verdict.
pub fn present(results: &Results, output: &OutputArgs) -> Result<Exit> {
    present_after(&[], results, output)
}

/// Like [`present`], but the console does not repeat the warnings that it has already `shown`.
pub fn present_after(shown: &[String], results: &Results, output: &OutputArgs) -> Result<Exit> {
    let plotted_cases = if output.all_plots { usize::MAX } else { PLOTTED_CASES };
    let mut report = build(results, plotted_cases)?;
    if !output.json {
        report.warnings.retain(|warning| !shown.contains(warning));
    }
    let summary = if output.json { json::summary(&report) } else { console::summary(&report) };
    print(&summary)?;
    let is_flawed = report.invalid_trials() > 0 || !report.is_whole();
    if !report.passed() || (output.strict && is_flawed) {
        return Ok(Exit::Failed);
    }
    Ok(Exit::Done)
}
