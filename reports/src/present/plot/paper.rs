//! One plot of a result folder, drawn to order.

use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};

use super::axis::TIME;
use super::case_data::{CaseData, View};
use super::crop::crop;
use super::figure::Figure;
use super::layout::Layout;
pub use super::size::Size;
use super::{formats, numbers, of_case, of_experiment, overview};
use crate::analysis::{Case, CaseSummary, Report};
use crate::lists::{abridged, distinct};
use crate::store::{CaseInfo, Results};

/// The most names that a message lists.
const MOST_NAMED: usize = 12;
/// The plots of a case that have no part for each flow.
const WITHOUT_FLOWS: [&str; 1] = ["queue"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Png,
    Svg,
    Pdf,
}

/// What to draw. Each field is a flag of `testbed plot`.
#[derive(Default)]
pub struct Order {
    /// A case or an experiment.
    pub case: Option<String>,
    pub trial: Option<u32>,
    /// In seconds.
    pub from: Option<f64>,
    pub to: Option<f64>,
    pub flows: Vec<String>,
}

pub struct Plot {
    figure: Figure,
    /// Whether it shows a trial that is not valid.
    pub is_invalid: bool,
}

impl Plot {
    pub fn draw(&self, format: Format, size: Option<Size>, has_title: bool) -> Result<Vec<u8>> {
        let layout = Layout::for_paper(&self.figure, size, has_title)?;
        match format {
            Format::Png => formats::png(&layout),
            Format::Svg => Ok(formats::svg(&layout)?.into_bytes()),
            Format::Pdf => formats::pdf(&layout),
        }
    }

    /// The plotted numbers, as CSV.
    pub fn numbers(&self) -> Result<Vec<u8>> {
        numbers::csv(&self.figure)
    }

    /// What the plot shows and what ran, for a caption.
    pub fn caption(&self) -> String {
        format!("{} ({})", self.figure.title, self.figure.subtitle)
    }
}

/// Whether a file's `text` is what [`Plot::numbers`] gave for some plot.
pub fn is_numbers_of_a_plot(text: &[u8]) -> bool {
    text.starts_with(numbers::COLUMNS.join(",").as_bytes())
}

fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    abridged(&distinct(names), MOST_NAMED)
}

impl Order {
    /// The names of the plots that there are. Those of single cases are taken from the first few cases.
    pub fn names(&self, results: &Results) -> Result<Vec<String>> {
        self.names_in(&Report::read(results)?)
    }

    fn names_in(&self, report: &Report<'_>) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for case in self.cases(report)?.into_iter().take(MOST_NAMED) {
            let Some(data) = CaseData::load(report.results, case, &View::default())? else { continue };
            for plot in of_case::PLOTS {
                if !names.iter().any(|name| name == plot.name) && (plot.figure)(&data)?.is_some() {
                    names.push(plot.name.to_owned());
                }
            }
        }
        names.extend(self.of_experiments(report)?.into_iter().map(|(name, _)| name));
        Ok(distinct(names))
    }

    pub fn plot(&self, results: &Results, name: &str) -> Result<Plot> {
        let report = Report::read(results)?;
        let plot = match of_case::PLOTS.iter().find(|plot| plot.name == name) {
            Some(plot) => self.of_case(&report, plot)?,
            None => self.of_experiment(&report, name)?,
        };
        match plot {
            Some(plot) => Ok(plot),
            None => {
                bail!("there is no plot {name:?} of these results; they have {}", self.names_in(&report)?.join(", "))
            }
        }
    }

    /// The cases that `--case` names. There is at least one.
    fn cases<'a>(&self, report: &'a Report<'_>) -> Result<Vec<Case<'a>>> {
        let is_named = |case: &CaseInfo, name: &String| [&case.name, &case.folder, &case.label()].contains(&name);
        let mut cases: Vec<Case<'_>> = report.cases().collect();
        match &self.case {
            Some(name) if cases.iter().any(|case| is_named(case.info, name)) => {
                cases.retain(|case| is_named(case.info, name))
            }
            Some(name) => cases.retain(|case| case.info.experiment == *name && case.info.baseline_for.is_none()),
            None => cases.retain(|case| case.info.baseline_for.is_none()),
        }
        let all = || listed(report.manifest().cases.iter().map(|case| case.folder.as_str()));
        ensure!(!cases.is_empty(), "--case: there is no such case or experiment; the cases are {}", all());
        Ok(cases)
    }

    /// The plots of the whole run, and of the experiments that `--case` names.
    fn of_experiments(&self, report: &Report<'_>) -> Result<Vec<(String, Figure)>> {
        let chosen = self.cases(report)?;
        let mut figures = Vec::new();
        for cases in report.experiments() {
            if chosen.iter().any(|case| case.info.experiment == cases[0].info.experiment) {
                for plot in of_experiment::PLOTS {
                    figures.extend(plot(report, &cases)?);
                }
            }
        }
        figures.extend(overview::figure(report).map(|figure| ("overview".to_owned(), figure)));
        Ok(figures)
    }

    fn of_experiment(&self, report: &Report<'_>, name: &str) -> Result<Option<Plot>> {
        let mut figures = self.of_experiments(report)?;
        figures.retain(|(other, _)| other == name);
        let Some((_, figure)) = figures.pop() else { return Ok(None) };
        let experiments = listed(report.manifest().cases.iter().map(|case| case.experiment.as_str()));
        ensure!(figures.is_empty(), "several experiments have a plot {name}; choose with --case from {experiments}");
        ensure!(
            self.trial.is_none() && self.from.is_none() && self.to.is_none() && self.flows.is_empty(),
            "{name} sums up all the trials of several cases, so it takes no --trial, --from, --to or --flows"
        );
        Ok(Some(Plot { figure, is_invalid: false }))
    }

    fn of_case(&self, report: &Report<'_>, plot: &of_case::CasePlot) -> Result<Option<Plot>> {
        let name = plot.name;
        let cases = self.cases(report)?;
        let [mut case] = cases[..] else {
            let names = listed(cases.iter().map(|case| case.info.folder.as_str()));
            bail!("{name} shows one case; choose with --case from {names}");
        };
        let of_one_trial = self.trial.map(|number| summary_of_trial(report.results, case.info, number)).transpose()?;
        case.summary = of_one_trial.as_ref().unwrap_or(case.summary);
        let trial = case.summary.shown.as_ref().with_context(|| format!("{} has no trial", case.info.name))?;
        ensure!(self.flows.is_empty() || !WITHOUT_FLOWS.contains(&name), "--flows: {name} shows links, and no flows");
        if let Some(unknown) = self.flows.iter().find(|name| !trial.flows.iter().any(|row| row.is_called(name))) {
            let names = listed(trial.flows.iter().map(|row| row.group.as_str()));
            bail!("--flows: there is no flow {unknown:?}; the flows are {names}");
        }
        let view = View { times: self.times(trial.row.duration_s)?, flows: self.flows.clone() };
        let damaged = || format!("the samples of trial {} are damaged; --resume runs it again", trial.number);
        let data = CaseData::load(report.results, case, &view)?.with_context(damaged)?;
        let has_series = view.times.is_some() || data.flows.iter().any(|flow| !flow.goodput.is_empty());
        ensure!(
            has_series || name == of_case::rtt_distribution::NAME,
            "trial {} has no time series; an evaluation keeps only those of its first trials",
            trial.number
        );
        let Some(mut figure) = (plot.figure)(&data)? else { return Ok(None) };
        if let Some(times) = &view.times {
            crop_times(&mut figure, times)?;
        }
        Ok(Some(Plot { figure, is_invalid: !trial.row.valid }))
    }

    /// The range of `--from` and `--to`, if either is given, in a trial that lasted `duration` seconds.
    fn times(&self, duration: f64) -> Result<Option<Range<f64>>> {
        if self.from.is_none() && self.to.is_none() {
            return Ok(None);
        }
        let times = self.from.unwrap_or(0.0)..self.to.unwrap_or(duration).min(duration);
        ensure!(times.start < duration, "--from: the trial ends at {duration} s");
        ensure!(times.start < times.end, "--to must be later than --from");
        Ok(Some(times))
    }
}

fn summary_of_trial(results: &Results, case: &CaseInfo, number: u32) -> Result<CaseSummary> {
    let mut trials = results.trials(case)?;
    let count = trials.len();
    trials.retain(|trial| trial.number == number);
    ensure!(!trials.is_empty(), "--trial: {} has no trial {number}; it has {count}, counted from 1", case.name);
    Ok(CaseSummary::new(case, &trials))
}

fn crop_times(figure: &mut Figure, times: &Range<f64>) -> Result<()> {
    let mut panels: Vec<_> = figure.panels.iter_mut().filter(|panel| panel.x.title == TIME).collect();
    ensure!(!panels.is_empty(), "--from and --to: this plot has no time axis");
    for panel in &mut panels {
        crop(panel, times);
    }
    ensure!(
        panels.iter().flat_map(|panel| &panel.marks).any(|mark| !mark.points().is_empty()),
        "--from and --to: the trial has no samples in that time"
    );
    Ok(())
}
