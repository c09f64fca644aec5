//! Making every table and plot of a result folder from its samples.

use anyhow::{Result, ensure};

use crate::analysis::scorecard::FINDINGS;
use crate::analysis::{Comparison, Report, Scorecard};
use crate::present::csv_files::{self, TrialTables};
use crate::present::{html, junit, latex, markdown, plot};
use crate::store::rows::ScoreRow;
use crate::store::{Folder, Inputs, Results, Row};

const JUNIT_FILE: &str = "junit.xml";
const MARKDOWN_FILE: &str = "report.md";

/// By default only this many cases get plots of their own. Tables always cover all.
pub const PLOTTED_CASES: usize = 64;

/// Writes every table and plot, with plots of their own for the first `plotted_cases` cases.
///
/// In a large evaluation the cases of its findings get those plots instead, unless `plotted_cases` is `usize::MAX`.
pub fn build(results: &Results, plotted_cases: usize) -> Result<Report<'_>> {
    let mut tables = TrialTables::create(results)?;
    let mut report = Report::read_with(results, |case, trial| tables.write(case, trial))?;
    tables.finish()?;
    csv_files::write_workload_tables(results)?;
    csv_files::write_case_tables(&report)?;
    if let Some(card) = &report.scorecard {
        csv_files::write_scorecard(card, &results.folder)?;
    }

    warn_of_damage(&mut report)?;
    warn_of_omissions(&mut report, plotted_cases);
    results.folder.write(JUNIT_FILE, junit::of_run(&report).as_bytes())?;
    if let Some(card) = &report.scorecard {
        results.folder.write(MARKDOWN_FILE, markdown::of_evaluation(&report, card).as_bytes())?;
        results.folder.write("scorecard.tex", latex::of_evaluation(&report, card).as_bytes())?;
    }
    let gallery = plot::draw_all(&report, &cases_to_plot(&report, plotted_cases))?;
    let builds = Inputs(&results.folder).builds()?;
    results.folder.write("report.html", html::page(&report, &gallery, &builds)?.as_bytes())?;
    Ok(report)
}

/// Writes the files of a comparison of two runs. The folder must be empty, or hold only an earlier comparison.
pub fn write_comparison(comparison: &Comparison, card: &Scorecard, folder: &Folder) -> Result<()> {
    ensure!(
        folder.list()?.iter().all(|name| [JUNIT_FILE, MARKDOWN_FILE, ScoreRow::FILE].contains(&name.as_str())),
        "{} is not empty, and results are never overwritten; name a new folder with --out",
        folder.path().display()
    );
    csv_files::write_scorecard(card, folder)?;
    folder.write(JUNIT_FILE, junit::of_comparison(card).as_bytes())?;
    folder.write(MARKDOWN_FILE, markdown::of_comparison(comparison, card).as_bytes())
}

fn warn_of_damage(report: &mut Report<'_>) -> Result<()> {
    let damage = report.results.all_damage()?;
    report.damaged_trials = damage.len();
    // These come first, since the console shows only so many warnings.
    let warnings =
        damage.iter().map(|damage| format!("{damage}, so that trial's samples are not drawn; --resume runs it again"));
    report.warnings.splice(..0, warnings);
    Ok(())
}

/// Warns of the trials that the folder lacks, and of the plots that are not drawn.
fn warn_of_omissions(report: &mut Report<'_>, plotted_cases: usize) {
    let manifest = report.manifest();
    let planned = manifest.trials().count();
    let saved = report.trials();
    if saved < planned {
        report.warnings.push(format!(
            "only {saved} of {planned} trials are here; run the same command with --resume for the rest"
        ));
    }
    if let Some(shard) = manifest.shard {
        report.warnings.push(format!("this is shard {shard} only; `testbed merge` joins the shards"));
    }
    if manifest.cases.len() > plotted_cases && manifest.evaluation.is_none() {
        report.warnings.push(format!(
            "only the first {plotted_cases} cases have plots of their own; `testbed report --all-plots` draws the rest"
        ));
    }
}

/// The indices of the cases that get plots of their own.
fn cases_to_plot(report: &Report<'_>, most: usize) -> Vec<usize> {
    let manifest = report.manifest();
    if manifest.evaluation.is_some() && manifest.shard.is_some() {
        return Vec::new();
    }
    let is_large = most != usize::MAX && manifest.cases.len() > most.min(2 * FINDINGS);
    match &report.scorecard {
        Some(card) if is_large => card
            .findings(&manifest.cases)
            .iter()
            .flat_map(|score| [score.cases.candidate, score.cases.baseline])
            .collect(),
        _ => (0..manifest.cases.len()).take(most).collect(),
    }
}
