//! An experiment's metrics over its swept keys: along one key, and as heat maps over all.

use plotters::style::WHITE;

use super::axis::{Axis, Scale};
use super::estimate;
use super::figure::{Figure, Mark, Panel, Shape, Stroke};
use super::palette::{INK, colour, tint};
use crate::answer::Answer;
use crate::grid::number;
use crate::manifest::readable;
use crate::stats::distinct;
use crate::summary::CaseSummary;
use crate::{CaseInfo, Experiment, Measure, Report};

const MOST_PANELS: usize = 4;
const MOST_ROWS: usize = 100;

/// An experiment's cases, by the value of one key across and of all the others down.
struct Sweep<'a> {
    key: &'a str,
    other_keys: String,
    columns: Vec<&'a str>,
    rows: Vec<String>,
    cells: Vec<(usize, usize, &'a CaseSummary)>,
}

fn is_quantity(value: &str) -> bool {
    value.starts_with(|c: char| c.is_ascii_digit())
}

impl<'a> Sweep<'a> {
    fn new(cases: &Experiment<'a>) -> Option<Self> {
        let keys = &cases.first()?.0.swept;
        let values = |at: usize| distinct(cases.iter().filter_map(|(case, _)| Some(case.swept.get(at)?.1.as_str())));
        // A run of quantities reads best across, and of several keys the one with the most values.
        let across = (0..keys.len()).rev().max_by_key(|&at| {
            let (quantity, count) = (is_quantity(&keys[at].1), values(at).len());
            (quantity && count > 2, count, quantity)
        })?;
        let others = |case: &CaseInfo, part: fn(&(String, String)) -> &str| {
            let pairs = case.swept.iter().enumerate().filter(|(at, _)| *at != across);
            pairs.map(|(_, pair)| readable(part(pair))).collect::<Vec<_>>().join(", ")
        };
        let (columns, rows) = (values(across), distinct(cases.iter().map(|(case, _)| others(case, |pair| &pair.1))));
        let place = |&(case, totals): &(&'a CaseInfo, _)| {
            Some((
                columns.iter().position(|value| Some(*value) == case.swept_value(&keys[across].0))?,
                rows.iter().position(|row| *row == others(case, |pair| &pair.1))?,
                totals,
            ))
        };
        let cells = cases.iter().filter_map(place).collect();
        Some(Self { key: &keys[across].0, other_keys: others(cases[0].0, |pair| &pair.0), columns, rows, cells })
    }

    fn x_axis(&self) -> Axis {
        Axis::new(self.key, Scale::Names(self.columns.iter().map(|value| readable(value)).collect()))
    }

    /// For each case that has a value: its column, its row, its answer and the mean.
    fn answers(&self, measure: &Measure) -> Vec<(usize, usize, &'a Answer, f64)> {
        let find = |&(column, row, totals): &(usize, usize, &'a CaseSummary)| {
            let answer = totals.answer(&measure.name)?;
            Some((column, row, answer, answer.spread()?.mean))
        };
        self.cells.iter().filter_map(find).collect()
    }

    fn along(&self, measures: &[&Measure]) -> Vec<Panel> {
        // Only between quantities is there anything for a line to stand for.
        let joined = self.columns.iter().all(|value| is_quantity(value)) && !self.key.ends_with("seed");
        let panel = |row: usize| {
            let unit = measures[0].unit();
            let mut panel =
                Panel::new(self.x_axis(), Axis::linear(if unit.is_empty() { &measures[0].column } else { unit }));
            panel.heading = (!self.other_keys.is_empty()).then(|| format!("{} = {}", self.other_keys, self.rows[row]));
            for (index, measure) in measures.iter().enumerate() {
                let mut means = Vec::new();
                for (column, _, answer, mean) in self.answers(measure).into_iter().filter(|answer| answer.1 == row) {
                    let place = estimate::place(column, index, measures.len());
                    panel.marks.extend(estimate::marks(answer, place, colour(index), measure.owner()));
                    means.push((place.0, mean));
                }
                panel.marks.extend(
                    (joined && means.len() > 1).then(|| Mark::new(Shape::Line(means, Stroke::Thin), colour(index))),
                );
            }
            panel
        };
        (0..self.rows.len())
            .filter(|_| self.rows.len() <= MOST_PANELS)
            .map(panel)
            .filter(|panel| !panel.marks.is_empty())
            .collect()
    }

    fn heat_maps(&self, measures: &[&Measure]) -> Vec<Panel> {
        let labelled = self.columns.len() <= 12 && self.rows.len() <= MOST_ROWS;
        let panel = |measure: &&Measure| {
            let answers = self.answers(measure);
            let (low, high) =
                answers.iter().map(|answer| (answer.3, answer.3)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?;
            let mut panel = Panel::new(self.x_axis(), Axis::new(&self.other_keys, Scale::Names(self.rows.clone())));
            panel.heading = Some(format!(
                "{}palest {}, darkest {}",
                measure.owner().map_or(String::new(), |owner| format!("{owner}: ")),
                number(Some(low)),
                number(Some(high))
            ));
            for (column, row, _, mean) in answers {
                let (x, y, depth) =
                    (column as f64, row as f64, if high > low { (mean - low) / (high - low) } else { 0.5 });
                panel.marks.push(Mark::new(
                    Shape::Boxes(vec![[(x - 0.5, y - 0.5), (x + 0.5, y + 0.5)]]),
                    tint(colour(0), 0.08 + 0.92 * depth),
                ));
                panel.marks.extend(labelled.then(|| {
                    Mark::new(Shape::Text((x, y), number(Some(mean))), if depth > 0.6 { WHITE } else { INK })
                }));
            }
            Some(panel)
        };
        measures.iter().filter(|_| self.rows.len() > 1).filter_map(panel).take(MOST_PANELS).collect()
    }
}

pub fn figures(report: &Report<'_>, cases: &Experiment<'_>) -> Vec<(String, Figure)> {
    let (manifest, case) = (&report.results.manifest, cases[0].0);
    let Some(sweep) = Sweep::new(cases).filter(|_| cases.len() > 1 && manifest.evaluation.is_none()) else {
        return Vec::new();
    };
    let invalid: usize = cases.iter().map(|(_, totals)| totals.invalid).sum();
    let left_out = if invalid > 0 { format!(", {invalid} invalid left out") } else { String::new() };
    let trials = crate::grid::counted(case.repeat as usize, "trial");
    let mut ran = format!("{trials}{left_out}; {} engine", manifest.engine);
    if let Some(versions) = crate::bbr::key(cases.iter().map(|&(_, totals)| totals)) {
        ran += &format!("; {versions}");
    }
    let all = || {
        cases
            .iter()
            .flat_map(|(_, totals)| &totals.answers)
            .filter(|answer| !answer.readings.is_empty())
            .map(|answer| &answer.measure)
    };
    let mut figures = Vec::new();
    for column in distinct(all().map(|measure| &measure.column)) {
        let names = distinct(all().filter(|measure| measure.column == *column).map(|measure| &measure.name));
        let measures: Vec<&Measure> =
            names.iter().filter_map(|&name| all().find(|measure| measure.name == *name)).collect();
        let name = Some(measures[0].kind().short).filter(|short| !short.is_empty()).unwrap_or(column);
        let kinds =
            [("sweep", estimate::KEY, sweep.along(&measures)), ("heatmap", "means", sweep.heat_maps(&measures))];
        for (kind, key, panels) in kinds.into_iter().filter(|(.., panels)| !panels.is_empty()) {
            let title = format!("{}: {}", measures[0].title(), case.experiment);
            figures.push((
                format!("{kind}-{}", crate::file_name(name)),
                Figure { title, subtitle: format!("{key}; {ran}"), panels },
            ));
        }
    }
    figures
}
