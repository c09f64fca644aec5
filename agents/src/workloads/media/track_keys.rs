//! The `tracks` of a flow's `media` table.

use std::time::Duration;

use netem_profiles::reader::{Node, Result, Table, read_name};
use netem_profiles::units::Bytes;

use super::tracks::{Groups, Track};

const KEYS: &[&str] = &["name", "fps", "frame", "datagrams", "group", "key_frame", "priority", "cancel_after"];
const MOST_TRACKS: usize = 32;

/// Each track with its name. A table that lists none has the draft's.
pub fn read_all(media: &Table<'_>) -> Result<Vec<(String, Track)>> {
    let mut tracks: Vec<(String, Track)> = Vec::new();
    for node in media.list("tracks")? {
        let (name, track) = read(node)?;
        if tracks.len() == MOST_TRACKS || tracks.iter().any(|(other, _)| *other == name) {
            return Err(node.error(format!("tracks need different names, and are limited to {MOST_TRACKS}")));
        }
        tracks.push((name, track));
    }
    Ok(if tracks.is_empty() { draft_tracks() } else { tracks })
}

fn read(node: &Node) -> Result<(String, Track)> {
    let table = Table::open(node, "a track", KEYS)?;
    let datagrams = table.get("datagrams")?.unwrap_or(false);
    // A frame has a small header, and a datagram must fit the smallest QUIC packet.
    let sizes = Bytes(16)..=Bytes(if datagrams { 1100 } else { 100_000_000 });
    let Some(frame) = table.within("frame", sizes.clone())? else {
        return Err(table.error("frame", "a track needs the size of its frames"));
    };
    let groups = if datagrams {
        table.forbid(
            &["group", "key_frame", "priority", "cancel_after"],
            "does not apply to datagrams, which are always sent before any stream",
        )?;
        None
    } else {
        Some(Groups {
            frames: table.within::<i64>("group", 1..=10_000)?.unwrap_or(30) as u32,
            key_frame: table.within("key_frame", sizes)?.unwrap_or(frame).0,
            priority: table.within::<i64>("priority", 0..=255)?.unwrap_or(4) as u8,
            cancel_after: table.get("cancel_after")?,
        })
    };
    let name = read_name(&table, "name")?.ok_or_else(|| table.error("name", "a track needs a name"))?;
    let fps = table.within("fps", 0.1..=1000.0)?.unwrap_or(30.0);
    Ok((name, Track { fps, frame: frame.0, groups }))
}

/// The call that draft-huitema-ccwg-c4-test-02 simulates.
fn draft_tracks() -> Vec<(String, Track)> {
    let low = Groups { frames: 30, key_frame: 37_500, priority: 4, cancel_after: None };
    let high = Groups { frames: 30, key_frame: 62_500, priority: 6, cancel_after: Some(Duration::from_millis(250)) };
    vec![
        ("audio".to_owned(), Track { fps: 50.0, frame: 80, groups: None }),
        ("video-low".to_owned(), Track { fps: 30.0, frame: 3750, groups: Some(low) }),
        ("video-high".to_owned(), Track { fps: 30.0, frame: 6250, groups: Some(high) }),
    ]
}
