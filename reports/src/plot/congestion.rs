//! Each flow's congestion window over time, and the packets that it has lost.

use anyhow::Result;

use super::figure::Figure;
use super::series::CaseData;

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let (mut window, mut losses) = (data.time_panel("Window (kB)"), data.time_panel("Packets lost so far"));
    window.marks = data.family_lines(|flow| &flow.cwnd);
    losses.marks = data.family_lines(|flow| &flow.lost);
    Ok(if window.marks.is_empty() { None } else { data.figure("Window and losses", vec![window, losses]) })
}
