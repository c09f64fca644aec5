//! Throughput against delay: a dot for each flow in each trial. Up and to the left is better.

use anyhow::Result;

use super::axis::Axis;
use super::figure::{Figure, Mark, Panel, Shape};
use super::series::CaseData;

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let points = &data.totals.points;
    let mut panel = Panel::new(Axis::linear("Median RTT (ms)"), Axis::linear("Goodput (Mbit/s)"));
    for family in &data.families {
        let dots: Vec<_> = points
            .iter()
            .filter(|(flow, ..)| family.members.contains(flow))
            .take(2000)
            .map(|&(_, goodput, rtt)| (rtt, goodput))
            .collect();
        panel
            .marks
            .extend((!dots.is_empty()).then(|| Mark::new(Shape::Dots(dots), family.colour).labelled(&family.label)));
    }
    let trials = crate::grid::counted(data.totals.plotted.len(), "valid trial");
    Ok(if points.len() < 2 { None } else { data.figure_of(&trials, "Throughput against delay", vec![panel]) })
}
