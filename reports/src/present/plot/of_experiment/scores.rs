//! An experiment of an evaluation: each of its metrics, for each controller in each scenario.

use anyhow::Result;

use crate::analysis::{Experiment, Report};
use crate::lists::distinct;
use crate::present::bbr;
use crate::present::plot::axis::{Axis, Scale};
use crate::present::plot::estimate::{self, Place};
use crate::present::plot::figure::{Figure, Panel};
use crate::present::plot::palette::colour;
use crate::store::{Evaluation, Measure};

const MOST_PANELS: usize = 6;

pub fn figures(report: &Report<'_>, cases: &Experiment<'_>) -> Result<Vec<(String, Figure)>> {
    let Some(evaluation) = &report.manifest().evaluation else { return Ok(Vec::new()) };
    let answers = cases[0].summary.answers.iter();
    let panels: Vec<Panel> =
        answers.filter_map(|answer| panel(evaluation, cases, &answer.measure)).take(MOST_PANELS).collect();
    if panels.is_empty() {
        return Ok(Vec::new());
    }
    let figure = Figure {
        title: cases[0].info.experiment.clone(),
        subtitle: format!("{}; {} engine", estimate::KEY, report.manifest().engine),
        panels,
    };
    Ok(vec![("scores".to_owned(), figure)])
}

/// A column for each scenario, in which the controllers stand side by side. `None` if the measure has no values.
fn panel(evaluation: &Evaluation, cases: &Experiment<'_>, measure: &Measure) -> Option<Panel> {
    let controllers = evaluation.controllers();
    let scenarios = distinct(cases.iter().map(|case| case.info.values()));
    // The last swept key is the controller.
    let mut keys: Vec<&str> = cases[0].info.swept.iter().map(|(key, _)| key.as_str()).collect();
    keys.pop();
    let x = Axis::new(keys.join(", "), Scale::Names(scenarios.clone()));
    let mut panel = Panel::new(x, Axis::linear(measure.unit()));
    panel.heading = Some(heading(measure));
    for case in cases {
        let column = scenarios.iter().position(|values| *values == case.info.values())?;
        let index = controllers.iter().position(|&label| case.info.controller() == Some(label))?;
        let Some(answer) = case.summary.answer(&measure.name) else { continue };
        let place = Place::new(column, index, controllers.len());
        let label = bbr::with_version(controllers[index], case.summary);
        panel.marks.extend(estimate::marks(answer, place, colour(index), Some(&label)));
    }
    if panel.marks.is_empty() { None } else { Some(panel) }
}

fn heading(measure: &Measure) -> String {
    let mut heading = measure.title();
    if let Some(owner) = measure.label() {
        heading += &format!(" of {owner}");
    }
    let better = if measure.prefers_higher() { "higher" } else { "lower" };
    format!("{heading}; {better} is better")
}
