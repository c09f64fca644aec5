//! The seam between noq and a [`Controller`]: it turns what noq says into the controller's events,
//! and the controller's answers into limits. It measures every controller alike.

mod feedback;
mod pacing;
mod port;
mod recording;

use std::any::Any;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use c4::Sampler;

use super::frames::Space;
use super::noq_controller::{NoqController, StackDetails};
use super::qlog::{Metrics, Qlog};
use crate::conformance::Conformance;
use crate::controller::{Ack, Codepoint, Controller, Loss, Packet, Sent, SpuriousLoss, as_a};
use crate::{Measurements, ecn};
use feedback::{AppLimited, EcnFeedback, GivenUp};
use pacing::{Pacing, UNPACED};
pub use port::Port;
use port::{Limits, News};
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
    sampler: Sampler,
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
    sent_bytes: u64,
    smoothed_rtt: Duration,
    /// When the pacer will let a waiting packet go.
    wake_at: Duration,
    /// The events that are being put together.
    ack: Ack,
    loss: Loss,
    spurious: SpuriousLoss,
    /// The largest packet that the last ACK frame covered, and its delay.
    ack_delay: (u64, Duration),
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
            smoothed_rtt: INITIAL_RTT,
            wake_at: Duration::MAX,
            ack: Ack { min_rtt: Duration::MAX, ..Ack::default() },
            loss: Loss::default(),
            spurious: SpuriousLoss::default(),
            ack_delay: (0, Duration::ZERO),
        };
        congestion.set_limits().context(MISBEHAVED).map(|()| congestion)
    }

    /// For noq, and for the connection's keys.
    pub fn port(&self) -> Port {
        self.port.clone()
    }

    /// From here on, packets carry application data.
    pub fn on_established(&mut self) {
        self.established = true;
    }

    /// The bytes in flight, and all bytes sent so far.
    pub fn progress(&self) -> (u64, u64) {
        (self.flight, self.sent_bytes)
    }

    pub fn wake_at(&self) -> Duration {
        self.wake_at
    }

    pub fn codepoint(&self) -> u8 {
        match self.controller.ecn() {
            Codepoint::NotEct => ecn::NOT_ECT,
            Codepoint::Ect0 => ecn::ECT0,
            Codepoint::Ect1 => ecn::ECT1,
        }
    }

    fn hears_handshake(&self) -> bool {
        self.pacing.is_none()
    }

    fn set_limits(&self) -> Result<()> {
        let window = self.controller.window();
        ensure!(window >= self.mtu, "its window is {window} bytes, and must hold a packet of {}", self.mtu);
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

    /// Takes in the port's news, and returns the least RTT in it.
    fn collect(&mut self, now: Duration, measured: &mut Measurements) -> Option<Duration> {
        if !self.port.has_news() {
            return None;
        }
        let (mut news, mut last_sent) = (std::mem::take(&mut self.news), None);
        self.port.collect(&mut news);
        for news in news.drain(..) {
            match news {
                News::Sent { bytes, number } => self.sent(now, number, bytes.into()),
                News::Acked { sent, bytes, number, rtt } => {
                    let sent_at = sent - self.epoch;
                    last_sent = last_sent.max(Some(sent_at));
                    self.ack.stack.rtt = Some(rtt);
                    self.acked(Packet { number, bytes, sent_at });
                }
                News::EndAcks { flight, idle, largest } => {
                    self.flight = flight;
                    self.ack.stack =
                        StackDetails { idle, flight_after: flight, largest_acked: largest, ..self.ack.stack };
                }
                News::Lost { bytes, number } => {
                    measured.lost_packets.iter_mut().for_each(|total| *total += 1);
                    self.lost(now, Packet { number, bytes: bytes.into(), sent_at: Duration::ZERO });
                }
                News::EndLosses { sent, persistent } => {
                    (self.loss.sent_at, self.loss.persistent) = (sent - self.epoch, persistent);
                }
                News::NoLossLeft => self.spurious.all = true,
                News::AckFrequency { threshold, max_delay } => {
                    if let Some(own) = (&mut *self.controller as &mut dyn Any).downcast_mut::<NoqController>() {
                        own.on_ack_frequency(threshold, max_delay);
                    }
                }
                News::AckFrame { space, largest, delay, ecn } => {
                    let (ce, ect) = self.ecn.rise(space, ecn.unwrap_or_default());
                    measured.ce_marks.iter_mut().for_each(|total| *total += ce);
                    if space == Space::Data || self.hears_handshake() {
                        self.ack.ce_packets += ce;
                        self.ack.ect_packets += ect;
                        self.ack_delay = (largest, delay);
                    }
                }
                News::AckRange { low, high } => self.spurious.numbers.extend(self.given_up.acknowledge(low, high)),
                News::Packet(packet) => self.recording.qlog.iter_mut().for_each(|qlog| qlog.packet(now, &packet)),
            }
        }
        self.news = news;
        last_sent.map(|sent_at| now - sent_at)
    }

    fn sent(&mut self, now: Duration, number: u64, bytes: u64) {
        self.flight += bytes;
        self.sent_bytes += bytes;
        if self.established {
            self.first_sent.get_or_insert(now);
            self.sampler.on_sent(now, number, bytes.saturating_sub(self.controller.uncounted_bytes()));
            self.app_limited.on_sent(number);
            self.pacing.iter_mut().for_each(|pacing| pacing.on_sent(bytes));
        }
        if self.established || self.hears_handshake() {
            self.controller.on_sent(&Sent { now, number, bytes, flight: self.flight });
        }
        self.recording.window(&*self.controller, self.flight);
    }

    fn acked(&mut self, packet: Packet) {
        let sampled = self.first_sent.is_some_and(|first| packet.sent_at >= first);
        if sampled {
            self.sampler.on_acked(packet.number);
        }
        if sampled || self.hears_handshake() {
            self.ack.packets.push(packet);
        }
    }

    fn lost(&mut self, now: Duration, packet: Packet) {
        self.flight = self.flight.saturating_sub(packet.bytes);
        let sampled = self.sampler.on_lost(packet.number);
        if sampled {
            self.given_up.add(now, packet.number);
        }
        if sampled || self.hears_handshake() {
            self.loss.packets.push(packet);
        }
    }

    fn tell_spurious(&mut self, now: Duration, measured: &mut Measurements) {
        let count = self.spurious.numbers.len() as u64;
        if count > 0 || (self.spurious.all && self.hears_handshake()) {
            measured.spurious_losses.iter_mut().for_each(|total| *total += count);
            self.spurious.now = now;
            self.controller.on_spurious_loss(&self.spurious);
            self.spurious.numbers.clear();
        }
        self.spurious.all = false;
    }

    fn tell_loss(&mut self, now: Duration, with_ack: bool) {
        let loss = &mut self.loss;
        let Some(&Packet { number, .. }) = loss.packets.last() else { return };
        (loss.now, loss.number, loss.flight, loss.with_ack) = (now, number, self.flight, with_ack);
        loss.bytes = loss.packets.iter().map(|packet| packet.bytes).sum();
        self.controller.on_loss(loss);
        self.recording.qlog.iter_mut().filter(|_| self.established).for_each(|qlog| qlog.loss(loss));
        loss.packets.clear();
    }

    fn tell_ack(&mut self, now: Duration, measured: &mut Measurements) {
        let ack = &mut self.ack;
        let Some(&Packet { number, sent_at, .. }) = ack.packets.last() else { return };
        (ack.now, ack.number, ack.sent_at) = (now, number, sent_at);
        (ack.rtt, ack.smoothed_rtt) = (now - sent_at, self.smoothed_rtt);
        ack.min_rtt = ack.min_rtt.min(ack.rtt);
        ack.ack_delay = if self.ack_delay.0 == number { self.ack_delay.1 } else { Duration::ZERO };
        if let Some(sample) = self.sampler.end_ack(now, self.smoothed_rtt) {
            (ack.bytes, ack.flight) = (sample.bytes, sample.flight_size);
            (ack.delivery_rate, ack.peak_rate) = (sample.rate_estimate, sample.peak_rate);
            ack.app_limited = self.app_limited.on_acked(number);
        }
        self.controller.on_ack(ack);
        self.recording.point(&*self.controller, ack, measured);
        ack.packets.clear();
        (ack.ce_packets, ack.ect_packets) = (0, 0);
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
