//! Each flow's RTT over time, against its base RTT.

use anyhow::Result;

use crate::present::plot::case_data::CaseData;
use crate::present::plot::figure::Figure;

pub const NAME: &str = "rtt";

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let mut panel = data.time_panel("Smoothed RTT (ms)");
    panel.marks = data.group_lines(|flow| &flow.rtt);
    panel.marks.extend(data.references("base RTT", |flow| &flow.base_rtt));
    Ok(Some(data.figure("Round-trip time", vec![panel])))
}
