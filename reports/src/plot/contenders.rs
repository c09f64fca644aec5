//! Throughput against delay for the stacks that an experiment sweeps one flow through.

use super::axis::Axis;
use super::figure::{Figure, Mark, Panel, Shape};
use super::palette::{COLOURS, REFERENCE};
use crate::manifest::readable;
use crate::stats::distinct;
use crate::summary::CaseSummary;
use crate::{CaseInfo, Experiment, Report};

/// Each panel has two settings of the other swept keys: one as dots, and one as rings.
const MOST_PANELS: usize = 4;

type Case<'a> = (&'a CaseInfo, &'a CaseSummary);

/// How a case differs from the others, but for its stack.
fn setting((case, totals): Case<'_>, key: &str, flow: &str) -> String {
    let describe = |(other, value): &(String, String)| match other.ends_with(".count") {
        true => {
            match distinct(totals.flows().iter().map(|row| row.group.as_str()).filter(|&group| group != flow))[..] {
                [] => "alone".to_owned(),
                ref rivals => format!("against {value} × {}", rivals.join(" and ")),
            }
        }
        false => format!("{other} = {}", readable(value)),
    };
    case.swept.iter().filter(|(other, _)| other != key).map(describe).collect::<Vec<_>>().join(", ")
}

fn figure(cases: &[Case<'_>], engine: &str) -> Option<Figure> {
    let first = cases[0].0;
    let (key, flow) =
        first.swept.iter().find_map(|(key, _)| Some((key, key.strip_prefix("flow.")?.strip_suffix(".stack")?)))?;
    let stacks = distinct(cases.iter().filter_map(|(case, _)| case.swept_value(key)));
    let settings = distinct(cases.iter().map(|&case| setting(case, key, flow)));
    let shape = |second: bool, points| if second { Shape::Rings(points) } else { Shape::Dots(points) };
    let panel = |pair: &[String]| {
        let mut panel =
            Panel::new(Axis::linear("Median RTT (ms)"), Axis::linear(format!("Goodput of {flow} (Mbit/s)")));
        panel.marks.extend(
            stacks
                .iter()
                .zip(COLOURS)
                .map(|(stack, colour)| Mark::new(Shape::Dots(Vec::new()), colour).labelled(*stack)),
        );
        for (index, wanted) in pair.iter().enumerate() {
            for &(case, totals) in cases.iter().filter(|&&case| setting(case, key, flow) == *wanted) {
                let own = totals.points.iter().filter(|(at, ..)| flow == "*" || totals.flows()[*at].group == flow);
                let colour = stacks.iter().zip(COLOURS).find(|(stack, _)| Some(**stack) == case.swept_value(key));
                let points = own.map(|&(_, goodput, rtt)| (rtt, goodput)).collect();
                panel.marks.extend(colour.map(|(_, colour)| Mark::new(shape(index == 1, points), colour)));
            }
            let entry = Mark::new(shape(index == 1, Vec::new()), REFERENCE).labelled(wanted);
            panel.marks.extend((settings.len() > 1 && settings.len() <= 2).then_some(entry));
        }
        panel.heading = (settings.len() > 2).then(|| format!("dots: {}", pair.join("; rings: ")));
        panel
    };
    let mut subtitle = format!("a mark for each valid trial; {engine} engine, {} links", first.links);
    if let Some(versions) = crate::bbr::key(cases.iter().map(|&(_, totals)| totals)) {
        subtitle += &format!("; {versions}");
    }
    Some(Figure {
        title: format!("Throughput against delay: {}", first.experiment),
        subtitle,
        panels: settings.chunks(2).take(MOST_PANELS).map(panel).collect(),
    })
}

pub fn figures(report: &Report<'_>, cases: &Experiment<'_>) -> Vec<(String, Figure)> {
    let figure = figure(cases, &report.results.manifest.engine).filter(|_| cases.len() > 1);
    figure.map(|figure| ("throughput-delay".to_owned(), figure)).into_iter().collect()
}
