//! Which flows share a colour, which is then the same in every plot of a case.

use plotters::style::RGBColor;

use super::palette::{COLOURS, colour};
use crate::lists::distinct;
use crate::present::bbr;
use crate::store::rows::FlowRow;

/// Flows that share a colour and an entry in the legend. With few flows, each is a group of its own.
pub struct FlowGroup {
    pub label: String,
    pub colour: RGBColor,
    /// The indices of its flows in the trial.
    pub members: Vec<usize>,
}

/// The groups of the flows that are shown. A flow that has a colour of its own among all the flows keeps it.
pub fn flow_groups(flows: &[FlowRow], is_shown: impl Fn(&FlowRow) -> bool) -> Vec<FlowGroup> {
    let shown: Vec<usize> = (0..flows.len()).filter(|&flow| is_shown(&flows[flow])).collect();
    let labels = labels(&shown.iter().map(|&flow| &flows[flow]).collect::<Vec<_>>());
    let mut groups = Vec::new();
    for label in distinct(&labels) {
        let members: Vec<usize> = (0..shown.len()).filter(|&at| labels[at] == *label).map(|at| shown[at]).collect();
        let label = if members.len() > 1 { format!("{} × {label}", members.len()) } else { label.clone() };
        let place = if flows.len() <= COLOURS.len() { members[0] } else { groups.len() };
        groups.push(FlowGroup { label, colour: colour(place), members });
    }
    groups
}

/// A label for each flow, in the most detail for which there are colours enough: with the flow's own name, with its
/// name in the experiment's file, or with only its kind.
fn labels(flows: &[&FlowRow]) -> Vec<String> {
    let by_flow: Vec<String> = flows.iter().map(|row| format!("{} ({})", row.flow, kind(row))).collect();
    if distinct(&by_flow).len() <= COLOURS.len() {
        return by_flow;
    }
    let by_group: Vec<String> = flows.iter().map(|row| format!("{} ({})", row.group, kind(row))).collect();
    if distinct(&by_group).len() <= COLOURS.len() {
        return by_group;
    }
    flows.iter().map(|row| kind(row)).collect()
}

/// A flow's algorithm and its stack or transport, as in "cubic, TCP".
pub fn kind(row: &FlowRow) -> String {
    let carrier = match &row.stack {
        Some(stack) => stack.clone(),
        None if row.is_noqs_own() => "noq".to_owned(),
        None => row.transport.to_uppercase(),
    };
    match bbr::version_or_cc(row) {
        Some(algorithm) => format!("{algorithm}, {carrier}"),
        None => carrier,
    }
}
