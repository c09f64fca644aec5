//! The seam between noq and a sender's congestion control. It hands noq's events on, and turns the
//! controller's answers into limits. It measures every controller alike.

mod events;
mod feedback;
mod pacing;
mod rate_sampler;
mod recording;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::application::Progress;
use super::port::{Limits, Port, StackEvent};
use super::qlog::{Metrics, Qlog};
use crate::controller::Codepoint;
use crate::controllers::control::Control;
use crate::measuring::conformance::Conformance;
use crate::measuring::measurements::Measurements;
use crate::transports::ecn;
use events::Events;
use pacing::{Pacing, UNPACED};
use recording::Recording;

/// RFC 9002, section 6.2.2.
const INITIAL_RTT: Duration = Duration::from_millis(333);
const MISBEHAVED: &str = "the congestion controller cannot be obeyed";

/// The congestion control of one connection's sender.
pub struct Congestion {
    events: Events,
    port: Port,
    /// Kept only for its memory.
    stack_events: Vec<StackEvent>,
    mtu: u64,
    /// What the controller last asked for.
    codepoint: Codepoint,
    /// Whether the controller has ever asked for packets without ECN.
    has_left_ecn: bool,
    smoothed_rtt: Duration,
    /// When the pacer will let a waiting packet go.
    wake_at: Duration,
}

impl Congestion {
    /// With `watch`, the window is checked against the rate-limited increase rule.
    pub fn new(control: Control, mtu: u64, epoch: Instant, qlog: Option<Qlog>, watch: bool) -> Result<Self> {
        let pacing = match control.controller() {
            Some(controller) => Some(Pacing::new(controller, INITIAL_RTT, mtu).context(MISBEHAVED)?),
            None => None,
        };
        let port = Port::new(mtu, qlog.is_some());
        let recording = Recording::new(qlog, watch.then(|| Conformance::new(control.window(), mtu)));
        let congestion = Self {
            events: Events::new(control, pacing, recording, epoch, mtu),
            port,
            stack_events: Vec::new(),
            mtu,
            codepoint: Codepoint::NotEct,
            has_left_ecn: false,
            smoothed_rtt: INITIAL_RTT,
            wake_at: Duration::MAX,
        };
        congestion.set_limits().context(MISBEHAVED)?;
        Ok(congestion)
    }

    /// The port, for noq and for the connection's keys.
    pub fn port(&self) -> Port {
        self.port.clone()
    }

    /// From here on, packets carry application data.
    pub fn on_established(&mut self, now: Duration) {
        self.events.on_established(now);
    }

    /// One of noq's timers has expired. If a probe follows, it was the probe timer.
    pub fn on_timer(&mut self) {
        self.events.timer_expired = true;
    }

    /// The application has nothing to send, and neither the window nor the receiver is the cause.
    pub fn on_out_of_data(&mut self) {
        self.events.on_out_of_data();
    }

    pub fn progress(&self) -> Progress {
        Progress { flight: self.events.flight, sent: self.events.sent_bytes, media_rate: None }
    }

    /// The rate that a call is to follow, in bytes a second. `None` until the handshake is over.
    pub fn media_rate(&self, now: Duration) -> Result<Option<f64>> {
        if !self.events.established {
            return Ok(None);
        }
        let control = &self.events.control;
        if let Some(rate) = control.controller().and_then(|controller| controller.media_rate()) {
            ensure!(rate >= 0.0, "{}: its media rate is {rate}, and must be zero or more", misbehaved_at(now));
            return Ok(Some(rate));
        }
        let of_window = control.window() as f64 / self.smoothed_rtt.as_secs_f64();
        Ok(Some(of_window.min(self.pacing_rate().unwrap_or(f64::INFINITY))))
    }

    pub fn wants_sparse_acks(&self) -> bool {
        self.events.control.controller().is_some_and(|controller| controller.wants_sparse_acks())
    }

    pub fn wake_at(&self) -> Duration {
        self.wake_at
    }

    /// The ECN bits of the packets that noq has just given. `validated` is whether noq still trusts the path
    /// with ECN, which says nothing once the controller itself has left packets without.
    pub fn codepoint(&self, validated: bool) -> u8 {
        if !validated && !self.has_left_ecn {
            return ecn::NOT_ECT;
        }
        ecn::bits_of(self.codepoint)
    }

    fn set_limits(&self) -> Result<()> {
        let events = &self.events;
        let window = events.control.window();
        ensure!(window >= self.mtu, "its window is {window} bytes, and must hold a packet of {}", self.mtu);
        let mut limits =
            Limits { window: events.usable_window(), budget: u64::MAX, pacing_rate: Some(UNPACED), quantum: None };
        if let Control::Noq(algorithm) = &events.control {
            limits.pacing_rate = algorithm.pacing_rate().map(|rate| rate as u64);
            limits.quantum = algorithm.quantum();
        }
        if events.established
            && let Some(pacing) = &events.pacing
        {
            limits.budget = pacing.budget();
        }
        self.port.set(limits);
        Ok(())
    }

    fn update_pacing(&mut self, now: Duration) -> Result<()> {
        match (&mut self.events.pacing, self.events.control.controller()) {
            (Some(pacing), Some(controller)) => pacing.update(now, controller, self.smoothed_rtt),
            _ => Ok(()),
        }
    }

    /// noq is about to be asked for packets.
    pub fn before_send(&mut self, now: Duration) -> Result<()> {
        let is_idle = self.events.established && self.events.flight == 0;
        if is_idle && let Some(controller) = self.events.control.controller_mut() {
            controller.on_idle(now);
        }
        self.codepoint = self.events.control.ecn();
        self.has_left_ecn |= self.codepoint == Codepoint::NotEct;
        self.update_pacing(now).with_context(|| misbehaved_at(now))?;
        self.set_limits().with_context(|| misbehaved_at(now))
    }

    /// Whether the window or the pacer has no room for a packet.
    pub fn is_closed(&self) -> bool {
        self.port.is_closed(self.events.flight)
    }

    /// Whether the packets since the last call have had nothing but ACK frames.
    pub fn heard_only_acks(&self) -> bool {
        !self.port.take_other_frames()
    }

    /// The end of the stream data that has gone furthest.
    pub fn stream_offset(&self) -> u64 {
        self.port.stream_offset()
    }

    /// Takes in what noq has said since the last call, and gives the least RTT in it.
    fn collect(&mut self, now: Duration, measured: &mut Measurements) -> Option<Duration> {
        if !self.port.has_events() {
            return None;
        }
        self.port.collect(&mut self.stack_events);
        let mut least_rtt: Option<Duration> = None;
        for event in self.stack_events.drain(..) {
            if let Some(rtt) = self.events.take(now, event, measured) {
                least_rtt = Some(least_rtt.map_or(rtt, |least| least.min(rtt)));
            }
        }
        least_rtt
    }

    /// noq has `sent` packets or none, or is `known` to be blocked. Says whether it is blocked.
    pub fn after_send(&mut self, now: Duration, sent: bool, known: bool, measured: &mut Measurements) -> bool {
        self.collect(now, measured);
        self.wake_at = Duration::MAX;
        let said = self.port.take_blocked();
        debug_assert!(said || !known, "noq was not blocked");
        let is_blocked = said || known;
        if is_blocked {
            self.events.control.on_blocked();
            self.wake_at = self.events.pacing.as_ref().and_then(Pacing::wake_at).unwrap_or(Duration::MAX);
        } else if !sent {
            self.events.on_nothing_to_send();
        }
        if sent {
            self.events.record_state(now, measured);
            self.log_metrics(now, false);
        }
        is_blocked
    }

    /// noq has finished with a datagram or a timer.
    pub fn digest(&mut self, now: Duration, smoothed_rtt: Duration, measured: &mut Measurements) -> Result<()> {
        self.smoothed_rtt = smoothed_rtt;
        if let Some(least_rtt) = self.collect(now, measured) {
            self.events.on_rtt(least_rtt);
            self.events.recording.rtt(now, least_rtt, smoothed_rtt, measured);
        }
        let acknowledged = self.events.tell(now, smoothed_rtt, measured);
        if acknowledged {
            self.update_pacing(now).with_context(|| misbehaved_at(now))?;
        }
        self.events.recording.window(&self.events.control, self.events.flight);
        self.port.watch_ranges_from(self.events.first_given_up(now));
        self.log_metrics(now, acknowledged);
        Ok(())
    }

    /// In bytes a second. Before the first acknowledgement, a controller's would be only a default.
    fn pacing_rate(&self) -> Option<f64> {
        if let Control::Noq(algorithm) = &self.events.control {
            return algorithm.pacing_rate();
        }
        let rate = self.events.pacing.as_ref()?.rate;
        (self.events.recording.has_begun() && rate < UNPACED as f64).then_some(rate)
    }

    fn log_metrics(&mut self, now: Duration, acknowledged: bool) {
        if self.events.recording.qlog.is_none() {
            return;
        }
        let metrics = Metrics {
            window: self.events.control.window(),
            flight: self.events.flight,
            pacing_rate: self.pacing_rate(),
        };
        self.events.log_metrics(now, metrics, acknowledged);
    }

    pub fn report(&self, measured: &mut Measurements) {
        measured.cwnd = Some(self.events.control.window());
        measured.flight = Some(self.events.flight);
        measured.pacing_rate = self.pacing_rate();
        self.events.recording.report(&self.events.control, measured);
    }
}

fn misbehaved_at(now: Duration) -> String {
    format!("{MISBEHAVED} at {:.6} s", now.as_secs_f64())
}
