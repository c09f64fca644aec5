//! The tables and sentences that people read, shared by the console and the HTML report.

use crate::answer::Answer;
use crate::stats::distinct;
use crate::summary::CaseSummary;
use crate::{CaseInfo, Experiment, Report, Subject};

/// Text in rows and columns.
#[derive(Clone, Debug, Default)]
pub struct Grid {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
    /// How many leading columns are words. The rest are numbers.
    pub labels: usize,
}

const NOTHING: &str = "-";

impl Grid {
    pub fn new(labels: &[&str], numbers: &[&str]) -> Self {
        Self {
            header: labels.iter().chain(numbers).map(|&name| name.to_owned()).collect(),
            rows: Vec::new(),
            labels: labels.len(),
        }
    }

    fn without_empty_columns(mut self) -> Self {
        for column in (self.labels..self.header.len()).rev() {
            if self.rows.iter().all(|row| row[column] == NOTHING) {
                self.header.remove(column);
                self.rows.iter_mut().for_each(|row| drop(row.remove(column)));
            }
        }
        self
    }
}

/// A value as reports show it: about four significant digits, and none after the point for a whole number.
pub fn number(value: Option<f64>) -> String {
    match value {
        None => NOTHING.to_owned(),
        Some(value) if value.fract() == 0.0 => format!("{}", value + 0.0),
        Some(value) => format!("{value:.*}", (3.0 - value.abs().log10().floor()).clamp(0.0, 3.0) as usize),
    }
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A table with a row for each subject, and a column for each `(heading, metric)`.
fn metrics(
    totals: &CaseSummary,
    labels: &[&str],
    columns: &[(&str, &str)],
    subjects: impl Iterator<Item = (Subject, Vec<String>)>,
) -> Grid {
    let mut grid = Grid::new(labels, &columns.iter().map(|(heading, _)| *heading).collect::<Vec<_>>());
    for (subject, mut row) in subjects {
        row.extend(columns.iter().map(|&(_, metric)| {
            match (metric, totals.typical(&subject, metric)) {
                ("spurious_losses", Some(0.0)) => NOTHING.to_owned(),
                ("bytes", bytes) => number(bytes.map(|bytes| bytes / 1e6)),
                ("cwnd_mean_bytes", bytes) => number(bytes.map(|bytes| bytes / 1e3)),
                ("window_conforms", Some(_)) => {
                    if totals.spread(&subject, metric).is_none_or(|spread| spread.min == 1.0)
                        && totals.typical(&subject, metric) == Some(1.0)
                    {
                        "yes"
                    } else {
                        "no"
                    }
                    .to_owned()
                }
                // A median over only the trials that finished would flatter the flow.
                ("completion_s", Some(time)) => {
                    match totals.spread(&subject, metric).map_or(0, |spread| totals.valid() - spread.n) {
                        0 => number(Some(time)),
                        unfinished => format!("{} ({unfinished} unfinished)", number(Some(time))),
                    }
                }
                (_, value) => number(value),
            }
        }));
        grid.rows.push(row);
    }
    grid.without_empty_columns()
}

/// The flows, the media tracks if any, and the links of one case.
pub fn case_tables(totals: &CaseSummary) -> Vec<Grid> {
    let Some(trial) = &totals.shown else { return Vec::new() };
    let flow_columns = [
        ("MB", "bytes"),
        ("done s", "completion_s"),
        ("Mbit/s", "goodput_mbps"),
        ("share", "share"),
        ("RTT min", "rtt_min_ms"),
        ("p50", "rtt_p50_ms"),
        ("p95 ms", "rtt_p95_ms"),
        ("one-way p50", "delay_p50_ms"),
        ("window kB", "cwnd_mean_bytes"),
        ("lost", "lost_packets"),
        ("spurious", "spurious_losses"),
        ("FCT p50", "fct_p50_ms"),
        ("FCT p95 ms", "fct_p95_ms"),
        ("conforms", "window_conforms"),
        ("harm", "harm"),
    ];
    let flows = trial.flows.iter().map(|row| {
        let cc = row.cc.as_deref().unwrap_or(NOTHING);
        let cc = row.cc_version.as_ref().map_or(cc.to_owned(), |version| format!("{cc} ({version})"));
        (Subject::Flow(row.flow.clone()), vec![row.flow.clone(), row.transport.clone(), cc])
    });
    let track_columns = [
        ("frames", "frames"),
        ("lost", "frames_lost"),
        ("delay mean", "delay_mean_ms"),
        ("max ms", "delay_max_ms"),
        ("lag mean", "lag_mean_ms"),
        ("max ms", "lag_max_ms"),
    ];
    let tracks = trial.media.iter().map(|row| {
        (Subject::Track { flow: row.flow.clone(), track: row.track.clone() }, vec![row.flow.clone(), row.track.clone()])
    });
    let link_columns = [
        ("utilization", "utilization"),
        ("delay p50", "queue_p50_ms"),
        ("p95 ms", "queue_p95_ms"),
        ("L4S p50", "l4s_queue_p50_ms"),
        ("classic p50", "classic_queue_p50_ms"),
        ("drops", "drops"),
        ("marks", "marks"),
    ];
    let links = trial.links.iter().map(|row| {
        (
            Subject::Link { link: row.link.clone(), direction: row.direction.clone() },
            vec![row.link.clone(), row.direction.clone(), row.queue.clone()],
        )
    });
    let tables = [
        metrics(totals, &["flow", "transport", "cc"], &flow_columns, flows),
        metrics(totals, &["flow", "track"], &track_columns, tracks),
        metrics(totals, &["link", "direction", "queue"], &link_columns, links),
    ];
    tables.into_iter().filter(|table| !table.rows.is_empty()).collect()
}

pub fn fairness(totals: &CaseSummary) -> Option<String> {
    let converged = totals.spread(&Subject::Trial, "convergence_s").map(|time| {
        format!("; shares converged after {} s, in {} of {} trials", number(Some(time.median)), time.n, totals.valid())
    });
    totals
        .typical(&Subject::Trial, "jain")
        .map(|jain| format!("Jain's index {jain:.3}{}", converged.unwrap_or_default()))
}

/// What ran, and what the figures of a case stand for.
pub fn provenance(case: &CaseInfo, totals: &CaseSummary) -> String {
    let Some(trial) = &totals.shown else { return "no trials".to_owned() };
    let basis = match (totals.valid(), totals.invalid) {
        (0, _) => format!(
            "no valid trial, so these are the figures of {} trial {}",
            if trial.row.partial { "PARTIAL" } else { "INVALID" },
            trial.number
        ),
        (1, 0) => "1 trial".to_owned(),
        (valid, 0) => format!("medians of {valid} trials"),
        (valid, invalid) => format!("medians of {valid} valid trials, leaving out {invalid} invalid"),
    };
    let warmup = if case.warmup_s > 0.0 { format!(", after a warm-up of {} s", case.warmup_s) } else { String::new() };
    format!("{} engine, {} links, {basis}{warmup}", trial.row.engine, trial.row.links)
}

/// An experiment's own metrics, in each of its cases. `None` if it names none.
pub fn answers(cases: &Experiment<'_>) -> Option<Grid> {
    let measures = distinct(cases.iter().flat_map(|(case, _)| &case.measures).map(|measure| measure.name.as_str()));
    let heading = |name: &&str| {
        name.strip_prefix("flow.")
            .or(name.strip_prefix("link."))
            .unwrap_or(name)
            .trim_start_matches("bottleneck.")
            .replace('.', " ")
    };
    let headings: Vec<String> = measures.iter().map(heading).chain(["valid trials".to_owned()]).collect();
    let mut grid = Grid::new(&["case"], &headings.iter().map(String::as_str).collect::<Vec<_>>());
    let cell = |answer: &Answer| {
        let median = number(answer.spread().map(|spread| spread.median));
        match answer.readings.iter().filter(|reading| reading.unfinished).count() {
            0 => median,
            unfinished if 2 * unfinished >= answer.readings.len() => format!("over {median}"),
            unfinished => format!("{median} ({unfinished} unfinished)"),
        }
    };
    for (case, totals) in cases.iter().filter(|(_, totals)| totals.trials > 0) {
        let find = |name: &&str| totals.answer(name).map_or(NOTHING.to_owned(), cell);
        let trials = format!("{}/{}", totals.valid(), totals.trials);
        grid.rows.push([case.label()].into_iter().chain(measures.iter().map(find)).chain([trials]).collect());
    }
    (!measures.is_empty() && !grid.rows.is_empty()).then_some(grid)
}

/// One line for each case of the experiments that name no metrics.
pub fn cases(report: &Report<'_>) -> Grid {
    let mut grid = Grid::new(&["case", "median Mbit/s"], &["Jain", "valid trials"]);
    let answered =
        distinct(report.cases().filter(|(case, _)| !case.measures.is_empty()).map(|(case, _)| &case.experiment));
    for (case, totals) in
        report.cases().filter(|(case, totals)| totals.trials > 0 && !answered.contains(&&case.experiment))
    {
        let goodput = |flow: &String| {
            format!(
                "{flow} {}",
                number(totals.spread(&Subject::Flow(flow.clone()), "goodput_mbps").map(|spread| spread.median))
            )
        };
        let mut flows: Vec<String> = totals.flows().iter().take(4).map(|row| goodput(&row.flow)).collect();
        flows.extend((totals.flows().len() > 4).then(|| "…".to_owned()));
        let jain = number(totals.spread(&Subject::Trial, "jain").map(|spread| spread.median));
        grid.rows.push(vec![case.label(), flows.join(", "), jain, format!("{}/{}", totals.valid(), totals.trials)]);
    }
    grid
}

/// One line for each expectation of each case, but for the known misses.
pub fn verdicts(report: &Report<'_>) -> Grid {
    verdict_grid(report, false)
}

/// One line for each expectation that is known to be missed, and then the causes.
pub(crate) fn known_misses(report: &Report<'_>) -> (Grid, Vec<String>) {
    let causes = report.cases().flat_map(|(case, totals)| {
        totals.verdicts.iter().filter_map(|row| Some(format!("{}: {}", case.experiment, row.known.as_ref()?)))
    });
    (verdict_grid(report, true), distinct(causes))
}

fn verdict_grid(report: &Report<'_>, known: bool) -> Grid {
    let mut grid = Grid::new(&["verdict", "case", "expectation"], &["bound", "median", "worst", "trials passed"]);
    for (case, totals) in report.cases() {
        for row in totals.verdicts.iter().filter(|row| row.known.is_some() == known) {
            let verdict = match (row.passed, known) {
                (true, false) => "pass",
                (false, false) => "FAIL",
                (true, true) => "NOW PASSES",
                (false, true) => "known miss",
            };
            let bounds = [row.above.map(|above| format!("> {above}")), row.below.map(|below| format!("< {below}"))];
            let value = |value: Option<f64>| value.map_or("no value".to_owned(), |value| number(Some(value)));
            let needed = if row.share_required < 1.0 {
                format!(" (needs {}%)", number(Some(row.share_required * 100.0)))
            } else {
                String::new()
            };
            grid.rows.push(vec![
                format!("{verdict}{}", if row.valid { "" } else { " (invalid)" }),
                case.label(),
                format!("{}: {}", row.subject, row.metric),
                bounds.into_iter().flatten().collect::<Vec<_>>().join(", "),
                value(row.median),
                value(row.worst),
                format!("{}/{}{needed}", row.trials_passed, row.trials),
            ]);
        }
    }
    grid
}

/// Why trials are invalid, and what to do about it.
pub fn problems(report: &Report<'_>) -> Vec<String> {
    let lines = report
        .cases()
        .flat_map(|(case, totals)| totals.problems.iter().map(move |(trial, problem)| (case, trial, problem)));
    lines
        .map(|(case, trial, problem)| {
            format!("INVALID: {} trial {trial}: {}. Remedy: {}.", case.label(), problem.cause, problem.remedy)
        })
        .collect()
}

/// That a case's delays may be inflated, and how to find out.
pub fn caution(report: &Report<'_>, case: &CaseInfo, totals: &CaseSummary) -> Option<String> {
    let cause = totals.caution.as_ref()?;
    let which = if totals.valid() > 1 {
        format!(" in {} of {} trials", totals.cautioned, totals.valid())
    } else {
        String::new()
    };
    let command = report.results.manifest.guest_command.as_ref();
    let remedy = command.map_or(String::new(), |command| format!(" To settle it in virtual time: {command}"));
    Some(format!("CAUTION: the delays of {} may be inflated{which}: {cause}.{remedy}", case.label()))
}

pub fn cautions(report: &Report<'_>) -> Vec<String> {
    report.cases().filter_map(|(case, totals)| caution(report, case, totals)).collect()
}

/// The run in one sentence.
pub fn headline(report: &Report<'_>) -> String {
    let links = distinct(report.results.manifest.cases.iter().map(|case| case.links.as_str())).join(" and ");
    let mut parts = vec![format!(
        "{} on the {} engine with {links} links",
        counted(report.trials(), "trial"),
        report.results.manifest.engine
    )];
    parts.push(match report.invalid_trials() {
        0 => "none invalid".to_owned(),
        invalid => format!("{invalid} INVALID and left out of the statistics"),
    });
    let total = |of: fn(&CaseSummary) -> usize| Some(report.cases.iter().map(of).sum::<usize>()).filter(|&sum| sum > 0);
    parts.extend(
        total(|case| case.retries)
            .map(|retries| format!("{} invalid and run again", counted(retries, "earlier attempt"))),
    );
    parts.extend(total(|case| case.cautioned).map(|trials| format!("delays may be inflated in {trials}")));
    let verdicts = || report.cases.iter().flat_map(|case| &case.verdicts);
    if verdicts().next().is_some() {
        let met = verdicts().filter(|verdict| verdict.passed).count();
        parts.push(format!("{met} of {} met", counted(verdicts().count(), "expectation")));
    }
    let known = |passed| verdicts().filter(|verdict| verdict.known.is_some() && verdict.passed == passed).count();
    parts.extend((known(false) > 0).then(|| format!("{} known to be missed", known(false))));
    parts.extend((known(true) > 0).then(|| format!("{} marked as a known miss NOW MET", known(true))));
    parts.extend(total(|case| case.failed).map(|failed| format!("a command FAILED in {}", counted(failed, "trial"))));
    parts.join("; ") + "."
}
