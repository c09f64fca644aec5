//! An experiment's metrics over its swept keys: along one key, and as heat maps over all.

use anyhow::Result;
use plotters::style::WHITE;

use crate::analysis::stats::Spread;
use crate::analysis::{Answer, CaseSummary, Experiment, Report};
use crate::lists::distinct;
use crate::present::bbr;
use crate::present::numbers::{Estimate, counted};
use crate::present::plot::axis::{Axis, Scale};
use crate::present::plot::estimate::{self, Place};
use crate::present::plot::figure::{Figure, Mark, Panel, Shape, Stroke};
use crate::present::plot::palette::{COLOURS, INK, colour, tint};
use crate::present::plot::swept_axis::{SweptAxis, least_gap};
use crate::store::{CaseInfo, Measure, file_name, readable};

const MOST_PANELS: usize = 4;
/// A heat map with more rows or columns than these has no numbers written in it.
const LABELLED_ROWS: usize = 100;
const LABELLED_COLUMNS: usize = 12;
/// With more columns than these, its cells have no room for their intervals.
const COLUMNS_WITH_INTERVALS: usize = 5;

/// An experiment's cases, by the value of one key across and of all the others down.
struct Sweep<'a> {
    /// The key that runs across.
    key: &'a str,
    other_keys: String,
    columns: Vec<&'a str>,
    rows: Vec<String>,
    cells: Vec<Cell<'a>>,
}

/// One case of a sweep.
struct Cell<'a> {
    column: usize,
    row: usize,
    summary: &'a CaseSummary,
}

/// One measure in one cell.
struct CellValue<'a> {
    column: usize,
    row: usize,
    answer: &'a Answer,
    spread: Spread,
}

pub fn figures(report: &Report<'_>, cases: &Experiment<'_>) -> Result<Vec<(String, Figure)>> {
    if cases.len() < 2 || report.manifest().evaluation.is_some() {
        return Ok(Vec::new());
    }
    let Some(sweep) = Sweep::new(cases) else { return Ok(Vec::new()) };
    let what_ran = what_ran(report, cases);
    let mut figures = Vec::new();
    for measures in measures_by_column(cases) {
        let name = file_name(measures[0].plot_name());
        let mut add = |kind: &str, key: &str, panels: Vec<Panel>| {
            if !panels.is_empty() {
                let title = format!("{}: {}", measures[0].title(), cases[0].info.experiment);
                let subtitle = format!("{key}; {what_ran}");
                figures.push((format!("{kind}-{name}"), Figure { title, subtitle, panels }));
            }
        };
        add("sweep", estimate::KEY, sweep.along_key(&measures));
        add("heatmap", "means ± 95% intervals", sweep.heat_maps(&measures));
    }
    Ok(figures)
}

/// The trials, the engine and the versions of BBR, for a subtitle.
fn what_ran(report: &Report<'_>, cases: &Experiment<'_>) -> String {
    let mut text = counted(cases[0].info.repeat as usize, "trial");
    let invalid: usize = cases.iter().map(|case| case.summary.invalid).sum();
    if invalid > 0 {
        text += &format!(", {invalid} invalid left out");
    }
    text += &format!("; {} engine", report.manifest().engine);
    if let Some(versions) = bbr::key(cases.iter().copied()) {
        text += &format!("; {versions}");
    }
    text
}

/// The measures that have a value in some case, each once, grouped by the column that they read.
fn measures_by_column<'a>(cases: &Experiment<'a>) -> Vec<Vec<&'a Measure>> {
    let answers = cases.iter().flat_map(|case| &case.summary.answers);
    let mut groups: Vec<Vec<&Measure>> = Vec::new();
    for Answer { measure, .. } in answers.filter(|answer| !answer.readings.is_empty()) {
        match groups.iter_mut().find(|group| group[0].plot_name() == measure.plot_name()) {
            Some(group) => match group.iter_mut().find(|known| known.name == measure.name) {
                // If it is a mean over several flows in any case, its label must say so.
                Some(known) if known.subjects.len() < measure.subjects.len() => *known = measure,
                Some(_) => {}
                None => group.push(measure),
            },
            None => groups.push(vec![measure]),
        }
    }
    groups
}

fn is_quantity(value: &str) -> bool {
    value.starts_with(|c: char| c.is_ascii_digit())
}

/// The values that the swept key at this index has in an experiment.
fn values_of<'a>(cases: &Experiment<'a>, key: usize) -> Vec<&'a str> {
    distinct(cases.iter().filter_map(|case| case.info.swept.get(key)).map(|(_, value)| value.as_str()))
}

/// The index of the swept key that runs across.
///
/// A run of three or more quantities reads best across. Next comes the key with the most values, then a key of
/// quantities, and then the first key.
fn key_across(cases: &Experiment<'_>) -> Option<usize> {
    let swept = &cases.first()?.info.swept;
    (0..swept.len()).rev().max_by_key(|&key| {
        let (_, first_value) = &swept[key];
        let is_numeric = is_quantity(first_value);
        let count = values_of(cases, key).len();
        (is_numeric && count > 2, count, is_numeric)
    })
}

/// The indices of the swept keys whose values follow from that of the key `across`, and of that key itself.
fn keys_in_step(cases: &Experiment<'_>, across: usize) -> Vec<usize> {
    let columns = values_of(cases, across).len();
    let is_in_step = |&key: &usize| {
        let pairs = distinct(cases.iter().map(|case| (case.info.swept.get(across), case.info.swept.get(key))));
        key == across || (pairs.len() == columns && values_of(cases, key).len() > 1)
    };
    (0..cases[0].info.swept.len()).filter(is_in_step).collect()
}

/// A case's swept keys and their values, but for the keys at the indices `across`.
fn other_settings<'a>(case: &'a CaseInfo, across: &[usize]) -> impl Iterator<Item = &'a (String, String)> {
    case.swept.iter().enumerate().filter(move |(index, _)| !across.contains(index)).map(|(_, setting)| setting)
}

/// The name of the row that a case is in.
fn row_name(case: &CaseInfo, across: &[usize]) -> String {
    let values: Vec<String> = other_settings(case, across).map(|(_, value)| readable(value)).collect();
    values.join(", ")
}

/// One measure in one row, which is one line of a panel.
struct Series<'a> {
    measure: &'a Measure,
    row: usize,
    label: Option<String>,
}

impl<'a> Sweep<'a> {
    /// `None` if the experiment sweeps nothing.
    fn new(cases: &Experiment<'a>) -> Option<Self> {
        let across = key_across(cases)?;
        let in_step = keys_in_step(cases, across);
        let first = cases[0].info;
        let (key, _) = &first.swept[across];
        let other_keys: Vec<String> = other_settings(first, &in_step).map(|(key, _)| readable(key)).collect();
        let columns = values_of(cases, across);
        let rows = distinct(cases.iter().map(|case| row_name(case.info, &in_step)));
        let mut cells = Vec::new();
        for case in cases {
            let own_row = row_name(case.info, &in_step);
            if let Some(column) = columns.iter().position(|&value| Some(value) == case.info.swept_value(key))
                && let Some(row) = rows.iter().position(|row| *row == own_row)
            {
                cells.push(Cell { column, row, summary: case.summary });
            }
        }
        Some(Self { key, other_keys: other_keys.join(", "), columns, rows, cells })
    }

    fn x_axis(&self) -> SweptAxis {
        // A seed is a name, though it is written as a number.
        let to_scale = if self.key.ends_with("seed") { None } else { SweptAxis::to_scale(self.key, &self.columns) };
        to_scale.unwrap_or_else(|| SweptAxis::named(self.key, &self.columns))
    }

    /// The measure in each cell where it has a value.
    fn values(&self, measure: &Measure) -> Vec<CellValue<'a>> {
        let value_in = |cell: &Cell<'a>| {
            let answer = cell.summary.answer(&measure.name)?;
            Some(CellValue { column: cell.column, row: cell.row, answer, spread: answer.spread()? })
        };
        self.cells.iter().filter_map(value_in).collect()
    }

    /// A panel for each row if they are few, or else a panel for each measure with a line for each row.
    /// The rows of a single measure share one panel, so that they can be compared.
    fn along_key(&self, measures: &[&Measure]) -> Vec<Panel> {
        let mut panels = Vec::new();
        if self.rows.len() == 1 || (self.rows.len() <= MOST_PANELS && measures.len() > 1) {
            panels.extend((0..self.rows.len()).map(|row| self.row_panel(row, measures)));
        } else if self.rows.len() <= COLOURS.len() {
            panels.extend(measures.iter().take(MOST_PANELS).map(|measure| self.measure_panel(measure)));
        }
        panels.retain(|panel| !panel.marks.is_empty());
        panels
    }

    fn row_panel(&self, row: usize, measures: &[&Measure]) -> Panel {
        let series: Vec<_> = measures.iter().map(|measure| Series { measure, row, label: measure.label() }).collect();
        let mut panel = self.panel(&series);
        if !self.other_keys.is_empty() {
            panel.heading = Some(format!("{} = {}", self.other_keys, self.rows[row]));
        }
        panel
    }

    fn measure_panel(&self, measure: &Measure) -> Panel {
        let rows = self.rows.iter().enumerate();
        let series: Vec<_> = rows.map(|(row, name)| Series { measure, row, label: Some(name.clone()) }).collect();
        let mut panel = self.panel(&series);
        let owner = measure.label().map_or(String::new(), |owner| format!("{owner}; "));
        panel.heading = Some(format!("{owner}by {}", self.other_keys));
        panel
    }

    fn panel(&self, series: &[Series<'_>]) -> Panel {
        let x = self.x_axis();
        let unit = series[0].measure.unit();
        let y = Axis::linear(if unit.is_empty() { &series[0].measure.column } else { unit });
        // On a scale, marks that stood far to the side would be read as of another value.
        let room = if x.is_to_scale() { 0.5 * least_gap(&x.places).max(0.4) } else { 1.0 };
        let mut marks = Vec::new();
        for (index, Series { measure, row, label }) in series.iter().enumerate() {
            let mut means = Vec::new();
            for value in self.values(measure).into_iter().filter(|value| value.row == *row) {
                let place = Place::around(x.places[value.column], room, index, series.len());
                marks.extend(estimate::marks(value.answer, place, colour(index), label.as_deref()));
                means.push((place.x, value.spread.mean));
            }
            // Only between quantities is there anything for a line to stand for.
            if x.is_to_scale() && means.len() > 1 {
                means.sort_by(|a, b| a.0.total_cmp(&b.0));
                let line = Mark::new(Shape::Line(means, Stroke::Thin), colour(index));
                marks.push(line.named("line between means".to_owned()));
            }
        }
        Panel { marks, ..Panel::new(x.axis, y) }
    }

    /// A heat map for each of the first few measures, if there are several rows.
    fn heat_maps(&self, measures: &[&Measure]) -> Vec<Panel> {
        if self.rows.len() < 2 {
            return Vec::new();
        }
        measures.iter().filter_map(|measure| self.heat_map(measure)).take(MOST_PANELS).collect()
    }

    /// `None` if the measure has no values.
    fn heat_map(&self, measure: &Measure) -> Option<Panel> {
        let values = self.values(measure);
        let by_mean = |a: &Spread, b: &Spread| a.mean.total_cmp(&b.mean);
        let low = values.iter().map(|value| value.spread).min_by(by_mean)?;
        let high = values.iter().map(|value| value.spread).max_by(by_mean)?;
        let mut panel = Panel::new(
            SweptAxis::named(self.key, &self.columns).axis,
            Axis::new(&self.other_keys, Scale::Names(self.rows.clone())),
        );
        let owner = measure.label().map_or(String::new(), |owner| format!("{owner}: "));
        panel.heading = Some(format!("{owner}palest {}, darkest {}", Estimate::of(&low), Estimate::of(&high)));
        let is_labelled = self.columns.len() <= LABELLED_COLUMNS && self.rows.len() <= LABELLED_ROWS;
        for value in values {
            let x = value.column as f64;
            let y = value.row as f64;
            let depth =
                if high.mean > low.mean { (value.spread.mean - low.mean) / (high.mean - low.mean) } else { 0.5 };
            let square = Shape::Boxes(vec![[(x - 0.5, y - 0.5), (x + 0.5, y + 0.5)]]);
            panel.marks.push(Mark::new(square, tint(colour(0), 0.08 + 0.92 * depth)));
            if is_labelled {
                let ink = if depth > 0.6 { WHITE } else { INK };
                let estimate = Estimate::of(&value.spread);
                let text =
                    if self.columns.len() <= COLUMNS_WITH_INTERVALS { estimate.to_string() } else { estimate.mean };
                panel.marks.push(Mark::new(Shape::Text((x, y), text), ink));
            }
        }
        Some(panel)
    }
}
