//! The sections of the page about each experiment and each case.

use std::fmt::{self, Write};

use super::markup::{Text, list, plots, question, table};
use super::timeline::timeline;
use crate::analysis::Report;
use crate::present::plot::Gallery;
use crate::present::{case_tables, sentences, tables};

/// With more cases than this, each starts folded.
const OPEN_CASES: usize = 3;

/// The results of a run that has no scorecard.
pub fn experiments(out: &mut String, report: &Report<'_>, gallery: &Gallery) -> fmt::Result {
    plots(out, &gallery.run)?;
    let all = &report.manifest().cases;
    let unanswered = tables::unanswered_cases(report);
    if all.len() > 1 && !unanswered.rows.is_empty() {
        writeln!(out, "<h2>All cases</h2>")?;
        table(out, &unanswered)?;
    }
    if all.len() > OPEN_CASES {
        list(out, "quiet", &sentences::notes_on_metrics(report))?;
    }
    let experiments = report.experiments();
    let mut index = 0;
    for cases in &experiments {
        let first = cases[0].info;
        let heading = if experiments.len() > 1 { &first.experiment } else { "Results" };
        writeln!(out, "<h2>{}</h2>", Text(heading))?;
        question(out, first)?;
        if let Some(answers) = tables::answers(cases) {
            table(out, &answers)?;
        }
        plots(out, gallery.of_experiment(&first.experiment))?;
        // The manifest also has the cases that only measure harm, which `cases` leaves out.
        while index < all.len() && all[index].experiment == first.experiment {
            folded_case(out, report, gallery, index, all.len() <= OPEN_CASES)?;
            index += 1;
        }
    }
    Ok(())
}

/// The tables and plots of the case at `index`, if it has plots.
pub fn folded_case(out: &mut String, report: &Report<'_>, gallery: &Gallery, index: usize, open: bool) -> fmt::Result {
    let Some(drawn) = gallery.cases.get(&index) else { return Ok(()) };
    let case = report.case(index);
    let open = if open { " open" } else { "" };
    writeln!(out, "<details id=\"c{index}\"{open}><summary>{}</summary>", Text(&case.info.label()))?;
    let provenance = sentences::provenance(case);
    writeln!(out, "<p class=\"quiet\">{}. Links: {}.</p>", Text(&provenance), Text(&case.info.links_reason))?;
    for grid in case_tables::all(case.summary) {
        table(out, &grid)?;
    }
    if let Some(line) = sentences::fairness(case.summary) {
        writeln!(out, "<p>{}</p>", Text(&line))?;
    }
    list(out, "quiet", &sentences::notes(case.summary, |_| true))?;
    if let Some(line) = sentences::caution(report, case) {
        list(out, "banner warn", &[line])?;
    }
    if let Some(json) = gallery.timelines.get(&index) {
        timeline(out, json)?;
    }
    plots(out, drawn)?;
    writeln!(out, "<h3>The experiment</h3>")?;
    list(out, "quiet", &case.info.description)?;
    writeln!(out, "<pre>{}</pre>", Text(&case.info.toml))?;
    writeln!(out, "</details>")
}
