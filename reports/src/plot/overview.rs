//! Every expectation of a run against its bound.

use super::axis::{Axis, Scale};
use super::figure::{Figure, Mark, Panel, Shape, Stroke};
use super::palette::{REFERENCE, colour};
use crate::rows::VerdictRow;
use crate::{Report, grid};

const MOST_ROWS: usize = 100;
/// Where a value that is further off, or missing, is drawn.
const EDGE: f64 = 2.0;

/// How much of its bound a value uses up. Above 1 it is outside.
fn usage(verdict: &VerdictRow, value: Option<f64>) -> f64 {
    let Some(value) = value else { return EDGE };
    let excess =
        |over: f64, bound: f64| if bound == 0.0 { 1.0 + over.signum() / 2.0 } else { 1.0 + over / bound.abs() };
    let uses = [
        verdict.below.map(|below| excess(value - below, below)),
        verdict.above.map(|above| excess(above - value, above)),
    ];
    uses.into_iter().flatten().fold(0.0, f64::max).min(EDGE)
}

pub fn figures(report: &Report<'_>) -> Vec<(String, Figure)> {
    let mut rows = Vec::new();
    for (case, totals) in report.cases() {
        let name = |verdict: &VerdictRow| {
            if totals.verdicts.len() > 1 { format!("{}, {}", case.label(), verdict.metric) } else { case.label() }
        };
        rows.extend(totals.verdicts.iter().map(|verdict| (name(verdict), verdict)));
    }
    if report.cases.len() < 2 || rows.is_empty() {
        return Vec::new();
    }
    if rows.len() > MOST_ROWS {
        rows.sort_by_key(|(_, verdict)| verdict.passed);
        rows.truncate(MOST_ROWS);
    }
    rows.reverse();
    let x = Axis::linear("Share of the bound used: a dot for the median, a line to the worst trial");
    let mut panel = Panel::new(x, Axis::new("", Scale::Names(rows.iter().map(|(name, _)| name.clone()).collect())));
    panel.marks.push(
        Mark::new(Shape::Line(vec![(1.0, -0.5), (1.0, rows.len() as f64 - 0.5)], Stroke::Dashed), REFERENCE)
            .labelled("bound"),
    );
    for (row, (_, verdict)) in rows.iter().enumerate() {
        let (median, worst) =
            ((usage(verdict, verdict.median), row as f64), (usage(verdict, verdict.worst), row as f64));
        let (colour, label) = match (verdict.passed, verdict.fails()) {
            (true, _) => (colour(0), "met"),
            (false, true) => (colour(1), "missed"),
            (false, false) => (colour(3), "known miss"),
        };
        panel.marks.extend([
            Mark::line(vec![median, worst], colour),
            Mark::new(Shape::Dots(vec![median]), colour).labelled(label),
        ]);
    }
    vec![(
        "overview".to_owned(),
        Figure { title: "Expectations".to_owned(), subtitle: grid::headline(report), panels: vec![panel] },
    )]
}
