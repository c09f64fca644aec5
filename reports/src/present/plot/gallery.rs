//! Drawing every plot of a report, each into its folder.

use std::collections::HashMap;

use anyhow::{Context, Result};
use rayon::prelude::*;

use super::case_data::{CaseData, View};
use super::figure::Figure;
use super::layout::Layout;
use super::of_case::{self, CasePlot};
use super::timeline::{Timeline, VALUES_IN_A_PAGE};
use super::{formats, of_experiment, overview};
use crate::analysis::{Case, Experiment, Report};
use crate::store::{Folder, folder_name};

/// A plot that has been saved.
pub struct Drawn {
    pub title: String,
    pub svg: String,
}

/// The saved plots of a report.
pub struct Gallery {
    /// The plots about the whole run.
    pub run: Vec<Drawn>,
    /// The plots of each experiment, by its name.
    experiments: HashMap<String, Vec<Drawn>>,
    /// The plots of each case that has its own, by its index.
    pub cases: HashMap<usize, Vec<Drawn>>,
    /// The timelines of those cases, as JSON.
    pub timelines: HashMap<usize, String>,
}

impl Gallery {
    pub fn of_experiment(&self, name: &str) -> &[Drawn] {
        self.experiments.get(name).map_or(&[], Vec::as_slice)
    }
}

/// Writes a figure as `NAME.png` and `NAME.svg`.
pub fn save(folder: &Folder, name: &str, figure: &Figure) -> Result<Drawn> {
    let context = || format!("drawing {}", folder.path().join(name).display());
    let layout = Layout::for_report(figure);
    folder.write(&format!("{name}.png"), &formats::png(&layout).with_context(context)?)?;
    let svg = formats::svg(&layout).with_context(context)?;
    folder.write(&format!("{name}.svg"), svg.as_bytes())?;
    Ok(Drawn { title: figure.title.clone(), svg })
}

/// Draws the plots of the run, of each experiment, and of the cases with the indices `plotted_cases`.
///
/// In a run of several experiments each has a folder, and so has each case of an experiment with several.
pub fn draw_all(report: &Report<'_>, plotted_cases: &[usize]) -> Result<Gallery> {
    let experiments = report.experiments();
    let plotter = Plotter { report, has_several_experiments: experiments.len() > 1 };
    let cases = plotted_cases
        .par_iter()
        .map(|&index| Ok((index, plotter.draw_case(report.case(index))?)))
        .collect::<Result<_>>()?;
    let experiments = experiments
        .par_iter()
        .map(|cases| Ok((cases[0].info.experiment.clone(), plotter.draw_experiment(cases)?)))
        .collect::<Result<_>>()?;
    let mut run = Vec::new();
    if let Some(figure) = overview::figure(report) {
        run.push(save(&report.results.folder, "overview", &figure)?);
    }
    Ok(Gallery { run, experiments, cases, timelines: timelines(report, plotted_cases)? })
}

fn timelines(report: &Report<'_>, cases: &[usize]) -> Result<HashMap<usize, String>> {
    let most_values = VALUES_IN_A_PAGE / cases.len().max(1);
    let as_json = |index: usize| match Timeline::of(report.results, report.case(index), most_values)? {
        Some(timeline) => Ok(Some((index, serde_json::to_string(&timeline)?))),
        None => Ok(None),
    };
    cases.par_iter().filter_map(|&index| as_json(index).transpose()).collect()
}

struct Plotter<'a> {
    report: &'a Report<'a>,
    has_several_experiments: bool,
}

impl Plotter<'_> {
    /// The experiment's own folder, or `None` if its plots go at the top of the result folder.
    fn experiment_folder(&self, experiment: &str) -> Result<Option<Folder>> {
        if !self.has_several_experiments {
            return Ok(None);
        }
        Ok(Some(self.report.results.folder.child(&folder_name(experiment))?))
    }

    fn draw_case(&self, case: Case<'_>) -> Result<Vec<Drawn>> {
        let Some(data) = CaseData::load(self.report.results, case, &View::default())? else { return Ok(Vec::new()) };
        let experiment_folder = self.experiment_folder(&case.info.experiment)?;
        let above = experiment_folder.as_ref().unwrap_or(&self.report.results.folder);
        let in_experiment = self.report.cases().filter(|other| other.info.experiment == case.info.experiment).count();
        let folder = if in_experiment > 1 { &above.child(&case.info.folder)? } else { above };
        let draw = |plot: &CasePlot| match (plot.figure)(&data)? {
            Some(figure) => save(folder, plot.name, &figure).map(Some),
            None => Ok(None),
        };
        of_case::PLOTS.par_iter().filter_map(|plot| draw(plot).transpose()).collect()
    }

    fn draw_experiment(&self, cases: &Experiment<'_>) -> Result<Vec<Drawn>> {
        let mut figures = Vec::new();
        for plot in of_experiment::PLOTS {
            figures.extend(plot(self.report, cases)?);
        }
        if figures.is_empty() {
            return Ok(Vec::new());
        }
        let experiment_folder = self.experiment_folder(&cases[0].info.experiment)?;
        let folder = experiment_folder.as_ref().unwrap_or(&self.report.results.folder);
        figures.par_iter().map(|(name, figure)| save(folder, name, figure)).collect()
    }
}
