//! The one-way delay of each frame of a call with fixed frames, and when frames were lost.

use anyhow::Result;

use crate::present::plot::case_data::CaseData;
use crate::present::plot::figure::{Figure, Mark, Shape};
use crate::present::plot::palette::{COLOURS, colour};
use crate::store::rows::{FrameSample, MediaRow};
use crate::store::table::inert;

pub const NAME: &str = "media";

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    // An adaptive call has a plot of its own.
    let is_wanted = |flow: usize| data.shows(flow) && data.flows[flow].target.is_empty();
    let is_shown = |row: &&MediaRow| data.flow_index(&inert(&row.flow)).is_some_and(is_wanted);
    let tracks: Vec<&MediaRow> = data.trial.media.iter().filter(is_shown).take(COLOURS.len()).collect();
    if tracks.is_empty() {
        return Ok(None);
    }
    let mut delays = vec![data.bins(data.span() / 700.0); tracks.len()];
    let mut losses = delays.clone();
    data.samples(|frame: FrameSample| {
        if let Some(index) =
            tracks.iter().position(|row| inert(&row.flow) == frame.flow && inert(&row.track) == frame.track)
        {
            delays[index].add(frame.time_s, frame.delay_ms);
            if frame.delay_ms.is_none() {
                losses[index].add(frame.time_s, 1.0);
            }
        }
    })?;
    let mut panel = data.time_panel("One-way delay (ms)");
    // The first track is drawn last, on top.
    for (index, (row, delays)) in tracks.iter().zip(delays).enumerate().rev() {
        let label = format!("{} {} ({} of {} lost)", row.flow, row.track, row.frames_lost, row.frames);
        panel.marks.push(Mark::new(Shape::Dots(delays.maxima()), colour(index)).labelled(label));
    }
    let mut panels = vec![panel];
    if losses.iter().any(|losses| !losses.is_empty()) {
        let mut panel = data.time_panel("Frames lost so far");
        for (index, losses) in losses.iter().enumerate().rev() {
            panel.marks.push(Mark::new(Shape::Dots(losses.running_sums()), colour(index)));
        }
        panels.push(panel);
    }
    Ok(Some(data.figure("Frame delay", panels)))
}
