//! A flow's `media` table.

use std::time::Duration;

use netem_profiles::Bytes;
use netem_profiles::document::{Node, Result, Table, Value};

use super::names::read_name;
use crate::plan::workload::{Groups, Track, Workload};

const TRACK_KEYS: &[&str] = &["name", "fps", "frame", "datagrams", "group", "key_frame", "priority", "cancel_after"];
const MAX_TRACKS: usize = 32;

pub fn read(node: &Node, lifetime: Duration) -> Result<Workload> {
    let empty = Node { value: Value::Table(Vec::new()), place: node.place.clone() };
    let node = if matches!(node.value, Value::Bool(true)) { &empty } else { node };
    let table = Table::open(node, "media", &["length", "measure_from", "tracks"])?;
    let mut tracks: Vec<Track> = Vec::new();
    for node in table.list("tracks")? {
        let track = read_track(node)?;
        if tracks.len() == MAX_TRACKS || tracks.iter().any(|other| other.name == track.name) {
            return Err(node.error(format!("tracks need different names, and are limited to {MAX_TRACKS}")));
        }
        tracks.push(track);
    }
    let length = table.time("length", Duration::from_millis(1)..=Duration::MAX)?.unwrap_or(lifetime);
    let measure_from = table.get("measure_from")?.unwrap_or(Duration::from_millis(200));
    if measure_from >= length {
        return Err(table.error("measure_from", "is after the end of the media, so nothing would be measured"));
    }
    Ok(Workload::Media { length, measure_from, tracks: if tracks.is_empty() { draft_tracks() } else { tracks } })
}

fn read_track(node: &Node) -> Result<Track> {
    let table = Table::open(node, "a track", TRACK_KEYS)?;
    let datagrams = table.get("datagrams")?.unwrap_or(false);
    // A frame has a small header, and a datagram must fit the smallest QUIC packet.
    let sizes = Bytes(16)..=Bytes(if datagrams { 1100 } else { 100_000_000 });
    let frame = table
        .within("frame", sizes.clone())?
        .ok_or_else(|| table.error("frame", "a track needs the size of its frames"))?;
    let groups = if datagrams {
        table.forbid(
            &["group", "key_frame", "priority", "cancel_after"],
            "does not apply to datagrams, which go before every stream",
        )?;
        None
    } else {
        Some(Groups {
            frames: table.within::<i64>("group", 1..=10_000)?.unwrap_or(30) as u32,
            key_frame: table.within("key_frame", sizes)?.unwrap_or(frame),
            priority: table.within::<i64>("priority", 0..=255)?.unwrap_or(4) as u8,
            cancel_after: table.get("cancel_after")?,
        })
    };
    let name = read_name(&table, "name")?.ok_or_else(|| table.error("name", "a track needs a name"))?;
    Ok(Track { name, fps: table.within("fps", 0.1..=1000.0)?.unwrap_or(30.0), frame, groups })
}

/// The call that draft-huitema-ccwg-c4-test-02 simulates.
fn draft_tracks() -> Vec<Track> {
    let low = Groups { frames: 30, key_frame: Bytes(37_500), priority: 4, cancel_after: None };
    let high =
        Groups { frames: 30, key_frame: Bytes(62_500), priority: 6, cancel_after: Some(Duration::from_millis(250)) };
    vec![
        Track { name: "audio".to_owned(), fps: 50.0, frame: Bytes(80), groups: None },
        Track { name: "video-low".to_owned(), fps: 30.0, frame: Bytes(3750), groups: Some(low) },
        Track { name: "video-high".to_owned(), fps: 30.0, frame: Bytes(6250), groups: Some(high) },
    ]
}
