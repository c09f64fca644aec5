//! A call whose video follows the congestion controller. `docs/adaptive-calls.md` describes it.
//!
//! Its two ends make and read the same RTP packets on every transport, and repair losses in the same way. Over QUIC each
//! packet is a datagram.

mod clock;
mod decoder;
mod encoder;
mod over_quic;
pub(crate) mod playout;
mod repair;
pub(crate) mod settings;
pub(crate) mod source;

use std::time::Duration;

use super::requests::{Request, Requests};
use super::workload::{Demand, Ends, TrackFacts, Tracks, Workload};
use crate::transports::quic::application::Application;
use settings::AUDIO_FPS;
pub use settings::Call;

/// QUIC has a handshake and RTP has none, so no call is measured in its first second, or in its first round trips.
const MEASURE_FROM: Duration = Duration::from_secs(1);
const SETUP_ROUND_TRIPS: u32 = 2;
/// The bytes of IPv4 and UDP header on a packet.
const UDP_OVERHEAD: u64 = 28;

impl Call {
    /// The bytes a second that it sends at least, over UDP and IPv4.
    pub fn least_rate(&self) -> f64 {
        self.rate_with_headers(self.min_rate, UDP_OVERHEAD)
    }
}

impl Workload for Call {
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
        Some(self.share_on * self.rate_with_headers(self.max_rate, UDP_OVERHEAD))
    }

    fn usual_metrics(&self) -> &'static [&'static str] {
        &["video.bitrate_mbps", "video.delay_p95_ms", "video.frozen_share", "video.frames_lost", "loss_share"]
    }

    fn tracks(&self) -> Option<Tracks<'_>> {
        let video = TrackFacts { name: "video", fps: self.fps, can_freeze: true };
        let audio = TrackFacts { name: "audio", fps: AUDIO_FPS, can_freeze: false };
        Some(Tracks {
            all: vec![video, audio],
            measure_from: MEASURE_FROM,
            setup_round_trips: SETUP_ROUND_TRIPS,
            pauses: self.pauses,
        })
    }

    fn quic_receiver(&self, _request: Request, _now: Duration, ends: Ends) -> Box<dyn Application> {
        Box::new(over_quic::Receiver::new(self, ends))
    }

    fn quic_sender(&self, ends: Ends) -> Box<dyn Application> {
        Box::new(over_quic::Sender::new(*self, ends))
    }
}
