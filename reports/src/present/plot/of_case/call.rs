//! Each adaptive call's target and received bitrate against the capacity, with its video's delay, losses and freezes.

use anyhow::Result;

use crate::present::plot::bins::Bins;
use crate::present::plot::case_data::CaseData;
use crate::present::plot::figure::{Figure, Mark, Point, Shape, Stroke};
use crate::present::plot::palette::{COLOURS, colour};
use crate::store::rows::{FrameSample, FreezeSample};

pub const NAME: &str = "call";

/// The time that is shown is cut into this many steps.
const STEPS: f64 = 700.0;

/// The samples of one call's video.
struct Video {
    /// The index of its flow.
    flow: usize,
    delays: Bins,
    losses: Bins,
    /// The corners of a line of the seconds frozen so far.
    frozen: Vec<Point>,
}

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let videos = read_videos(data)?;
    if videos.is_empty() {
        return Ok(None);
    }
    let mut bitrate = data.time_panel("Bitrate (Mbit/s)");
    let mut delay = data.time_panel("Frame delay (ms)");
    let mut lost = data.time_panel("Frames lost");
    let mut frozen = data.time_panel("Frozen (s)");
    for (index, video) in videos.iter().enumerate() {
        let row = &data.trial.flows[video.flow];
        let series = &data.flows[video.flow];
        let colour = colour(index);
        let target = Mark::new(Shape::Line(series.target.means(), Stroke::Thin), colour);
        bitrate.marks.push(Mark::line(series.arrived.means(), colour).labelled(format!("{} received", row.flow)));
        bitrate.marks.push(target.labelled(format!("{} target", row.flow)));
        delay.marks.push(Mark::new(Shape::Dots(video.delays.maxima()), colour).named(row.flow.clone()));
        let life = [row.start_s, row.end_s];
        lost.marks.push(Mark::line(total_over(life, steps(&video.losses)), colour).named(row.flow.clone()));
        frozen.marks.push(Mark::line(total_over(life, video.frozen.clone()), colour).named(row.flow.clone()));
    }
    bitrate.marks.extend(data.references("capacity", |flow| &flow.capacity));
    Ok(Some(data.figure("Calls", vec![bitrate, delay, lost, frozen])))
}

/// The video of the first few calls that are shown.
fn read_videos(data: &CaseData<'_>) -> Result<Vec<Video>> {
    let is_call = |flow: &usize| data.shows(*flow) && !data.flows[*flow].target.is_empty();
    let empty = data.bins(data.span() / STEPS);
    let video = |flow| Video { flow, delays: empty.clone(), losses: empty.clone(), frozen: Vec::new() };
    let mut videos: Vec<Video> = (0..data.flows.len()).filter(is_call).take(COLOURS.len()).map(video).collect();
    if videos.is_empty() {
        return Ok(videos);
    }
    data.samples(|frame: FrameSample| {
        if frame.track == "video"
            && let Some(video) = video_of(&mut videos, data, &frame.flow)
        {
            video.delays.add(frame.time_s, frame.delay_ms);
            if frame.delay_ms.is_none() {
                video.losses.add(frame.time_s, 1.0);
            }
        }
    })?;
    data.samples(|freeze: FreezeSample| {
        if let Some(video) = video_of(&mut videos, data, &freeze.flow) {
            let before = video.frozen.last().map_or(0.0, |&(_, total)| total);
            let length = freeze.frozen_ms / 1e3;
            video.frozen.extend([(freeze.time_s - length, before), (freeze.time_s, before + length)]);
        }
    })?;
    Ok(videos)
}

fn video_of<'v>(videos: &'v mut [Video], data: &CaseData<'_>, name: &str) -> Option<&'v mut Video> {
    let flow = data.flow_index(name)?;
    videos.iter_mut().find(|video| video.flow == flow)
}

/// The corners of a line that steps up by each bin's count.
fn steps(counts: &Bins) -> Vec<Point> {
    let mut corners = Vec::new();
    let mut before = 0.0;
    for (time, total) in counts.running_sums() {
        corners.extend([(time, before), (time, total)]);
        before = total;
    }
    corners
}

/// The line of a running total, from zero at the start of a flow's `life` to its end.
fn total_over([start, end]: [f64; 2], corners: Vec<Point>) -> Vec<Point> {
    let total = corners.last().map_or(0.0, |&(_, total)| total);
    [vec![(start, 0.0)], corners, vec![(end, total)]].concat()
}
