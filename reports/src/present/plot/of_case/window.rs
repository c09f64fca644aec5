//! Each rate-limited flow's window, against the limit that its largest flight allows.

use anyhow::Result;

use crate::present::plot::case_data::CaseData;
use crate::present::plot::figure::{Figure, Mark, Panel, Shape, Stroke, with_gaps};
use crate::present::plot::palette::{COLOURS, INK};

pub const NAME: &str = "window";

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let shown = (0..data.flows.len()).filter(|&flow| data.shows(flow));
    let panels: Vec<Panel> = shown.filter_map(|flow| panel(data, flow)).take(COLOURS.len()).collect();
    if panels.is_empty() {
        return Ok(None);
    }
    Ok(Some(data.figure("Congestion window", panels)))
}

/// `None` unless the flow is rate-limited.
fn panel(data: &CaseData<'_>, flow: usize) -> Option<Panel> {
    let row = &data.trial.flows[flow];
    let series = &data.flows[flow];
    let verdict = if row.window_conforms? { "conforms" } else { "DOES NOT CONFORM" };
    let algorithm = match row.own_version() {
        Some(version) => version.to_owned(),
        None => format!("kernel {}", row.cc.as_deref().unwrap_or_default()),
    };
    let mut panel = data.time_panel("Window (kB)");
    panel.heading = Some(format!("{} ({algorithm}): {verdict}", row.flow));
    panel.marks = vec![
        Mark::new(Shape::Line(series.flight.means(), Stroke::Thin), INK).labelled("in flight"),
        Mark::line(series.cwnd.means(), data.colour_of(flow)),
        Mark::reference(with_gaps(series.window_limit.means(), 1.5 * data.fine), "limit(maxFS)"),
    ];
    Some(panel)
}
