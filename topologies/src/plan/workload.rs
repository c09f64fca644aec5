//! What a TCP or QUIC flow sends.

use std::time::Duration;

use netem_profiles::{Bytes, Rate};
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
