//! Plots. Each has a file that turns results into a [`Figure`], and a line in a list below.

mod axis;
mod canvas;
mod controller;
mod distribution;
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

use anyhow::{Context, Result};
use rayon::prelude::*;

use crate::{Folder, Report};
use figure::Figure;
use series::CaseData;

/// `None` if the case has nothing for this plot to show.
type CasePlot = fn(&CaseData<'_>) -> Result<Option<Figure>>;

const CASE_PLOTS: &[(&str, CasePlot)] = &[
    ("throughput", throughput::figure),
    ("rtt", rtt::figure),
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

/// Any number of figures about a whole run, each with its file's name.
type RunPlot = fn(&Report<'_>) -> Vec<(String, Figure)>;

const RUN_PLOTS: &[RunPlot] = &[overview::figures, sweep::figures];

/// A plot that has been saved.
pub struct Drawn {
    pub title: String,
    pub svg: String,
}

/// Plots about the whole run, and those of each case.
pub struct Gallery {
    pub run: Vec<Drawn>,
    pub cases: Vec<Vec<Drawn>>,
}

fn save(folder: &Folder, name: &str, figure: &Figure) -> Result<Drawn> {
    let context = || format!("drawing {}", folder.path().join(name).display());
    folder.write(&format!("{name}.png"), &render::png(figure).with_context(context)?)?;
    let svg = render::svg(figure).with_context(context)?;
    folder.write(&format!("{name}.svg"), svg.as_bytes())?;
    Ok(Drawn { title: figure.title.clone(), svg })
}

pub fn draw_all(report: &Report<'_>, plotted_cases: usize) -> Result<Gallery> {
    let top = &report.results.folder;
    let draw_case = |(case, totals)| {
        let Some(data) = CaseData::load(report.results, case, totals)? else { return Ok(Vec::new()) };
        let own = (report.cases.len() > 1).then(|| top.child(&case.folder)).transpose()?;
        let draw = |(name, plot): &(&str, CasePlot)| {
            plot(&data)?.map(|figure| save(own.as_ref().unwrap_or(top), name, &figure)).transpose()
        };
        CASE_PLOTS.par_iter().filter_map(|plot| draw(plot).transpose()).collect()
    };
    let cases =
        report.cases().take(plotted_cases).collect::<Vec<_>>().into_par_iter().map(draw_case).collect::<Result<_>>()?;
    let figures: Vec<_> = RUN_PLOTS.iter().flat_map(|plot| plot(report)).collect();
    let run = figures.par_iter().map(|(name, figure)| save(top, name, figure)).collect::<Result<_>>()?;
    Ok(Gallery { run, cases })
}
