//! A call with frames of fixed sizes, as draft-huitema-ccwg-c4-test-02 describes one.
//!
//! The receiver asks for each group of a video track when it is due, on a stream of its own, and
//! for an audio track once. The sender makes each frame at its offset from the request's arrival.
//! It tells the receiver that time, which both can read since they share a clock.

mod receiver;
mod sender;
mod track_keys;
mod tracks;

use std::fmt;
use std::time::Duration;

use netem_profiles::reader::{Node, Result, Table, Value};
use netem_profiles::units::Time;
use serde::{Deserialize, Serialize};

use super::pauses::Pauses;
use super::requests::{Request, Requests};
use super::workload::{Demand, Ends, Keys, TrackFacts, Tracks, Workload};
use crate::transports::quic::application::Application;
pub use tracks::{Groups, Media, Track};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FixedCall {
    pub media: Media,
    /// The name of each of its tracks.
    pub names: Vec<String>,
    /// Frames that are due sooner than this after the flow's start are left out of the totals.
    pub measure_from: Duration,
}

impl Keys for FixedCall {
    const WORDS: &str = "media";
    const KEYS: &[&str] = &["media"];
    const NEEDS_QUIC: bool = true;

    fn read(flow: &Table<'_>, lifetime: Duration) -> Result<Self> {
        let given = flow.raw("media").unwrap_or(flow.node);
        let empty = Node { value: Value::Table(Vec::new()), place: given.place.clone() };
        let node = if matches!(given.value, Value::Bool(true)) { &empty } else { given };
        let table = Table::open(node, "media", &["length", "measure_from", "tracks"])?;
        let (names, tracks) = track_keys::read_all(&table)?.into_iter().unzip();
        let length = table.time("length", Duration::from_millis(1)..=Duration::MAX)?.unwrap_or(lifetime);
        let measure_from = table.get("measure_from")?.unwrap_or(Duration::from_millis(200));
        if measure_from >= length {
            return Err(table.error("measure_from", "is after the end of the media, so nothing would be measured"));
        }
        Ok(Self { media: Media { length, tracks }, names, measure_from })
    }
}

impl Workload for FixedCall {
    fn requests(&self, start: Duration, _seed: u64) -> Requests {
        Requests::sole(start, None)
    }

    fn is_one_connection(&self) -> bool {
        true
    }

    fn demand(&self) -> Demand {
        Demand::Scheduled
    }

    fn mean_rate(&self) -> Option<f64> {
        Some(self.media.tracks.iter().map(Track::mean_rate).sum())
    }

    fn usual_metrics(&self) -> &'static [&'static str] {
        &["lag_mean_ms", "lag_max_ms", "frames_lost"]
    }

    fn tracks(&self) -> Option<Tracks<'_>> {
        let tracks = self.names.iter().zip(&self.media.tracks);
        let all = tracks.map(|(name, track)| TrackFacts { name, fps: track.fps, can_freeze: false }).collect();
        Some(Tracks { all, measure_from: self.measure_from, setup_round_trips: 0, pauses: Pauses::NONE })
    }

    /// The receiver asks for new groups all through an outage.
    fn most_streams(&self) -> u32 {
        1000
    }

    fn quic_receiver(&self, _request: Request, now: Duration, _ends: Ends) -> Box<dyn Application> {
        Box::new(receiver::Receiver::new(self.media.clone(), now))
    }

    fn quic_sender(&self, _ends: Ends) -> Box<dyn Application> {
        Box::new(sender::Sender::new(self.media.clone()))
    }
}

impl fmt::Display for FixedCall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of media in {} tracks", Time(self.media.length), self.media.tracks.len())
    }
}
