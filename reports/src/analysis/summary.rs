//! What the trials of one case come to.

use std::collections::HashMap;

use super::answer::{Answer, with_spread_alone};
use super::limits::Limits;
use super::link_shares::LinkShare;
use super::measure::speed;
use super::notes::{self, CaseNote};
use super::stats::Spread;
use crate::store::metric::{ResultRow, Role};
use crate::store::rows::{FlowRow, GroupRow, HARM, SummaryRow, VerdictRow, metric_of};
use crate::store::{CaseInfo, Problem, Row, Subject, Trial};

/// The most trials whose points go into one plot.
const PLOTTED_TRIALS: usize = 100;
/// The most invalid trials whose problems are kept.
const EXPLAINED_TRIALS: usize = 3;

/// A case as it was planned, with what its trials came to.
#[derive(Clone, Copy)]
pub struct Case<'a> {
    pub info: &'a CaseInfo,
    pub summary: &'a CaseSummary,
}

/// One metric of one subject, over the valid trials of a case.
#[derive(Clone, Debug)]
pub struct Statistic {
    pub subject: Subject,
    pub name: &'static str,
    pub spread: Spread,
    /// Whether `testbed compare` shows it.
    pub is_compared: bool,
}

/// One flow's goodput and median RTT in one trial.
#[derive(Clone, Copy, Debug)]
pub struct OperatingPoint {
    /// The flow's index in the trial.
    pub flow: usize,
    pub goodput_mbps: f64,
    pub rtt_ms: f64,
}

#[derive(Clone, Debug, Default)]
pub struct CaseSummary {
    pub trials: usize,
    pub invalid: usize,
    /// Valid trials whose delays may be inflated.
    pub cautioned: usize,
    /// Why the delays may be inflated, in the first trial where they may.
    pub caution: Option<String>,
    /// Invalid attempts that were run again.
    pub retries: usize,
    /// Trials in which an outside command or the guest's kernel failed.
    pub failed: usize,
    /// The problems of the first few invalid trials, each with its trial's number.
    pub problems: Vec<(u32, Problem)>,
    pub statistics: Vec<Statistic>,
    /// Where in `statistics` those of each subject are.
    by_subject: HashMap<Subject, Vec<usize>>,
    /// The speed of each flow by its name, for its harm.
    speeds: HashMap<String, Spread>,
    pub link_shares: Vec<LinkShare>,
    /// Why figures are empty, and what others stand for.
    pub notes: Vec<CaseNote>,
    pub answers: Vec<Answer>,
    pub verdicts: Vec<VerdictRow>,
    /// The trial that time series are drawn from: the first valid one, or else the first.
    pub shown: Option<Trial>,
    /// The numbers of the first valid trials, which plots of several trials show.
    pub plotted: Vec<u32>,
    /// A point for each flow in each of the `plotted` trials.
    pub points: Vec<OperatingPoint>,
}

/// The values that one subject's columns have in the trials so far.
struct SubjectValues {
    subject: Subject,
    roles: Vec<(&'static str, Role)>,
    columns: Vec<Vec<f64>>,
}

/// Gathers the rows of many trials by subject, in order of first appearance.
#[derive(Default)]
struct Collector {
    /// By the subject and the table, since a player has rows in two.
    index: HashMap<(Subject, &'static str), usize>,
    subjects: Vec<SubjectValues>,
}

fn group_roles() -> Vec<(&'static str, Role)> {
    GroupRow::COLUMNS.iter().map(|&column| (column, Role::Metric(metric_of(column)))).collect()
}

impl Collector {
    fn add_trial(&mut self, case: &CaseInfo, trial: &Trial) {
        for row in &trial.flows {
            self.add(Subject::Flow(row.flow.clone()), row);
        }
        for row in &trial.row.details.streaming {
            self.add(Subject::Flow(row.flow.clone()), row);
        }
        for row in &trial.row.details.groups {
            // A group of one would only repeat its flow.
            if row.flows > 1 || case.asks_about(&row.group) {
                self.add_with_roles(Subject::group(&row.group), row, group_roles);
            }
        }
        for row in &trial.media {
            self.add(Subject::Track { flow: row.flow.clone(), track: row.track.clone() }, row);
        }
        for row in &trial.links {
            self.add(Subject::Link { link: row.link.clone(), direction: row.direction.clone() }, row);
        }
        self.add(Subject::Trial, &trial.row);
    }

    fn add<R: Row + ResultRow>(&mut self, subject: Subject, row: &R) {
        self.add_with_roles(subject, row, || R::ROLES.to_vec());
    }

    fn add_with_roles<R: Row>(&mut self, subject: Subject, row: &R, roles: fn() -> Vec<(&'static str, Role)>) {
        let index = *self.index.entry((subject, R::FILE)).or_insert_with_key(|(subject, _)| {
            let columns = vec![Vec::new(); R::COLUMNS.len()];
            self.subjects.push(SubjectValues { subject: subject.clone(), roles: roles(), columns });
            self.subjects.len() - 1
        });
        for (column, cell) in self.subjects[index].columns.iter_mut().zip(row.cells()) {
            if let Some(value) = cell.number() {
                column.push(value);
            }
        }
    }

    fn finish(self) -> Vec<Statistic> {
        let mut statistics = Vec::new();
        for SubjectValues { subject, roles, columns } in self.subjects {
            for ((name, role), values) in roles.into_iter().zip(columns) {
                if let Role::Metric(metric) = role
                    && let Some(spread) = Spread::of(values)
                {
                    statistics.push(Statistic {
                        subject: subject.clone(),
                        name,
                        spread,
                        is_compared: metric.is_compared,
                    });
                }
            }
        }
        statistics
    }
}

fn speeds(trials: &[&Trial]) -> HashMap<String, Spread> {
    let mut by_flow: HashMap<&str, Vec<f64>> = HashMap::new();
    for row in trials.iter().flat_map(|trial| &trial.flows) {
        if let Some((speed, _)) = speed(row) {
            by_flow.entry(&row.flow).or_default().push(speed);
        }
    }
    by_flow.into_iter().filter_map(|(flow, speeds)| Some((flow.to_owned(), Spread::of(speeds)?))).collect()
}

fn operating_points(trials: &[&Trial]) -> Vec<OperatingPoint> {
    let mut points = Vec::new();
    for trial in trials {
        for (flow, row) in trial.flows.iter().enumerate() {
            if let Some(goodput_mbps) = row.goodput_mbps
                && let Some(rtt_ms) = row.rtt_p50_ms
            {
                points.push(OperatingPoint { flow, goodput_mbps, rtt_ms });
            }
        }
    }
    points
}

impl CaseSummary {
    pub fn new(case: &CaseInfo, trials: &[Trial]) -> Self {
        let (valid, invalid): (Vec<&Trial>, Vec<&Trial>) = trials.iter().partition(|trial| trial.row.valid);
        let mut collector = Collector::default();
        for trial in &valid {
            collector.add_trial(case, trial);
        }
        let mut problems = Vec::new();
        for trial in invalid.iter().take(EXPLAINED_TRIALS) {
            problems.extend(trial.problems.iter().map(|problem| (trial.number, problem.clone())));
        }
        // A trial that broke down has no figures to show.
        let first_invalid = invalid.iter().find(|trial| !trial.flows.is_empty());
        let plotted = &valid[..valid.len().min(PLOTTED_TRIALS)];
        let mut summary = Self {
            trials: trials.len(),
            invalid: invalid.len(),
            cautioned: valid.iter().filter(|trial| trial.row.caution.is_some()).count(),
            caution: valid.iter().find_map(|trial| trial.row.caution.clone()),
            retries: trials.iter().map(|trial| trial.earlier_problems.len()).sum(),
            failed: trials.iter().filter(|trial| trial.failed).count(),
            problems,
            statistics: Vec::new(),
            by_subject: HashMap::new(),
            speeds: speeds(&valid),
            link_shares: LinkShare::all(&valid),
            notes: notes::of_case(case, &valid),
            answers: Answer::all(case, &valid),
            verdicts: case.expectations.iter().filter_map(|bound| bound.judge(trials)).collect(),
            shown: valid.first().or(first_invalid).map(|&trial| trial.clone()),
            plotted: plotted.iter().map(|trial| trial.number).collect(),
            points: operating_points(plotted),
        };
        for statistic in collector.finish() {
            summary.add(statistic);
        }
        summary
    }

    fn add(&mut self, statistic: Statistic) {
        self.by_subject.entry(statistic.subject.clone()).or_default().push(self.statistics.len());
        self.statistics.push(statistic);
    }

    /// Adds the share of its speed that a flow loses here, against the case where it ran `alone`.
    pub fn add_harm(&mut self, alone: &Self) {
        let Some(flow) = alone.flows().first() else { return };
        let subject = Subject::Flow(flow.flow.clone());
        let Some(&shared) = self.speeds.get(&flow.flow) else { return };
        let Some(&alone) = alone.speeds.get(&flow.flow).filter(|alone| alone.mean > 0.0) else { return };
        for answer in &mut self.answers {
            answer.add_alone(&subject, alone);
        }
        let harm = |speed: f64| 1.0 - speed / alone.mean;
        let spread = Spread {
            n: shared.n,
            mean: harm(shared.mean),
            median: harm(shared.median),
            min: harm(shared.max),
            max: harm(shared.min),
            stddev: shared.stddev.map(|stddev| stddev / alone.mean),
        };
        self.add(Statistic { subject, name: HARM, spread: with_spread_alone(spread, &[alone]), is_compared: true });
    }

    /// The answer for the measure of this name.
    pub fn answer(&self, name: &str) -> Option<&Answer> {
        self.answers.iter().find(|answer| answer.measure.name == name)
    }

    pub fn valid(&self) -> usize {
        self.trials - self.invalid
    }

    pub fn spread(&self, subject: &Subject, name: &str) -> Option<&Spread> {
        let mut own = self.by_subject.get(subject)?.iter().map(|&index| &self.statistics[index]);
        let found = own.find(|statistic| statistic.name == name)?;
        Some(&found.spread)
    }

    /// The flow that an evaluation tests: the one named `main`, or else the first.
    pub fn tested_flow(&self) -> Option<&FlowRow> {
        let flows = self.flows();
        flows.iter().find(|row| row.group == "main").or(flows.first())
    }

    /// The mean over the valid trials or, if there is none, the value in the trial shown.
    pub fn typical(&self, subject: &Subject, name: &str) -> Option<f64> {
        if self.valid() > 0 {
            self.spread(subject, name).map(|spread| spread.mean)
        } else {
            self.shown.as_ref()?.metric(subject, name)
        }
    }

    /// The flows of the trial shown.
    pub fn flows(&self) -> &[FlowRow] {
        self.shown.as_ref().map_or(&[], |trial| &trial.flows)
    }

    /// The case's rows of `summary.csv`.
    pub fn rows(&self, case: &CaseInfo) -> Vec<SummaryRow> {
        let mut rows: Vec<SummaryRow> = self.statistics.iter().map(|statistic| self.row(case, statistic)).collect();
        for share in &self.link_shares {
            let row = self.row_of_nobody("link_share", &share.spread, Limits::FRACTION);
            rows.push(SummaryRow {
                flow: Some(share.flow.clone()),
                link: Some(share.link.clone()),
                direction: Some(share.direction.clone()),
                ..row
            });
        }
        rows
    }

    fn row(&self, case: &CaseInfo, statistic: &Statistic) -> SummaryRow {
        let Statistic { subject, name, spread, .. } = statistic;
        let row = self.row_of_nobody(name, spread, Limits::of(case, subject, name));
        if let Some(group) = subject.as_group() {
            return SummaryRow { group: Some(group.to_owned()), ..row };
        }
        match subject.clone() {
            Subject::Trial => row,
            Subject::Flow(flow) => SummaryRow { flow: Some(flow), ..row },
            Subject::Track { flow, track } => SummaryRow { flow: Some(flow), track: Some(track), ..row },
            Subject::Link { link, direction } => SummaryRow { link: Some(link), direction: Some(direction), ..row },
        }
    }

    /// A row whose subject is still to be filled in.
    fn row_of_nobody(&self, name: &str, spread: &Spread, limits: Limits) -> SummaryRow {
        let (ci95_low, ci95_high) = limits.interval(spread).unzip();
        SummaryRow {
            metric: name.to_owned(),
            n: spread.n as u64,
            mean: spread.mean,
            median: spread.median,
            ci95_low,
            ci95_high,
            stddev: spread.stddev,
            min: spread.min,
            max: spread.max,
            missing: self.valid().saturating_sub(spread.n) as u64,
            invalid_trials: self.invalid as u64,
            cautioned_trials: self.cautioned as u64,
            retries: self.retries as u64,
            ..SummaryRow::default()
        }
    }
}
