//! The completion time of each short download, against its size.

use anyhow::Result;

use crate::present::plot::axis::{Axis, Scale};
use crate::present::plot::case_data::CaseData;
use crate::present::plot::figure::{Figure, Mark, Panel, Shape};
use crate::store::rows::TransferSample;

pub const NAME: &str = "transfers";

/// The most dots of one group of flows.
const MOST_DOTS: usize = 3000;

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let mut dots = vec![Vec::new(); data.groups.len()];
    data.samples(|sample: TransferSample| {
        if let Some(group) = data.group_index(&sample.flow)
            && let Some(time) = sample.fct_ms
            && dots[group].len() < MOST_DOTS
        {
            dots[group].push((sample.bytes as f64 / 1e3, time));
        }
    })?;
    let mut panel = Panel::new(Axis::new("Size (kB)", Scale::Log), Axis::new("Completion time (ms)", Scale::Log));
    for (group, dots) in data.groups.iter().zip(dots).filter(|(_, dots)| !dots.is_empty()) {
        let unfinished: u64 =
            group.members.iter().filter_map(|&flow| data.trial.flows[flow].transfers_unfinished).sum();
        let label = format!("{}; {unfinished} unfinished, not shown", group.label);
        panel.marks.push(Mark::new(Shape::Dots(dots), group.colour).labelled(label));
    }
    if panel.marks.is_empty() {
        return Ok(None);
    }
    Ok(Some(data.figure("Short downloads", vec![panel])))
}
