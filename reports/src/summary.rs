//! What the trials of one case come to.

use std::collections::HashMap;

use crate::answer::{Answer, with_spread_alone};
use crate::metric;
use crate::rows::{FlowRow, SummaryRow, VerdictRow};
use crate::stats::Spread;
use crate::{CaseInfo, Problem, Row, Subject, Trial};

/// Columns that say what ran or whether it counts, and are not measurements to average.
const LABELS: &[&str] = &["seed", "valid", "passed", "partial", "attempts"];
/// The trials whose points a plot of many shows.
const PLOTTED_TRIALS: usize = 100;

/// One metric of one subject.
#[derive(Clone, Debug)]
pub struct Metric {
    pub subject: Subject,
    pub name: &'static str,
    pub spread: Spread,
}

#[derive(Clone, Debug, Default)]
pub struct CaseSummary {
    pub trials: usize,
    pub invalid: usize,
    /// Valid trials whose delays may be inflated, and why in the first.
    pub cautioned: usize,
    pub caution: Option<String>,
    /// Invalid attempts that were run again.
    pub retries: usize,
    /// Trials in which an outside command failed.
    pub failed: usize,
    /// Those of the first few invalid trials.
    pub problems: Vec<(u32, Problem)>,
    /// Over the valid trials.
    pub metrics: Vec<Metric>,
    pub answers: Vec<Answer>,
    pub verdicts: Vec<VerdictRow>,
    /// The trial that time series are drawn from: the first valid one, or else the first.
    pub shown: Option<Trial>,
    /// The numbers of the first valid trials.
    pub plotted: Vec<u32>,
    /// For each of those and each flow: its index, goodput and median RTT.
    pub points: Vec<(usize, f64, f64)>,
}

/// A subject, the names of its columns, and the values of each.
type Columns = (Subject, &'static [&'static str], Vec<Vec<f64>>);

#[derive(Default)]
struct Collector {
    index: HashMap<Subject, usize>,
    values: Vec<Columns>,
}

impl Collector {
    fn add<R: Row>(&mut self, subject: Subject, row: &R) {
        let at = *self.index.entry(subject).or_insert_with_key(|subject| {
            self.values.push((subject.clone(), R::COLUMNS, vec![Vec::new(); R::COLUMNS.len()]));
            self.values.len() - 1
        });
        for (column, cell) in self.values[at].2.iter_mut().zip(row.cells()) {
            column.extend(cell.number());
        }
    }

    fn finish(self) -> Vec<Metric> {
        let mut metrics = Vec::new();
        for (subject, names, columns) in self.values {
            let measured = names.iter().zip(columns).filter(|(name, _)| !LABELS.contains(name));
            metrics.extend(measured.filter_map(|(name, values)| {
                Some(Metric { subject: subject.clone(), name, spread: Spread::of(values)? })
            }));
        }
        metrics
    }
}

impl CaseSummary {
    pub fn new(case: &CaseInfo, trials: &[Trial]) -> Self {
        let (valid, invalid): (Vec<&Trial>, Vec<&Trial>) = trials.iter().partition(|trial| trial.row.valid);
        let mut collector = Collector::default();
        for trial in &valid {
            trial.flows.iter().for_each(|row| collector.add(Subject::Flow(row.flow.clone()), row));
            trial.media.iter().for_each(|row| {
                collector.add(Subject::Track { flow: row.flow.clone(), track: row.track.clone() }, row)
            });
            trial.links.iter().for_each(|row| {
                collector.add(Subject::Link { link: row.link.clone(), direction: row.direction.clone() }, row)
            });
            collector.add(Subject::Trial, &trial.row);
        }
        let point = |(index, row): (usize, &FlowRow)| Some((index, row.goodput_mbps?, row.rtt_p50_ms?));
        Self {
            trials: trials.len(),
            invalid: invalid.len(),
            cautioned: valid.iter().filter(|trial| trial.row.caution.is_some()).count(),
            caution: valid.iter().find_map(|trial| trial.row.caution.clone()),
            retries: trials.iter().map(|trial| trial.earlier_problems.len()).sum(),
            failed: trials.iter().filter(|trial| trial.failed).count(),
            problems: invalid
                .iter()
                .take(3)
                .flat_map(|trial| trial.problems.iter().map(|problem| (trial.number, problem.clone())))
                .collect(),
            metrics: collector.finish(),
            answers: Answer::all(case, &valid),
            verdicts: case.expectations.iter().filter_map(|bound| bound.judge(trials)).collect(),
            shown: valid.first().or(invalid.first()).map(|&trial| trial.clone()),
            plotted: valid.iter().take(PLOTTED_TRIALS).map(|trial| trial.number).collect(),
            points: valid
                .iter()
                .take(PLOTTED_TRIALS)
                .flat_map(|trial| trial.flows.iter().enumerate().filter_map(point))
                .collect(),
        }
    }

    /// Adds the share of its goodput that a flow loses here, against the case where it ran `alone`.
    pub fn add_harm(&mut self, alone: &Self) {
        let Some(subject) = alone.flows().first().map(|row| Subject::Flow(row.flow.clone())) else { return };
        let (Some(&shared), Some(alone)) = (
            self.spread(&subject, "goodput_mbps"),
            alone.spread(&subject, "goodput_mbps").filter(|alone| alone.mean > 0.0),
        ) else {
            return;
        };
        self.answers.iter_mut().for_each(|answer| answer.add_alone(&subject, *alone));
        let harm = |goodput: f64| 1.0 - goodput / alone.mean;
        let spread = Spread {
            n: shared.n,
            mean: harm(shared.mean),
            median: harm(shared.median),
            min: harm(shared.max),
            max: harm(shared.min),
            stddev: shared.stddev.map(|stddev| stddev / alone.mean),
        };
        self.metrics.push(Metric { subject, name: "harm", spread: with_spread_alone(spread, &[*alone]) });
    }

    /// The answer for the measure of this name.
    pub fn answer(&self, name: &str) -> Option<&Answer> {
        self.answers.iter().find(|answer| answer.measure.name == name)
    }

    pub fn valid(&self) -> usize {
        self.trials - self.invalid
    }

    pub fn spread(&self, subject: &Subject, name: &str) -> Option<&Spread> {
        self.metrics
            .iter()
            .find(|metric| metric.name == name && metric.subject == *subject)
            .map(|metric| &metric.spread)
    }

    /// The flow that an evaluation tests: the one named `main`, or else the first.
    pub fn tested_flow(&self) -> Option<&FlowRow> {
        let flows = self.flows();
        flows.iter().find(|row| row.group == "main").or(flows.first())
    }

    /// The median over the valid trials or, if there is none, the value in the trial shown.
    pub fn typical(&self, subject: &Subject, name: &str) -> Option<f64> {
        if self.valid() > 0 {
            self.spread(subject, name).map(|spread| spread.median)
        } else {
            self.shown.as_ref()?.metric(subject, name)
        }
    }

    pub fn flows(&self) -> &[FlowRow] {
        self.shown.as_ref().map_or(&[], |trial| &trial.flows)
    }

    pub fn rows(&self, case: &CaseInfo) -> impl Iterator<Item = SummaryRow> {
        self.metrics.iter().map(|Metric { subject, name, spread }| {
            let (ci95_low, ci95_high) = metric::interval(metric::range(case, subject, name), spread).unzip();
            let mut row = SummaryRow {
                metric: (*name).to_owned(),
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
            };
            match subject.clone() {
                Subject::Trial => {}
                Subject::Flow(flow) => row.flow = Some(flow),
                Subject::Track { flow, track } => (row.flow, row.track) = (Some(flow), Some(track)),
                Subject::Link { link, direction } => (row.link, row.direction) = (Some(link), Some(direction)),
            }
            row
        })
    }
}
