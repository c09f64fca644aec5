//! What the plots share that lay the cases of a sweep over each other: a line for each case, pooled over its trials.

use std::collections::HashMap;

use anyhow::Result;
use serde::de::DeserializeOwned;

use super::axis::Axis;
use super::distribution::Distribution;
use super::figure::{Figure, Mark, Panel, Point, Shape, Stroke};
use super::palette::{COLOURS, colour};
use crate::analysis::{Experiment, Report};
use crate::lists::distinct;
use crate::store::rows::FlowRow;
use crate::store::table::inert;
use crate::store::{Row, readable};

/// Cases that have the same colour differ in these.
const STROKES: [Stroke; 3] = [Stroke::Solid, Stroke::Dashed, Stroke::Thin];
/// More groups of flows than this share one panel.
const MOST_PANELS: usize = 3;

pub struct Overlay<'a> {
    report: &'a Report<'a>,
    cases: &'a Experiment<'a>,
}

/// For each group of flows that has any, what has been gathered for each case.
pub type ByGroup<T> = Vec<(String, Vec<T>)>;

impl<'a> Overlay<'a> {
    /// `None` unless there are several cases, and few enough to tell their lines apart.
    pub fn new(report: &'a Report<'a>, cases: &'a Experiment<'a>) -> Option<Self> {
        let can_be_read = (2..=COLOURS.len() * STROKES.len()).contains(&cases.len());
        (can_be_read && report.manifest().evaluation.is_none()).then_some(Self { report, cases })
    }

    /// Hands each sample of the valid trials to `add`, with its flow and with what has been gathered for that flow's
    /// group in its case. Only the flows that are `wanted` count. If their groups are many, all count as one.
    pub fn gather<R: Row + DeserializeOwned, T: Clone + Default>(
        &self,
        wanted: fn(&FlowRow) -> bool,
        flow_of: fn(&R) -> &str,
        mut add: impl FnMut(&mut T, &FlowRow, &R),
    ) -> Result<ByGroup<T>> {
        let flows = self.cases.iter().flat_map(|case| case.summary.flows()).filter(|row| wanted(row));
        let mut groups = distinct(flows.map(|row| row.group.as_str()));
        if groups.len() > MOST_PANELS {
            groups = vec!["all flows"];
        }
        let mut gathered: ByGroup<T> =
            groups.iter().map(|&group| (group.to_owned(), vec![T::default(); self.cases.len()])).collect();
        let results = self.report.results;
        for (index, case) in self.cases.iter().enumerate() {
            let flows = case.summary.flows().iter().filter(|row| wanted(row));
            let by_name: HashMap<_, _> = flows.map(|row| (inert(&row.flow), row)).collect();
            for &trial in &case.summary.plotted {
                if by_name.is_empty() || results.damage(case.info, trial)?.is_some() {
                    continue;
                }
                results.samples(case.info, trial, |sample: R| {
                    let Some(row) = by_name.get(flow_of(&sample)) else { return };
                    let group = groups.iter().position(|&group| group == row.group).unwrap_or(0);
                    add(&mut gathered[group].1[index], row, &sample);
                })?;
            }
        }
        Ok(gathered)
    }

    /// The line of the case at `index`.
    pub fn line(&self, index: usize, points: Vec<Point>) -> Mark {
        let values: Vec<String> = self.cases[index].info.swept.iter().map(|(_, value)| readable(value)).collect();
        Mark::new(Shape::Line(points, STROKES[index / COLOURS.len()]), colour(index)).labelled(values.join(", "))
    }

    /// A panel for each group, with the distribution of its `readings` in each case.
    pub fn distributions(&self, by_group: ByGroup<Distribution>, x_title: &str, readings: &str) -> Vec<Panel> {
        let mut panels = Vec::new();
        for (group, of_cases) in by_group {
            let mut marks = Vec::new();
            for (index, distribution) in of_cases.into_iter().enumerate() {
                if !distribution.is_empty() {
                    marks.push(self.line(index, distribution.curve()));
                }
            }
            let x = Axis::to_suit(x_title, marks.iter().flat_map(Mark::points).map(|(x, _)| x));
            panels.push(Panel { heading: Some(group), x, y: Distribution::axis(readings), marks });
        }
        if panels.len() > 1 {
            for panel in &mut panels {
                panel.y.title = "Share at or below".to_owned();
            }
        }
        panels
    }

    /// A figure with the name of its files. `None` if no panel has anything to show.
    pub fn figure(&self, name: &str, title: &str, mut panels: Vec<Panel>) -> Option<(String, Figure)> {
        panels.retain(|panel| !panel.marks.is_empty());
        if panels.is_empty() {
            return None;
        }
        let first = self.cases[0].info;
        let keys: Vec<&str> = first.swept.iter().map(|(key, _)| key.as_str()).collect();
        let trials = self.cases.iter().map(|case| case.summary.plotted.len()).max().unwrap_or(0);
        let pooled = if trials > 1 { format!("pooled over up to {trials} valid trials") } else { "1 trial".to_owned() };
        let subtitle = format!("{pooled}; {} engine; by {}", self.report.manifest().engine, keys.join(", "));
        Some((name.to_owned(), Figure { title: format!("{title}: {}", first.experiment), subtitle, panels }))
    }
}
