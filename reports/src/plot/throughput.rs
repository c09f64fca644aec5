//! What reached each flow's receiver over time, against the capacity of its path.

use anyhow::Result;

use super::figure::{Figure, Mark};
use super::palette::INK;
use super::series::CaseData;

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let title = |what: &str| format!("{what} (Mbit/s, {} s means)", (data.coarse * 1e3).round() / 1e3);
    let mut each = data.time_panel(title(if data.has_path { "Arrived" } else { "Goodput" }));
    each.marks = data.family_lines(|flow| &flow.arrived);
    let capacity = data.references("capacity", |flow| &flow.capacity);
    if data.families.len() == data.flows.len() {
        each.marks.extend(capacity);
        return Ok(data.figure("Throughput", vec![each]));
    }
    // One of many flows would vanish on an axis that reaches the capacity, so their sum gets that.
    let sum = |index| {
        data.flows
            .iter()
            .filter_map(|flow| flow.arrived.mean(index))
            .reduce(|total, (time, rate)| (total.0.max(time), total.1 + rate))
    };
    let bins = data.flows.iter().map(|flow| flow.arrived.len()).max().unwrap_or(0);
    let mut total = data.time_panel("All flows (Mbit/s)");
    total.marks = [Mark::line((0..bins).filter_map(sum).collect(), INK).labelled("all flows")]
        .into_iter()
        .chain(capacity)
        .collect();
    each.y.title = "Each flow (Mbit/s)".to_owned();
    Ok(data.figure(&title("Throughput"), vec![each, total]))
}
