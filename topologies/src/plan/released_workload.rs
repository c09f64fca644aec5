//! A flow's workload as the field `workload` of `Traffic` has it.
//!
//! These types were released, so they cannot gain variants. They are filled in for callers of the library, and
//! `testbed` itself reads `Flow::workload`.

use std::time::Duration;

use agents::workloads::sizes::{self, SizeDistribution};
use agents::workloads::{AnyWorkload, media};
use netem_profiles::units::{Bytes, Rate};
use serde::{Deserialize, Serialize};

/// What the application gives a connection to send.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Workload {
    Download {
        size: Option<Bytes>,
        rate: Option<Rate>,
        on_off: Option<(Duration, Duration)>,
    },
    /// Downloads that arrive as a Poisson process, each on a connection of its own.
    Short {
        per_second: f64,
        sizes: Sizes,
    },
    Media {
        length: Duration,
        measure_from: Duration,
        tracks: Vec<Track>,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Sizes {
    /// One of a list of sizes, each as likely as the next.
    OneOf(Vec<Bytes>),
    Exponential {
        mean: Bytes,
    },
    Pareto {
        mean: Bytes,
        shape: f64,
    },
    LogNormal {
        mean: Bytes,
        sigma: f64,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Track {
    pub name: String,
    pub fps: f64,
    pub frame: Bytes,
    /// How the frames are grouped into streams; `None` for a track of QUIC datagrams.
    pub groups: Option<Groups>,
}

/// A track that is sent as one stream for each group of frames.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Groups {
    pub frames: u32,
    pub key_frame: Bytes,
    /// A track with a lower number is sent first.
    pub priority: u8,
    /// The receiver stops a group once a frame is this late.
    pub cancel_after: Option<Duration>,
}

impl Workload {
    /// A workload of a later kind shows as a download without end.
    pub(crate) fn of(workload: &AnyWorkload) -> Self {
        match workload {
            AnyWorkload::Download(download) => {
                Self::Download { size: download.size, rate: download.rate(), on_off: download.supply.on_off }
            }
            AnyWorkload::ShortFlows(flows) => {
                Self::Short { per_second: flows.per_second, sizes: Sizes::of(&flows.sizes) }
            }
            AnyWorkload::FixedCall(call) => Self::Media {
                length: call.media.length,
                measure_from: call.measure_from,
                tracks: call.names.iter().zip(&call.media.tracks).map(|(name, track)| Track::of(name, track)).collect(),
            },
            _ => Self::Download { size: None, rate: None, on_off: None },
        }
    }
}

impl Sizes {
    /// A distribution of a later kind shows as an exponential one with the same mean.
    fn of(distribution: &SizeDistribution) -> Self {
        let SizeDistribution::Plain(sizes) = distribution else {
            return Self::Exponential { mean: Bytes(distribution.mean() as u64) };
        };
        match *sizes {
            sizes::Sizes::OneOf(ref sizes) => Self::OneOf(sizes.iter().copied().map(Bytes).collect()),
            sizes::Sizes::Exponential { mean } => Self::Exponential { mean: Bytes(mean as u64) },
            sizes::Sizes::Pareto { mean, shape } => Self::Pareto { mean: Bytes(mean as u64), shape },
            sizes::Sizes::LogNormal { mean, sigma } => Self::LogNormal { mean: Bytes(mean as u64), sigma },
        }
    }
}

impl Track {
    fn of(name: &str, track: &media::Track) -> Self {
        let groups = track.groups.map(|groups| Groups {
            frames: groups.frames,
            key_frame: Bytes(groups.key_frame),
            priority: groups.priority,
            cancel_after: groups.cancel_after,
        });
        Self { name: name.to_owned(), fps: track.fps, frame: Bytes(track.frame), groups }
    }
}
