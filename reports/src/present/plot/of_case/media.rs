//! The one-way delay of each media frame.

use anyhow::Result;

use crate::present::plot::bins::Bins;
use crate::present::plot::case_data::CaseData;
use crate::present::plot::figure::{Figure, Mark, Shape};
use crate::present::plot::palette::{COLOURS, colour};
use crate::store::rows::FrameSample;
use crate::store::table::inert;

pub const NAME: &str = "media";

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let tracks = &data.trial.media[..data.trial.media.len().min(COLOURS.len())];
    if tracks.is_empty() {
        return Ok(None);
    }
    let mut delays = vec![Bins::new(data.trial.row.duration_s / 700.0); tracks.len()];
    data.samples(|frame: FrameSample| {
        if let Some(index) =
            tracks.iter().position(|row| inert(&row.flow) == frame.flow && inert(&row.track) == frame.track)
        {
            delays[index].add(frame.time_s, frame.delay_ms);
        }
    })?;
    let mut panel = data.time_panel("One-way delay (ms)");
    // The first track is drawn last, on top.
    for (index, (row, delays)) in tracks.iter().zip(delays).enumerate().rev() {
        let label = format!("{} {} ({} of {} lost)", row.flow, row.track, row.frames_lost, row.frames);
        panel.marks.push(Mark::new(Shape::Dots(delays.maxima()), colour(index)).labelled(label));
    }
    Ok(Some(data.figure("Frame delay", vec![panel])))
}
