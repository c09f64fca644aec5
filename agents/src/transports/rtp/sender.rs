//! The sending end of a call over RTP. It lets the call's packets out as the controller allows.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::ledger::Ledger;
use super::pacer::Pacer;
use super::packet::{HEADER, MOST_PAYLOAD};
use super::recording::Recording;
use super::rtcp::Message;
use crate::measuring::measurements::Measurements;
use crate::rtp_controller::{RtpController, Start};
use crate::transports::ecn;
use crate::workloads::call::settings::Call;
use crate::workloads::call::source::Source;

const TICK: Duration = Duration::from_millis(25);
/// A full window lets one packet out after so long without any.
const KEEP_ALIVE: Duration = Duration::from_millis(200);
/// In bytes a second. Padding without pacing would never end.
const MOST_PADDING_RATE: f64 = 1.25e9;

/// All about a flow but its controller.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RtpSettings {
    pub call: Call,
    /// The bytes of IP and UDP header on each packet.
    pub overhead: u64,
    pub start: Duration,
    /// Whether packets have the controller's codepoint, or none.
    pub ecn: bool,
    /// For all that is random in the call.
    pub seed: u64,
}

impl RtpSettings {
    /// A flow without ECN that starts at once.
    pub fn new(call: Call, overhead: u64) -> Self {
        Self { call, overhead, start: Duration::ZERO, ecn: false, seed: 0 }
    }
}

pub struct Sender {
    controller: Box<dyn RtpController>,
    source: Source,
    ledger: Ledger,
    pacer: Pacer,
    recording: Recording,
    settings: RtpSettings,
    next_tick: Duration,
    last_sent: Duration,
    /// When there is next something to do.
    pub deadline: Duration,
}

impl Sender {
    pub fn new(settings: RtpSettings, mut controller: Box<dyn RtpController>) -> Self {
        let RtpSettings { call, overhead, start, seed, .. } = settings;
        controller.on_start(&Start {
            now: start,
            min_rate: call.target_for(call.min_rate, overhead),
            max_rate: call.target_for(call.max_rate, overhead),
            packet_bytes: MOST_PAYLOAD + HEADER + overhead,
            frame_period: call.frame_period(),
        });
        Self {
            controller,
            source: Source::new(call, start, seed, overhead),
            ledger: Ledger::default(),
            pacer: Pacer::default(),
            recording: Recording::default(),
            settings,
            next_tick: start,
            last_sent: start,
            deadline: start,
        }
    }

    pub fn on_message(&mut self, now: Duration, message: &Message, measured: &mut Measurements) {
        let Message::Report(report) = message else {
            return self.source.on_request(now, message, self.ledger.smoothed_rtt.unwrap_or_default());
        };
        if let Some(feedback) = self.ledger.on_report(now, report, measured) {
            self.controller.on_feedback(&feedback);
            self.recording.note_state(now, &*self.controller, measured);
            self.recording.on_feedback(&*self.controller, &feedback, measured);
        }
    }

    /// Writes the next packet if it may leave, and returns its ECN bits.
    pub fn poll(&mut self, now: Duration, buffer: &mut Vec<u8>, measured: &mut Measurements) -> Result<Option<u8>> {
        if now < self.settings.start {
            return Ok(None);
        }
        self.advance(now, measured)?;
        let ready_at = self.ready_at(now);
        if ready_at > now {
            self.deadline = ready_at.min(self.next_tick).min(self.source.next_due());
            return Ok(None);
        }
        let packet = self.source.next_packet(now).unwrap_or_else(|| self.source.padding());
        packet.emit(buffer);
        let codepoint = self.codepoint();
        let sent = self.ledger.on_sent(now, packet.stream, packet.bytes() + self.settings.overhead);
        self.pacer.on_sent(sent.bytes);
        self.controller.on_sent(&sent);
        self.last_sent = now;
        self.deadline = Duration::ZERO;
        Ok(Some(codepoint))
    }

    /// Brings the controller, the encoders and the pacer up to `now`.
    fn advance(&mut self, now: Duration, measured: &mut Measurements) -> Result<()> {
        if now >= self.next_tick {
            self.next_tick = now + TICK;
            self.controller.on_tick(now);
            measured.media_target = Some(self.source.target(now));
        }
        if now >= self.source.next_due() {
            let target = self.controller.target_rate();
            ensure!(target >= 0.0, "its target rate is {target}, and must be zero or more");
            while let Some(frame) = self.source.make_frames(now, target) {
                self.controller.on_frame(&frame);
            }
        }
        self.recording.note_state(now, &*self.controller, measured);
        let rate = self.controller.pacing_rate();
        ensure!(rate > 0.0, "its pacing rate is {rate}, and must be above zero");
        let floods = self.controller.wants_padding() && rate > MOST_PADDING_RATE;
        ensure!(!floods, "it wants padding at {rate} bytes a second, and the limit is {MOST_PADDING_RATE}");
        self.pacer.update(now, rate);
        Ok(())
    }

    /// When the window and the pacer let the next packet leave, if there is one.
    fn ready_at(&mut self, now: Duration) -> Duration {
        if !self.source.has_packets() && !self.controller.wants_padding() {
            self.pacer.on_idle();
            return Duration::MAX;
        }
        let keep_alive = self.last_sent + KEEP_ALIVE;
        if self.ledger.flight >= self.controller.window() && now < keep_alive {
            self.pacer.on_idle();
            return keep_alive;
        }
        if self.source.has_audio() && !self.controller.paces_audio() {
            return now;
        }
        now.saturating_add(self.pacer.wait(self.controller.burst()))
    }

    fn codepoint(&self) -> u8 {
        if self.settings.ecn { ecn::bits_of(self.controller.ecn()) } else { ecn::NOT_ECT }
    }

    pub fn report(&self, measured: &mut Measurements) {
        let window = self.controller.window();
        let pacing_rate = self.controller.pacing_rate();
        measured.cwnd = (window < u64::MAX).then_some(window);
        measured.flight = Some(self.ledger.flight);
        measured.pacing_rate = pacing_rate.is_finite().then_some(pacing_rate);
        measured.state = self.controller.state();
    }
}
