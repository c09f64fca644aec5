//! What reached each flow's receiver over time, against the capacity of its path.

use anyhow::Result;

use crate::present::plot::case_data::CaseData;
use crate::present::plot::figure::{Figure, Mark, Point};
use crate::present::plot::palette::INK;

pub const NAME: &str = "throughput";

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let title = |what: &str| format!("{what} (Mbit/s, {} s means)", (data.coarse * 1e3).round() / 1e3);
    let mut each = data.time_panel(title(if data.has_path { "Arrived" } else { "Goodput" }));
    each.marks = data.group_lines(|flow| &flow.arrived);
    let capacity = data.references("capacity", |flow| &flow.capacity);
    if data.groups.len() == data.flows.len() {
        each.marks.extend(capacity);
        return Ok(Some(data.figure("Throughput", vec![each])));
    }
    // One of many flows would vanish on an axis that reaches the capacity, so the capacity goes with their sum.
    each.y.title = "Each flow (Mbit/s)".to_owned();
    let mut total = data.time_panel("All flows (Mbit/s)");
    total.marks.push(Mark::line(sum_of_flows(data), INK).labelled("all flows"));
    total.marks.extend(capacity);
    Ok(Some(data.figure(&title("Throughput"), vec![each, total])))
}

/// The sum of the flows' rates in each bin, at the latest of their times.
fn sum_of_flows(data: &CaseData<'_>) -> Vec<Point> {
    let sum_in = |bin| {
        let means = data.flows.iter().filter_map(|flow| flow.arrived.mean(bin));
        means.reduce(|(latest, sum), (time, rate)| (latest.max(time), sum + rate))
    };
    let bins = data.flows.iter().map(|flow| flow.arrived.len()).max().unwrap_or(0);
    (0..bins).filter_map(sum_in).collect()
}
