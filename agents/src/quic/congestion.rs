//! The seam between noq and a [`Controller`]: it turns what noq says into the controller's events,
//! and the controller's answers into limits. It measures every controller alike.

mod events;
mod feedback;
mod pacing;
mod port;
mod rate_sampler;
mod recording;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use c4::Sampler;

use super::noq_controller::NoqController;
use super::qlog::{Metrics, Qlog};
use crate::conformance::Conformance;
use crate::controller::{Ack, Codepoint, Controller, Handshake, Loss, SpuriousLoss, as_a};
use crate::{Measurements, ecn};
use feedback::{AckDelay, AppLimited, EcnFeedback, GivenUp};
use pacing::{Pacing, UNPACED};
pub use port::Port;
use port::{Limits, News};
use rate_sampler::RateSampler;
use recording::Recording;

/// RFC 9002, section 6.2.2.
const INITIAL_RTT: Duration = Duration::from_millis(333);

/// The congestion control of one connection's sender.
pub struct Congestion {
    controller: Box<dyn Controller>,
    port: Port,
    news: Vec<News>,
    /// `None` for noq's own algorithms; see [`NoqController`].
    pacing: Option<Pacing>,
    /// C4's samples, which are an [`Ack`]'s `delivery_rate`, `peak_rate` and `delivery`.
    sampler: Sampler,
    rate_sampler: RateSampler,
    app_limited: AppLimited,
    ecn: EcnFeedback,
    given_up: GivenUp,
    recording: Recording,
    epoch: Instant,
    mtu: u64,
    established: bool,
    /// When the first packet after the handshake left. Numbers from before are of other spaces.
    first_sent: Option<Duration>,
    flight: u64,
    /// Without the handshake's.
    sent_bytes: u64,
    /// What the controller last asked for, and whether it has ever asked for no ECN.
    codepoint: (Codepoint, bool),
    smoothed_rtt: Duration,
    /// The least RTT sample, those of the handshake included.
    min_rtt: Option<Duration>,
    /// Whether one of noq's timers has expired since the last probe.
    timer_expired: bool,
    /// The probe timeouts since the last acknowledgement.
    probe_timeouts: u32,
    /// When the pacer will let a waiting packet go.
    wake_at: Duration,
    /// The events that are being put together.
    ack: Ack,
    loss: Loss,
    spurious: SpuriousLoss,
    ack_delay: AckDelay,
}

impl Congestion {
    pub fn new(
        controller: Box<dyn Controller>,
        mtu: u64,
        epoch: Instant,
        qlog: Option<Qlog>,
        watch: bool,
    ) -> Result<Self> {
        let paced_here = as_a::<NoqController>(&*controller).is_none();
        let congestion = Self {
            port: Port::new(mtu, qlog.is_some()),
            news: Vec::new(),
            pacing: paced_here.then(|| Pacing::new(&*controller, INITIAL_RTT, mtu)).transpose().context(MISBEHAVED)?,
            sampler: Sampler::default(),
            rate_sampler: RateSampler::new(),
            app_limited: AppLimited::default(),
            ecn: EcnFeedback::default(),
            given_up: GivenUp::default(),
            recording: Recording::new(qlog, watch.then(|| Conformance::new(controller.window(), mtu))),
            controller,
            epoch,
            mtu,
            established: false,
            first_sent: None,
            flight: 0,
            sent_bytes: 0,
            codepoint: (Codepoint::NotEct, false),
            smoothed_rtt: INITIAL_RTT,
            min_rtt: None,
            timer_expired: false,
            probe_timeouts: 0,
            wake_at: Duration::MAX,
            ack: Ack { min_rtt: Duration::MAX, ..Ack::default() },
            loss: Loss::default(),
            spurious: SpuriousLoss::default(),
            ack_delay: AckDelay::default(),
        };
        congestion.set_limits().context(MISBEHAVED).map(|()| congestion)
    }

    /// For noq, and for the connection's keys.
    pub fn port(&self) -> Port {
        self.port.clone()
    }

    /// From here on, packets carry application data.
    pub fn on_established(&mut self, now: Duration) {
        self.established = true;
        // noq says nothing of the handshake's packets that it now forgets.
        self.flight = self.flight.min(self.sent_bytes);
        self.controller.on_handshake(&Handshake { now, rtt: self.min_rtt });
    }

    /// One of noq's timers has expired. If a probe follows, it was the probe timer.
    pub fn on_timer(&mut self) {
        self.timer_expired = true;
    }

    /// The application has nothing to send, and neither the window nor the receiver is the cause.
    pub fn on_out_of_data(&mut self) {
        if self.first_sent.is_some() && !self.is_window_full() {
            self.rate_sampler.mark_app_limited();
        }
    }

    /// The controller's window, with the room that it gives to a last packet.
    fn usable_window(&self) -> u64 {
        let overhang = if self.controller.lets_last_packet_overhang() { self.mtu - 1 } else { 0 };
        self.controller.window().saturating_add(overhang)
    }

    fn is_window_full(&self) -> bool {
        self.flight + self.mtu > self.usable_window()
    }

    /// The bytes in flight, and all bytes sent so far.
    pub fn progress(&self) -> (u64, u64) {
        (self.flight, self.sent_bytes)
    }

    pub fn wants_sparse_acks(&self) -> bool {
        self.controller.wants_sparse_acks()
    }

    pub fn wake_at(&self) -> Duration {
        self.wake_at
    }

    /// For the packets that noq has just given. `validated` is whether it still trusts the path with
    /// ECN, which says nothing once the controller itself has left packets without.
    pub fn codepoint(&self, validated: bool) -> u8 {
        match self.codepoint.0 {
            _ if !validated && !self.codepoint.1 => ecn::NOT_ECT,
            Codepoint::NotEct => ecn::NOT_ECT,
            Codepoint::Ect0 => ecn::ECT0,
            Codepoint::Ect1 => ecn::ECT1,
        }
    }

    fn set_limits(&self) -> Result<()> {
        let window = self.controller.window();
        ensure!(window >= self.mtu, "its window is {window} bytes, and must hold a packet of {}", self.mtu);
        let window = self.usable_window();
        self.port.set(match &self.pacing {
            Some(pacing) => {
                let budget = if self.established { pacing.budget() } else { u64::MAX };
                Limits { window, budget, pacing_rate: Some(UNPACED), quantum: None }
            }
            None => {
                let pacing_rate = self.controller.pacing_rate().map(|rate| rate as u64);
                Limits { window, budget: u64::MAX, pacing_rate, quantum: self.controller.quantum() }
            }
        });
        Ok(())
    }

    fn update_pacing(&mut self, now: Duration) -> Result<()> {
        self.pacing.as_mut().map_or(Ok(()), |pacing| pacing.update(now, &*self.controller, self.smoothed_rtt))
    }

    /// noq is about to be asked for packets.
    pub fn before_send(&mut self, now: Duration) -> Result<()> {
        if self.established && self.flight == 0 {
            self.controller.on_idle(now);
        }
        let codepoint = self.controller.ecn();
        self.codepoint = (codepoint, self.codepoint.1 || codepoint == Codepoint::NotEct);
        self.update_pacing(now).and_then(|()| self.set_limits()).with_context(|| misbehaved_at(now))
    }

    /// Whether the window or the pacer has no room for a packet.
    pub fn is_closed(&self) -> bool {
        self.port.is_closed(self.flight)
    }

    /// Whether the packets since the last call have had nothing but ACK frames.
    pub fn heard_only_acks(&self) -> bool {
        !self.port.take_other_frames()
    }

    /// The end of the stream data that has gone furthest.
    pub fn stream_offset(&self) -> u64 {
        self.port.stream_offset()
    }

    /// noq has `sent` packets or none, or is `known` to be blocked. Says whether it is blocked.
    pub fn after_send(&mut self, now: Duration, sent: bool, known: bool, measured: &mut Measurements) -> bool {
        self.collect(now, measured);
        self.wake_at = Duration::MAX;
        let said = self.port.take_blocked();
        debug_assert!(said || !known, "noq was not blocked");
        if said || known {
            self.controller.on_blocked();
            self.wake_at = self.pacing.as_ref().and_then(Pacing::wake_at).unwrap_or(Duration::MAX);
        } else if !sent && self.first_sent.is_some() {
            self.app_limited.on_idle();
            self.sampler.on_idle();
        }
        if sent {
            self.log_metrics(now, false);
        }
        said || known
    }

    /// noq has finished with a datagram or a timer.
    pub fn digest(&mut self, now: Duration, smoothed_rtt: Duration, measured: &mut Measurements) -> Result<()> {
        self.smoothed_rtt = smoothed_rtt;
        if let Some(least_rtt) = self.collect(now, measured) {
            self.min_rtt = Some(self.min_rtt.map_or(least_rtt, |known| known.min(least_rtt)));
            self.recording.rtt(now, least_rtt, smoothed_rtt, measured);
        }
        let acknowledged = !self.ack.packets.is_empty();
        self.tell_spurious(now, measured);
        self.tell_loss(now, acknowledged);
        if acknowledged {
            self.tell_ack(now, measured);
            self.update_pacing(now).with_context(|| misbehaved_at(now))?;
        }
        self.recording.window(&*self.controller, self.flight);
        self.port.watch_ranges_from(self.given_up.first(now));
        self.log_metrics(now, acknowledged);
        Ok(())
    }

    /// In bytes a second. Before the first acknowledgement, ours would be only a default.
    fn pacing_rate(&self) -> Option<f64> {
        match &self.pacing {
            Some(pacing) => Some(pacing.rate).filter(|&rate| self.recording.has_begun() && rate < UNPACED as f64),
            None => self.controller.pacing_rate(),
        }
    }

    fn log_metrics(&mut self, now: Duration, acknowledged: bool) {
        if self.recording.qlog.is_some() {
            let metrics =
                Metrics { window: self.controller.window(), flight: self.flight, pacing_rate: self.pacing_rate() };
            let ack = acknowledged.then_some(&self.ack);
            self.recording.qlog.as_mut().into_iter().for_each(|qlog| qlog.metrics(now, metrics, ack));
        }
    }

    pub fn report(&self, measured: &mut Measurements) {
        (measured.cwnd, measured.flight) = (Some(self.controller.window()), Some(self.flight));
        measured.pacing_rate = self.pacing_rate();
        self.recording.report(&*self.controller, measured);
    }
}

const MISBEHAVED: &str = "the congestion controller cannot be obeyed";

fn misbehaved_at(now: Duration) -> String {
    format!("{MISBEHAVED} at {:.6} s", now.as_secs_f64())
}
