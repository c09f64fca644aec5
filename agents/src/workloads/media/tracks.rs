//! A call's tracks, and the batches of frames that its receiver asks for.

use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Media {
    pub length: Duration,
    /// At most 256.
    pub tracks: Vec<Track>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Track {
    pub fps: f64,
    /// At least 16 bytes.
    pub frame: u64,
    /// `None` for a track of datagrams, which go before every stream.
    pub groups: Option<Groups>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Groups {
    pub frames: u32,
    /// The first frame of each group. At least 16 bytes.
    pub key_frame: u64,
    /// Lower goes first.
    pub priority: u8,
    /// The receiver sends STOP_SENDING once a frame is this late.
    pub cancel_after: Option<Duration>,
}

/// The frames of one request: a group, or the whole of a datagram track.
#[derive(Clone, Copy, Debug)]
pub(super) struct Batch {
    pub track: usize,
    pub number: u32,
    pub spec: Track,
    pub frames: u32,
}

impl Track {
    /// In bytes a second.
    pub(super) fn mean_rate(&self) -> f64 {
        let Some(groups) = self.groups else { return self.fps * self.frame as f64 };
        let group_bytes = groups.key_frame + u64::from(groups.frames - 1) * self.frame;
        self.fps * group_bytes as f64 / f64::from(groups.frames)
    }

    /// The size of a frame, by its place in its group.
    pub(super) fn size_of(&self, frame: u32) -> u64 {
        match self.groups {
            Some(groups) if frame == 0 => groups.key_frame,
            _ => self.frame,
        }
    }

    pub(super) fn time_of(&self, frame: u32) -> Duration {
        Duration::from_secs_f64(f64::from(frame) / self.fps)
    }
}

impl Media {
    /// `None` past the end of the media.
    pub(super) fn batch(&self, track: usize, number: u32) -> Option<Batch> {
        let spec = *self.tracks.get(track)?;
        let total = (self.length.as_secs_f64() * spec.fps - 1e-6).ceil() as u32;
        let each = spec.groups.map_or(total, |groups| groups.frames);
        let frames = total.checked_sub(each.checked_mul(number)?)?.min(each);
        (frames > 0).then_some(Batch { track, number, spec, frames })
    }

    pub(super) fn requested(&self, request: u64) -> Option<Batch> {
        self.batch((request >> 32) as usize, request as u32)
    }
}

impl Batch {
    pub(super) fn request(&self) -> u64 {
        (self.track as u64) << 32 | u64::from(self.number)
    }

    /// When it is due, from the start of the media.
    pub(super) fn offset(&self) -> Duration {
        self.spec.time_of(self.number * self.spec.groups.map_or(0, |groups| groups.frames))
    }

    /// The bytes of its first `frames` frames, on a stream.
    pub(super) fn bytes(&self, frames: u32) -> u64 {
        match (frames.checked_sub(1), self.spec.groups) {
            (Some(rest), Some(groups)) => groups.key_frame + u64::from(rest) * self.spec.frame,
            _ => 0,
        }
    }
}
