//! What the congestion controller of a call over RTP hears and says.
//!
//! Times count from the start of the trial, at both ends. Sizes are of whole IP packets, in bytes, and rates are in
//! bytes a second. All packets of a call are numbered together from 0, whichever RTP stream they are in.

use std::time::Duration;

use crate::controller::Codepoint;

/// The congestion controller of one call.
///
/// The sender asks again what it may send after each event.
pub trait RtpController: Send {
    /// The call begins. This comes once, before every other event.
    fn on_start(&mut self, start: &Start);

    /// The encoder has made a video frame, and its packets have joined the sender's queue.
    fn on_frame(&mut self, _frame: &Frame) {}

    /// A packet has left.
    fn on_sent(&mut self, _sent: &Sent) {}

    /// A report of RFC 8888 has brought news of some packets.
    fn on_feedback(&mut self, feedback: &Feedback);

    /// Another 25 ms have passed. This comes whether or not there is any feedback.
    fn on_tick(&mut self, _now: Duration) {}

    /// The rate for all that the call sends. The video encoder gets what audio, headers and retransmissions leave.
    fn target_rate(&self) -> f64;

    /// Above zero, and infinite for no pacing.
    fn pacing_rate(&self) -> f64;

    /// How far the sender may run ahead of the pacing rate, before it waits for that to catch up. With zero, packets
    /// leave one at a time.
    fn burst(&self) -> Duration {
        Duration::ZERO
    }

    /// Whether audio waits for the pacer. It counts against the pacing rate in either case.
    fn paces_audio(&self) -> bool {
        true
    }

    /// A packet may leave while fewer bytes than this are in flight. One may also leave after 200 ms without any,
    /// so that feedback resumes when a whole flight is lost.
    fn window(&self) -> u64 {
        u64::MAX
    }

    /// Whether to send padding at the pacing rate while there is no media to send, as a probe for capacity does.
    fn wants_padding(&self) -> bool {
        false
    }

    /// The codepoint of the packets that leave next. A controller that starts with `NotEct` never uses ECN.
    fn ecn(&self) -> Codepoint {
        Codepoint::NotEct
    }

    /// A name for the samples and the plot.
    fn state(&self) -> Option<&'static str> {
        None
    }

    /// Named values for the samples and the plot. Those whose names end in `_mbps`, `_ms` or `_bytes` are drawn with
    /// the capacity, the RTT or the window.
    fn values(&self) -> Vec<(&'static str, f64)> {
        Vec::new()
    }
}

/// What is known of a call as it begins.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Start {
    /// When it begins.
    pub now: Duration,
    /// The target at which the video has the flow's `min_rate`. A lower target changes nothing.
    pub min_rate: f64,
    /// The target at which the video has the flow's `max_rate`.
    pub max_rate: f64,
    /// The size of a full video packet.
    pub packet_bytes: u64,
    /// The time from one video frame to the next.
    pub frame_period: Duration,
}

/// A video frame that is ready to be sent.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Frame {
    /// When the encoder finished it.
    pub now: Duration,
    /// The size of all its packets.
    pub bytes: u64,
    /// For how long the oldest video packet in the sender's queue has waited.
    pub queue_delay: Duration,
}

/// A packet that has left.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Sent {
    /// When it left.
    pub now: Duration,
    /// Its number.
    pub number: u64,
    /// Its size.
    pub bytes: u64,
    /// Whether it carries audio.
    pub is_audio: bool,
    /// The bytes sent after the newest packet that is known to have arrived, this packet's included.
    pub flight: u64,
}

/// What the receiver says of one packet.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// The packet, as [`RtpController::on_sent`] had it.
    pub sent: Sent,
    /// When it arrived, up to 1/1024 s too late. `None` if it is missing although a later packet has arrived.
    /// If it arrives after all, a later [`Feedback`] has it again.
    pub arrived: Option<Duration>,
    /// Whether it arrived with a CE mark.
    pub ce: bool,
}

/// What one report says. If three reports in a row are lost, some packets never have an [`Outcome`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Feedback {
    /// When the report arrived.
    pub now: Duration,
    /// In the order of sending. There is at least one.
    pub packets: Vec<Outcome>,
    /// The bytes that have left the flight, whether they arrived or not.
    pub newly_acked: u64,
    /// The bytes that are still in flight.
    pub flight: u64,
    /// The round trip of the newest packet, less the time that it waited for the report. `None` if no newer packet
    /// than before has arrived.
    pub rtt: Option<Duration>,
    /// As in RFC 6298. `None` until there is a sample.
    pub smoothed_rtt: Option<Duration>,
}
