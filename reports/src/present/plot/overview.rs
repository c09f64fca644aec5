//! Every expectation of a run against its bound.

use plotters::style::RGBColor;

use super::axis::{Axis, Scale};
use super::figure::{Figure, Mark, Panel, Shape, Stroke};
use super::palette::{REFERENCE, colour};
use crate::analysis::Report;
use crate::present::sentences;
use crate::store::rows::VerdictRow;

const MOST_ROWS: usize = 100;
/// Where a value that is further off, or missing, is drawn.
const EDGE: f64 = 2.0;

/// How much of its bound a value uses up. Above 1 it is outside.
fn usage(verdict: &VerdictRow, value: Option<f64>) -> f64 {
    let Some(value) = value else { return EDGE };
    let mut used: f64 = 0.0;
    if let Some(below) = verdict.below {
        used = used.max(share_of_bound(value - below, below));
    }
    if let Some(above) = verdict.above {
        used = used.max(share_of_bound(above - value, above));
    }
    used.min(EDGE)
}

/// How much of one bound a value uses up, if it is `excess` outside it. A bound of zero only shows the side.
fn share_of_bound(excess: f64, bound: f64) -> f64 {
    if bound == 0.0 { 1.0 + excess.signum() / 2.0 } else { 1.0 + excess / bound.abs() }
}

/// Each expectation with its name, from the bottom of the plot up. If there are too many, misses go before passes.
fn rows<'a>(report: &'a Report<'_>) -> Vec<(String, &'a VerdictRow)> {
    let mut rows = Vec::new();
    for case in report.cases() {
        for verdict in &case.summary.verdicts {
            let mut name = case.info.label();
            if case.summary.verdicts.len() > 1 {
                name += &format!(", {}", verdict.metric);
            }
            rows.push((name, verdict));
        }
    }
    if rows.len() > MOST_ROWS {
        rows.sort_by_key(|(_, verdict)| verdict.passed);
        rows.truncate(MOST_ROWS);
    }
    rows.reverse();
    rows
}

/// `None` unless the run has expectations and several cases.
pub fn figure(report: &Report<'_>) -> Option<Figure> {
    let rows = rows(report);
    if report.summaries.len() < 2 || rows.is_empty() {
        return None;
    }
    let x = Axis::linear("Share of the bound used: a dot for the median, a line to the worst trial");
    let mut panel = Panel::new(x, Axis::new("", Scale::Names(rows.iter().map(|(name, _)| name.clone()).collect())));
    let bound = Shape::Line(vec![(1.0, -0.5), (1.0, rows.len() as f64 - 0.5)], Stroke::Dashed);
    panel.marks.push(Mark::new(bound, REFERENCE).labelled("bound"));
    for (row, (_, verdict)) in rows.iter().enumerate() {
        let median = (usage(verdict, verdict.median), row as f64);
        let worst = (usage(verdict, verdict.worst), row as f64);
        let (colour, label) = outcome(verdict);
        panel.marks.push(Mark::line(vec![median, worst], colour));
        panel.marks.push(Mark::new(Shape::Dots(vec![median]), colour).labelled(label));
    }
    Some(Figure { title: "Expectations".to_owned(), subtitle: sentences::headline(report), panels: vec![panel] })
}

/// A verdict's entry in the legend.
fn outcome(verdict: &VerdictRow) -> (RGBColor, &'static str) {
    if verdict.passed {
        (colour(0), "met")
    } else if verdict.fails() {
        (colour(1), "missed")
    } else {
        (colour(3), "known miss")
    }
}
