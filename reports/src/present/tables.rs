//! The tables with a row for each case or expectation, shared by the console and the HTML report.

use super::grid::Grid;
use super::numbers::{Estimate, NOTHING, number};
use crate::analysis::{Answer, Case, CaseSummary, Experiment, Report};
use crate::lists::distinct;
use crate::store::rows::VerdictRow;
use crate::store::{Measure, Subject};

/// The most flows that a case's one line names.
const FLOWS_IN_A_LINE: usize = 4;

/// What the figures of a table of cases are, if any case has several trials.
const MEANS: &str = "mean ± 95% interval";

/// An experiment's own metrics, in each of its cases. `None` if it names none, or has no trials.
pub fn answers(cases: &Experiment<'_>) -> Option<Grid> {
    let names = distinct(cases.iter().flat_map(|case| &case.info.measures).map(|measure| measure.name.as_str()));
    if names.is_empty() {
        return None;
    }
    let mut grid = Grid::new(&[&case_heading(cases.iter().copied())], &[]);
    for name in &names {
        // A sweep may give a group one flow in some cases, and several in others.
        let measures = cases.iter().flat_map(|case| &case.info.measures).filter(|measure| measure.name == *name);
        grid.header.extend(measures.max_by_key(|measure| measure.subjects.len()).map(measure_heading));
    }
    grid.header.push("valid trials".to_owned());
    for case in cases.iter().filter(|case| case.summary.trials > 0) {
        let mut row = vec![case.info.label()];
        for name in &names {
            row.push(case.summary.answer(name).map_or(NOTHING.to_owned(), answer_cell));
        }
        row.push(valid_trials(case.summary));
        grid.rows.push(row);
    }
    if grid.rows.is_empty() { None } else { Some(grid) }
}

/// The heading over the names of cases, which also says what their figures are.
fn case_heading<'a>(mut cases: impl Iterator<Item = Case<'a>>) -> String {
    if cases.any(|case| case.summary.valid() > 1) { format!("case ({MEANS})") } else { "case".to_owned() }
}

/// A measure's name, shortened: `flow.main.share` becomes "main share".
fn measure_heading(measure: &Measure) -> String {
    let name = ["flow.", "group.", "link."].iter().find_map(|kind| measure.name.strip_prefix(kind));
    let words = name.unwrap_or(&measure.name).trim_start_matches("bottleneck.").replace('.', " ");
    match measure.combination() {
        Some(combination) => format!("{words} ({combination})"),
        None => words,
    }
}

fn answer_cell(answer: &Answer) -> String {
    let Some(spread) = answer.spread() else { return NOTHING.to_owned() };
    let estimate = Estimate::of(&spread);
    match answer.readings.iter().filter(|reading| reading.unfinished).count() {
        0 => estimate.to_string(),
        unfinished if unfinished == answer.readings.len() => format!("over {}", estimate.mean),
        unfinished => format!("over {} ({unfinished} unfinished)", estimate.mean),
    }
}

fn valid_trials(summary: &CaseSummary) -> String {
    format!("{}/{}", summary.valid(), summary.trials)
}

/// One line for each case of the experiments that name no metrics.
pub fn unanswered_cases(report: &Report<'_>) -> Grid {
    let mut grid = Grid::new(&[&case_heading(report.cases()), "Mbit/s"], &["Jain", "valid trials"]);
    let with_metrics = report.manifest().cases.iter().filter(|case| !case.measures.is_empty());
    let answered = distinct(with_metrics.map(|case| &case.experiment));
    for case in report.cases() {
        if case.summary.trials > 0 && !answered.contains(&&case.info.experiment) {
            grid.rows.push(case_line(case));
        }
    }
    grid
}

fn case_line(Case { info, summary }: Case<'_>) -> Vec<String> {
    let mean = |subject: Subject, metric| match summary.spread(&subject, metric) {
        Some(spread) => Estimate::of(spread).to_string(),
        None => NOTHING.to_owned(),
    };
    let mut goodputs = Vec::new();
    let is_crowded = summary.flows().len() > FLOWS_IN_A_LINE;
    for members in summary.flows().chunk_by(|a, b| a.group == b.group) {
        let group = Subject::group(&members[0].group);
        if is_crowded && summary.spread(&group, "goodput_mbps").is_some() {
            goodputs.push(format!("{} (total) {}", members[0].group, mean(group, "goodput_mbps")));
            continue;
        }
        for row in members {
            goodputs.push(format!("{} {}", row.flow, mean(Subject::Flow(row.flow.clone()), "goodput_mbps")));
        }
    }
    if goodputs.len() > FLOWS_IN_A_LINE {
        goodputs.truncate(FLOWS_IN_A_LINE);
        goodputs.push("…".to_owned());
    }
    vec![info.label(), goodputs.join(", "), mean(Subject::Trial, "jain"), valid_trials(summary)]
}

/// One line for each expectation of each case, but for the known misses.
pub fn verdicts(report: &Report<'_>) -> Grid {
    verdict_table(report, |row| row.known.is_none())
}

/// One line for each expectation that is marked as a known miss.
pub fn known_misses(report: &Report<'_>) -> Grid {
    verdict_table(report, |row| row.known.is_some())
}

fn verdict_table(report: &Report<'_>, wanted: fn(&VerdictRow) -> bool) -> Grid {
    let mut grid = Grid::new(&["verdict", "case", "expectation"], &["bound", "median", "worst", "trials passed"]);
    for case in report.cases() {
        for row in case.summary.verdicts.iter().filter(|row| wanted(row)) {
            grid.rows.push(verdict_line(case, row));
        }
    }
    grid
}

fn verdict_line(case: Case<'_>, row: &VerdictRow) -> Vec<String> {
    let verdict = match &row.known {
        None if row.passed => "pass",
        None => "FAIL",
        Some(_) if row.passed => "NOW PASSES",
        Some(_) => "known miss",
    };
    let mut bounds = Vec::new();
    if let Some(above) = row.above {
        bounds.push(format!("> {above}"));
    }
    if let Some(below) = row.below {
        bounds.push(format!("< {below}"));
    }
    let mut passes = format!("{}/{}", row.trials_passed, row.trials);
    if row.share_required < 1.0 {
        passes += &format!(" (needs {}%)", number(Some(row.share_required * 100.0)));
    }
    let value = |value: Option<f64>| if value.is_some() { number(value) } else { "no value".to_owned() };
    vec![
        if row.valid { verdict.to_owned() } else { format!("{verdict} (invalid)") },
        case.info.label(),
        format!("{}: {}", row.subject, row.metric),
        bounds.join(", "),
        value(row.median),
        value(row.worst),
        passes,
    ]
}
