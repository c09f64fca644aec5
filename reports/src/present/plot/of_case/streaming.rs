//! Each video player's bitrate, buffer and stalls over time.

use anyhow::Result;

use crate::present::plot::bins::Bins;
use crate::present::plot::case_data::CaseData;
use crate::present::plot::figure::Figure;
use crate::store::rows::{FlowRow, SegmentSample};

pub const NAME: &str = "streaming";

/// The time that is shown is cut into this many steps.
const STEPS: f64 = 700.0;

#[derive(Clone)]
struct Playback {
    bitrate: Bins,
    buffer: Bins,
    /// The time stalled so far.
    stalled: Bins,
}

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    if data.trial.row.details.streaming.is_empty() {
        return Ok(None);
    }
    let mut segments = vec![Vec::new(); data.flows.len()];
    data.samples(|segment: SegmentSample| {
        if let Some(flow) = data.flow_index(&segment.flow) {
            segments[flow].push(segment);
        }
    })?;
    let players: Vec<Playback> =
        data.trial.flows.iter().zip(&segments).map(|(row, own)| follow(data, row, own)).collect();
    let panel = |title: &str, series: fn(&Playback) -> &Bins| {
        let mut panel = data.time_panel(title);
        panel.marks = data.lines_of(&players.iter().map(series).collect::<Vec<_>>());
        panel
    };
    let mut panels =
        vec![panel("Bitrate (Mbit/s)", |player| &player.bitrate), panel("Buffer (s)", |player| &player.buffer)];
    if segments.iter().flatten().any(|segment| segment.stalled_s > 0.0) {
        panels.push(panel("Stalled so far (s)", |player| &player.stalled));
    }
    Ok(Some(data.figure("Video on demand", panels)))
}

/// A player's state at each step of its life, from its `segments`. The bitrate is that of the latest request.
fn follow(data: &CaseData<'_>, row: &FlowRow, segments: &[SegmentSample]) -> Playback {
    let step = data.span() / STEPS;
    let empty = data.bins(step);
    let mut playback = Playback { bitrate: empty.clone(), buffer: empty.clone(), stalled: empty };
    let mut arrived = 0;
    let mut earlier_stalls = 0.0;
    let mut dry_at = None;
    for index in (data.times.start / step) as usize..(row.end_s.min(data.times.end) / step) as usize {
        let time = (index as f64 + 0.5) * step;
        let Some(latest) = segments[..segments.partition_point(|segment| segment.time_s <= time)].last() else {
            continue;
        };
        while let Some(segment) = segments.get(arrived)
            && let Some(arrival) = segment.arrived_s.filter(|&arrival| arrival <= time)
        {
            arrived += 1;
            earlier_stalls += segment.stalled_s;
            dry_at = Some(arrival + segment.buffer_s);
        }
        let left = dry_at.map_or(0.0, |dry_at| dry_at - time);
        playback.bitrate.add(time, latest.bitrate_mbps);
        playback.buffer.add(time, left.max(0.0));
        playback.stalled.add(time, earlier_stalls + (-left).max(0.0));
    }
    playback
}
