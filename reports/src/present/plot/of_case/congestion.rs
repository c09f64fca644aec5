//! Each flow's congestion window over time, and the packets that it has lost.

use anyhow::Result;

use crate::present::plot::case_data::CaseData;
use crate::present::plot::figure::Figure;

pub const NAME: &str = "congestion";

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let mut window = data.time_panel("Window (kB)");
    window.marks = data.group_lines(|flow| &flow.cwnd);
    if window.marks.is_empty() {
        return Ok(None);
    }
    let mut losses = data.time_panel("Packets lost so far");
    losses.marks = data.group_lines(|flow| &flow.lost);
    Ok(Some(data.figure("Window and losses", vec![window, losses])))
}
