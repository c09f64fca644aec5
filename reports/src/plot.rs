//! Plots. Each has a file that turns results into a [`Figure`], and a line in a list below.

mod axis;
mod canvas;
mod congestion;
mod contenders;
mod contest;
mod controller;
mod distribution;
mod estimate;
pub mod explored;
mod fairness;
mod figure;
mod media;
mod overview;
mod palette;
mod queue;
mod render;
mod rtt;
mod series;
mod sweep;
mod throughput;
mod tradeoff;
mod transfers;
mod window;

use std::collections::HashMap;

use anyhow::{Context, Result};
use rayon::prelude::*;

use crate::summary::CaseSummary;
use crate::{CaseInfo, Experiment, Folder, Report, folder_name};
use figure::Figure;
use series::CaseData;

/// `None` if the case has nothing for this plot to show.
type CasePlot = fn(&CaseData<'_>) -> Result<Option<Figure>>;

const CASE_PLOTS: &[(&str, CasePlot)] = &[
    ("throughput", throughput::figure),
    ("rtt", rtt::figure),
    ("congestion", congestion::figure),
    ("fairness", fairness::figure),
    ("queue", queue::figure),
    ("c4", controller::c4_figure),
    ("controller", controller::figure),
    ("media", media::figure),
    ("window", window::figure),
    ("rtt-distribution", distribution::figure),
    ("throughput-delay", tradeoff::figure),
    ("transfers", transfers::figure),
];

/// Any number of figures about one experiment, each with its file's name.
type ExperimentPlot = fn(&Report<'_>, &Experiment<'_>) -> Vec<(String, Figure)>;

const EXPERIMENT_PLOTS: &[ExperimentPlot] = &[contest::figures, contenders::figures, sweep::figures];

/// A plot that has been saved.
pub struct Drawn {
    pub title: String,
    pub svg: String,
}

/// Plots about the whole run, those of each experiment by its name, and those of some cases by their indices.
pub struct Gallery {
    pub run: Vec<Drawn>,
    experiments: HashMap<String, Vec<Drawn>>,
    pub cases: HashMap<usize, Vec<Drawn>>,
}

impl Gallery {
    pub fn of_experiment(&self, name: &str) -> &[Drawn] {
        self.experiments.get(name).map_or(&[], Vec::as_slice)
    }
}

pub fn save(folder: &Folder, name: &str, figure: &Figure) -> Result<Drawn> {
    let context = || format!("drawing {}", folder.path().join(name).display());
    folder.write(&format!("{name}.png"), &render::png(figure).with_context(context)?)?;
    let svg = render::svg(figure).with_context(context)?;
    folder.write(&format!("{name}.svg"), svg.as_bytes())?;
    Ok(Drawn { title: figure.title.clone(), svg })
}

/// In a run of several experiments each has a folder, and so has each case of an experiment with several.
pub fn draw_all(report: &Report<'_>, plotted_cases: &[usize]) -> Result<Gallery> {
    let (top, all) = (&report.results.folder, &report.results.manifest.cases);
    let experiments = report.experiments();
    let folder_of = |experiment: &str| (experiments.len() > 1).then(|| top.child(&folder_name(experiment))).transpose();
    let draw_case = |&index: &usize| {
        let case = &all[index];
        let Some(data) = CaseData::load(report.results, case, &report.cases[index])? else {
            return Ok((index, Vec::new()));
        };
        let is_only = all.iter().filter(|other| other.experiment == case.experiment).nth(1).is_none();
        let above = folder_of(&case.experiment)?;
        let own = (!is_only).then(|| above.as_ref().unwrap_or(top).child(&case.folder)).transpose()?;
        let folder = own.as_ref().or(above.as_ref()).unwrap_or(top);
        let draw = |(name, plot): &(&str, CasePlot)| plot(&data)?.map(|figure| save(folder, name, &figure)).transpose();
        Ok((index, CASE_PLOTS.par_iter().filter_map(|plot| draw(plot).transpose()).collect::<Result<_>>()?))
    };
    let draw_experiment = |cases: &Vec<(&CaseInfo, &CaseSummary)>| {
        let figures: Vec<_> = EXPERIMENT_PLOTS.iter().flat_map(|plot| plot(report, cases)).collect();
        let name = &cases[0].0.experiment;
        let own = if figures.is_empty() { None } else { folder_of(name)? };
        let drawn = figures.par_iter().map(|(name, figure)| save(own.as_ref().unwrap_or(top), name, figure));
        Ok((name.clone(), drawn.collect::<Result<_>>()?))
    };
    Ok(Gallery {
        cases: plotted_cases.par_iter().map(draw_case).collect::<Result<_>>()?,
        experiments: experiments.par_iter().map(draw_experiment).collect::<Result<_>>()?,
        run: overview::figures(report).iter().map(|(name, figure)| save(top, name, figure)).collect::<Result<_>>()?,
    })
}
