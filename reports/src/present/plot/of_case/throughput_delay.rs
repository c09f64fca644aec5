//! Throughput against delay: a dot for each flow in each trial. Up and to the left is better.

use anyhow::Result;

use crate::present::measure::column_title;
use crate::present::numbers::counted;
use crate::present::plot::axis::Axis;
use crate::present::plot::case_data::CaseData;
use crate::present::plot::figure::{Figure, Mark, Panel, Shape};

pub const NAME: &str = "throughput-delay";

/// The most dots of one group of flows.
const MOST_DOTS: usize = 2000;

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let points = &data.summary.points;
    if points.len() < 2 {
        return Ok(None);
    }
    let mut panel = Panel::new(Axis::linear(column_title("rtt_p50_ms")), Axis::linear(column_title("goodput_mbps")));
    for group in &data.groups {
        let own = points.iter().filter(|point| group.members.contains(&point.flow));
        let dots: Vec<_> = own.take(MOST_DOTS).map(|point| (point.rtt_ms, point.goodput_mbps)).collect();
        if !dots.is_empty() {
            panel.marks.push(Mark::new(Shape::Dots(dots), group.colour).labelled(&group.label));
        }
    }
    let trials = counted(data.summary.plotted.len(), "valid trial");
    Ok(Some(data.figure_of(&trials, "Throughput against delay", vec![panel])))
}
