//! What reached each flow's receiver over time, against the capacity of its path.

use anyhow::Result;

use crate::lists::distinct;
use crate::present::plot::case_data::{CaseData, FlowSeries};
use crate::present::plot::figure::{Figure, Mark, Point};
use crate::present::plot::palette::{COLOURS, INK};

pub const NAME: &str = "throughput";

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let title = |what: &str| format!("{what} (Mbit/s, {} s means)", (data.coarse * 1e3).round() / 1e3);
    let mut each = data.time_panel(title(if data.has_path { "Arrived" } else { "Goodput" }));
    each.marks = data.group_lines(|flow| &flow.arrived);
    let capacity = data.references("capacity", |flow| &flow.capacity);
    if data.groups.iter().all(|group| group.members.len() == 1) {
        each.marks.extend(capacity);
        return Ok(Some(data.figure("Throughput", vec![each])));
    }
    // One of many flows would vanish on an axis that reaches the capacity, so the capacity goes with their sum.
    each.y.title = "Each flow (Mbit/s)".to_owned();
    let mut total = data.time_panel("All flows (Mbit/s)");
    total.marks = totals(data);
    total.marks.extend(capacity);
    Ok(Some(data.figure(&title("Throughput"), vec![each, total])))
}

/// A line for the flows of each bottleneck. A sum over several bottlenecks could pass the capacity of each.
fn totals(data: &CaseData<'_>) -> Vec<Mark> {
    let bottlenecks = distinct(data.trial.flows.iter().filter_map(|row| row.bottleneck.as_deref()));
    if bottlenecks.len() < 2 {
        let flows: Vec<&FlowSeries> = data.flows.iter().collect();
        return vec![Mark::line(sum_of(&flows), INK).labelled("all flows")];
    }
    let mut lines = Vec::new();
    for bottleneck in bottlenecks.into_iter().take(COLOURS.len()) {
        let has_it = |flow: &usize| data.trial.flows[*flow].bottleneck.as_deref() == Some(bottleneck);
        let members: Vec<usize> = (0..data.flows.len()).filter(has_it).collect();
        let flows: Vec<&FlowSeries> = members.iter().map(|&flow| &data.flows[flow]).collect();
        let line = Mark::line(sum_of(&flows), data.colour_of(members[0]));
        lines.push(line.labelled(format!("all flows on {bottleneck}")));
    }
    lines
}

/// The sum of the flows' rates in each bin, at the latest of their times.
fn sum_of(flows: &[&FlowSeries]) -> Vec<Point> {
    let sum_in = |bin| {
        let means = flows.iter().filter_map(|flow| flow.arrived.mean(bin));
        means.reduce(|(latest, sum), (time, rate)| (latest.max(time), sum + rate))
    };
    let bins = flows.iter().map(|flow| flow.arrived.len()).max().unwrap_or(0);
    (0..bins).filter_map(sum_in).collect()
}
