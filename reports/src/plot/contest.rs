//! An experiment of an evaluation: each of its metrics, for each controller in each scenario.

use super::axis::{Axis, Scale};
use super::estimate;
use super::figure::{Figure, Panel};
use super::palette::colour;
use crate::stats::distinct;
use crate::{Experiment, Report, bbr};

const MOST_PANELS: usize = 6;

pub fn figures(report: &Report<'_>, cases: &Experiment<'_>) -> Vec<(String, Figure)> {
    let (Some(evaluation), (first, totals)) = (&report.results.manifest.evaluation, cases[0]) else {
        return Vec::new();
    };
    let controllers: Vec<&String> = [&evaluation.candidate].into_iter().chain(&evaluation.baselines).collect();
    let settings = distinct(cases.iter().map(|(case, _)| case.values()));
    let keys: Vec<&str> =
        first.swept[..first.swept.len().saturating_sub(1)].iter().map(|(key, _)| key.as_str()).collect();
    let panel = |answer: &crate::answer::Answer| {
        let measure = &answer.measure;
        let mut panel =
            Panel::new(Axis::new(keys.join(", "), Scale::Names(settings.clone())), Axis::linear(measure.unit()));
        let better = if measure.prefers_higher() { "higher" } else { "lower" };
        panel.heading = Some(format!(
            "{}{}; {better} is better",
            measure.title(),
            measure.owner().map_or(String::new(), |owner| format!(" of {owner}"))
        ));
        for (case, totals) in cases {
            let column = settings.iter().position(|values| *values == case.values())?;
            let index = controllers.iter().position(|&label| case.controller() == Some(label))?;
            let place = estimate::place(column, index, controllers.len());
            let Some(answer) = totals.answer(&measure.name) else { continue };
            let label = bbr::with_version(controllers[index], totals);
            panel.marks.extend(estimate::marks(answer, place, colour(index), Some(&label)));
        }
        Some(panel).filter(|panel| !panel.marks.is_empty())
    };
    let figure = Figure {
        title: first.experiment.clone(),
        subtitle: format!("{}; {} engine", estimate::KEY, report.results.manifest.engine),
        panels: totals.answers.iter().filter_map(panel).take(MOST_PANELS).collect(),
    };
    (!figure.panels.is_empty()).then(|| ("scores".to_owned(), figure)).into_iter().collect()
}
