//! The tables that people read, shared by the console and the HTML report.

use super::grid::Grid;
use super::numbers::{Estimate, NOTHING, number};
use crate::analysis::stats::Spread;
use crate::analysis::{Answer, Case, CaseSummary, Experiment, Report};
use crate::lists::distinct;
use crate::store::rows::{HARM, VerdictRow};
use crate::store::{Subject, Trial};

/// The most flows that a case's one line names.
const FLOWS_IN_A_LINE: usize = 4;

/// What the figures of a table of cases are, if any case has several trials.
const MEANS: &str = "mean ± 95% interval";

/// A column of one of a case's tables.
struct Column {
    heading: &'static str,
    metric: &'static str,
    format: Format,
}

/// How a column shows its metric's mean.
enum Format {
    Number,
    DividedBy(f64),
    /// Zero is shown as no value, so that a column of zeros is left out.
    UnlessZero,
    /// "yes" only if the flag is set in every trial.
    YesOrNo,
    /// With a count of the trials that did not finish, since a mean of only the others would flatter the flow.
    WithUnfinished,
}

const FLOW_COLUMNS: &[Column] = &[
    Column { heading: "MB", metric: "bytes", format: Format::DividedBy(1e6) },
    Column { heading: "done s", metric: "completion_s", format: Format::WithUnfinished },
    Column { heading: "Mbit/s", metric: "goodput_mbps", format: Format::Number },
    Column { heading: "share", metric: "share", format: Format::Number },
    Column { heading: "RTT min", metric: "rtt_min_ms", format: Format::Number },
    Column { heading: "p50", metric: "rtt_p50_ms", format: Format::Number },
    Column { heading: "p95 ms", metric: "rtt_p95_ms", format: Format::Number },
    Column { heading: "one-way p50", metric: "delay_p50_ms", format: Format::Number },
    Column { heading: "window kB", metric: "cwnd_mean_bytes", format: Format::DividedBy(1e3) },
    Column { heading: "lost", metric: "lost_packets", format: Format::Number },
    Column { heading: "spurious", metric: "spurious_losses", format: Format::UnlessZero },
    Column { heading: "FCT p50", metric: "fct_p50_ms", format: Format::Number },
    Column { heading: "FCT p95 ms", metric: "fct_p95_ms", format: Format::Number },
    Column { heading: "conforms", metric: "window_conforms", format: Format::YesOrNo },
    Column { heading: "harm", metric: HARM, format: Format::Number },
];

const TRACK_COLUMNS: &[Column] = &[
    Column { heading: "frames", metric: "frames", format: Format::Number },
    Column { heading: "lost", metric: "frames_lost", format: Format::Number },
    Column { heading: "delay mean", metric: "delay_mean_ms", format: Format::Number },
    Column { heading: "max ms", metric: "delay_max_ms", format: Format::Number },
    Column { heading: "lag mean", metric: "lag_mean_ms", format: Format::Number },
    Column { heading: "max ms", metric: "lag_max_ms", format: Format::Number },
];

const LINK_COLUMNS: &[Column] = &[
    Column { heading: "utilization", metric: "utilization", format: Format::Number },
    Column { heading: "delay p50", metric: "queue_p50_ms", format: Format::Number },
    Column { heading: "p95 ms", metric: "queue_p95_ms", format: Format::Number },
    Column { heading: "L4S p50", metric: "l4s_queue_p50_ms", format: Format::Number },
    Column { heading: "classic p50", metric: "classic_queue_p50_ms", format: Format::Number },
    Column { heading: "drops", metric: "drops", format: Format::Number },
    Column { heading: "marks", metric: "marks", format: Format::Number },
];

impl Column {
    /// `None` if the subject has no value to show.
    fn cell(&self, summary: &CaseSummary, subject: &Subject) -> Option<Estimate> {
        let value = summary.typical(subject, self.metric)?;
        let spread = summary.spread(subject, self.metric);
        let margin = spread.and_then(Spread::margin95);
        match self.format {
            Format::DividedBy(divisor) => Some(Estimate::new(value / divisor, margin.map(|margin| margin / divisor))),
            Format::UnlessZero if value == 0.0 => None,
            Format::Number | Format::UnlessZero => Some(Estimate::new(value, margin)),
            Format::YesOrNo => {
                Some(Estimate { mean: if value == 1.0 { "yes" } else { "no" }.to_owned(), margin: None })
            }
            Format::WithUnfinished => {
                let mut estimate = Estimate::new(value, margin);
                let unfinished = spread.map_or(0, |spread| summary.valid() - spread.n);
                if unfinished > 0 {
                    estimate.mean += &format!(" ({unfinished} unfinished)");
                }
                Some(estimate)
            }
        }
    }
}

/// A table with a row of means for each subject, and below it a row of their intervals if there are several trials.
///
/// Each subject comes with its cells under the headings `labels`.
fn subject_table(
    summary: &CaseSummary,
    labels: &[&str],
    columns: &[Column],
    subjects: Vec<(Subject, Vec<String>)>,
) -> Grid {
    let headings: Vec<&str> = columns.iter().map(|column| column.heading).collect();
    let mut grid = Grid::new(labels, &headings);
    for (subject, mut means) in subjects {
        let mut margins = vec![String::new(); labels.len()];
        for column in columns {
            let cell = column.cell(summary, &subject);
            means.push(cell.as_ref().map_or(NOTHING, |cell| &cell.mean).to_owned());
            margins.push(cell.and_then(|cell| cell.margin).unwrap_or_default());
        }
        grid.rows.push(means);
        if margins.iter().any(|margin| !margin.is_empty()) {
            grid.rows.push(margins);
        }
    }
    grid.remove_empty_columns();
    grid
}

fn flow_table(summary: &CaseSummary, trial: &Trial) -> Grid {
    let mut flows = Vec::new();
    for row in &trial.flows {
        let mut cc = row.cc.as_deref().unwrap_or(NOTHING).to_owned();
        if let Some(version) = &row.cc_version {
            cc += &format!(" ({version})");
        }
        flows.push((Subject::Flow(row.flow.clone()), vec![row.flow.clone(), row.transport.clone(), cc]));
    }
    subject_table(summary, &["flow", "transport", "cc"], FLOW_COLUMNS, flows)
}

fn track_table(summary: &CaseSummary, trial: &Trial) -> Grid {
    let mut tracks = Vec::new();
    for row in &trial.media {
        let subject = Subject::Track { flow: row.flow.clone(), track: row.track.clone() };
        tracks.push((subject, vec![row.flow.clone(), row.track.clone()]));
    }
    subject_table(summary, &["flow", "track"], TRACK_COLUMNS, tracks)
}

fn link_table(summary: &CaseSummary, trial: &Trial) -> Grid {
    let mut links = Vec::new();
    for row in &trial.links {
        let subject = Subject::Link { link: row.link.clone(), direction: row.direction.clone() };
        links.push((subject, vec![row.link.clone(), row.direction.clone(), row.queue.clone()]));
    }
    subject_table(summary, &["link", "direction", "queue"], LINK_COLUMNS, links)
}

/// The flows, the media tracks if any, and the links of one case.
pub fn of_case(summary: &CaseSummary) -> Vec<Grid> {
    let Some(trial) = &summary.shown else { return Vec::new() };
    let mut tables = vec![flow_table(summary, trial), track_table(summary, trial), link_table(summary, trial)];
    tables.retain(|table| !table.rows.is_empty());
    tables
}

/// An experiment's own metrics, in each of its cases. `None` if it names none, or has no trials.
pub fn answers(cases: &Experiment<'_>) -> Option<Grid> {
    let names = distinct(cases.iter().flat_map(|case| &case.info.measures).map(|measure| measure.name.as_str()));
    if names.is_empty() {
        return None;
    }
    let mut grid = Grid::new(&[&case_heading(cases.iter().copied())], &[]);
    grid.header.extend(names.iter().map(|name| measure_heading(name)));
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
fn measure_heading(name: &str) -> String {
    let name = name.strip_prefix("flow.").or(name.strip_prefix("link.")).unwrap_or(name);
    name.trim_start_matches("bottleneck.").replace('.', " ")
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
    for row in summary.flows().iter().take(FLOWS_IN_A_LINE) {
        goodputs.push(format!("{} {}", row.flow, mean(Subject::Flow(row.flow.clone()), "goodput_mbps")));
    }
    if summary.flows().len() > FLOWS_IN_A_LINE {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::Row;
    use crate::store::rows::{FlowRow, LinkRow, MediaRow};

    #[test]
    fn every_column_of_a_cases_tables_names_a_metric_of_its_subject() {
        let names_only = |columns: &[Column], metrics: Vec<&str>| {
            for column in columns {
                assert!(metrics.contains(&column.metric) || column.metric == HARM, "{}", column.metric);
            }
        };
        names_only(FLOW_COLUMNS, FlowRow::metrics());
        names_only(TRACK_COLUMNS, MediaRow::metrics());
        names_only(LINK_COLUMNS, LinkRow::metrics());
    }
}
