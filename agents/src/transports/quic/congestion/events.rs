//! Putting what noq says together into a controller's events.

use std::time::{Duration, Instant};

use c4::Sampler;

use super::feedback::{AckDelay, AppLimited, EcnFeedback, GivenUp};
use super::pacing::Pacing;
use super::rate_sampler::RateSampler;
use super::recording::Recording;
use crate::controller::{Ack, Handshake, Loss, Packet, ProbeTimeout, Sent, SpuriousLoss};
use crate::controllers::control::Control;
use crate::controllers::noq::AckDetails;
use crate::measuring::measurements::Measurements;
use crate::transports::quic::frames::Space;
use crate::transports::quic::port::StackEvent;
use crate::transports::quic::qlog::Metrics;

/// A connection's congestion control, with all that must be known to tell it what has happened.
pub struct Events {
    pub control: Control,
    /// `None` for noq's own algorithms, which noq paces.
    pub pacing: Option<Pacing>,
    pub recording: Recording,
    pub established: bool,
    pub flight: u64,
    /// The bytes sent, without the handshake's.
    pub sent_bytes: u64,
    /// Whether one of noq's timers has expired since the last probe.
    pub timer_expired: bool,

    epoch: Instant,
    mtu: u64,
    /// When the first packet after the handshake left. Numbers from before are of other spaces.
    first_sent: Option<Duration>,
    /// The least RTT sample, those of the handshake included.
    min_rtt: Option<Duration>,
    /// The probe timeouts since the last acknowledgement.
    probe_timeouts: u32,
    /// C4's samples, which are an [`Ack`]'s `delivery_rate`, `peak_rate` and `delivery`.
    sampler: Sampler,
    rate_sampler: RateSampler,
    app_limited: AppLimited,
    ecn: EcnFeedback,
    given_up: GivenUp,
    ack_delay: AckDelay,

    // The events that are being put together.
    ack: Ack,
    ack_details: AckDetails,
    loss: Loss,
    spurious: SpuriousLoss,
}

impl Events {
    pub fn new(control: Control, pacing: Option<Pacing>, recording: Recording, epoch: Instant, mtu: u64) -> Self {
        Self {
            control,
            pacing,
            recording,
            established: false,
            flight: 0,
            sent_bytes: 0,
            timer_expired: false,
            epoch,
            mtu,
            first_sent: None,
            min_rtt: None,
            probe_timeouts: 0,
            sampler: Sampler::default(),
            rate_sampler: RateSampler::new(),
            app_limited: AppLimited::default(),
            ecn: EcnFeedback::default(),
            given_up: GivenUp::default(),
            ack_delay: AckDelay::default(),
            ack: Ack { min_rtt: Duration::MAX, ..Ack::default() },
            ack_details: AckDetails::default(),
            loss: Loss::default(),
            spurious: SpuriousLoss::default(),
        }
    }

    /// The window, with the room that the controller gives to a last packet.
    pub fn usable_window(&self) -> u64 {
        let overhangs = self.control.controller().is_some_and(|controller| controller.lets_last_packet_overhang());
        self.control.window().saturating_add(if overhangs { self.mtu - 1 } else { 0 })
    }

    fn is_window_full(&self) -> bool {
        self.flight + self.mtu > self.usable_window()
    }

    /// The lowest packet that was declared lost and may yet be acknowledged.
    pub fn first_given_up(&mut self, now: Duration) -> Option<u64> {
        self.given_up.first(now)
    }

    /// From here on, packets carry application data.
    pub fn on_established(&mut self, now: Duration) {
        self.established = true;
        // noq says nothing of the handshake's packets that it now forgets.
        self.flight = self.flight.min(self.sent_bytes);
        if let Some(controller) = self.control.controller_mut() {
            controller.on_handshake(&Handshake { now, rtt: self.min_rtt });
        }
    }

    /// noq has had nothing to send, and neither the window nor the pacer was the cause.
    pub fn on_nothing_to_send(&mut self) {
        if self.first_sent.is_some() {
            self.app_limited.on_idle();
            self.sampler.on_idle();
        }
    }

    /// The application has nothing to send, and the receiver's window is not the cause either.
    pub fn on_out_of_data(&mut self) {
        if self.first_sent.is_some() && !self.is_window_full() {
            self.rate_sampler.mark_app_limited();
        }
    }

    pub fn on_rtt(&mut self, rtt: Duration) {
        self.min_rtt = Some(self.min_rtt.map_or(rtt, |known| known.min(rtt)));
    }

    /// Takes in one of noq's events. Gives the RTT of a packet that it acknowledges.
    pub fn take(&mut self, now: Duration, event: StackEvent, measured: &mut Measurements) -> Option<Duration> {
        match event {
            StackEvent::Sent { bytes, number, of_handshake } => {
                if !of_handshake {
                    self.sent_bytes += u64::from(bytes);
                }
                self.sent(now, number, bytes.into());
            }
            StackEvent::Probe => self.probe(now),
            StackEvent::SentAck { number } => self.ack_delay.on_sent_ack(now, number),
            StackEvent::Acked { sent, bytes, number, rtt } => {
                let sent_at = sent - self.epoch;
                self.ack_details.rtt = Some(rtt);
                self.acked(now, Packet { number, bytes, sent_at, ..Packet::default() });
                return Some(now - sent_at);
            }
            StackEvent::EndAcks { flight, idle, largest } => {
                self.flight = flight;
                self.ack_details.idle = idle;
                self.ack_details.flight_after = flight;
                self.ack_details.largest_acked = largest;
            }
            StackEvent::Lost { bytes, number } => {
                add_to(&mut measured.lost_packets, 1);
                self.lost(now, Packet { number, bytes: bytes.into(), ..Packet::default() });
            }
            StackEvent::EndLosses { sent, persistent } => {
                self.loss.sent_at = sent - self.epoch;
                self.loss.persistent = persistent;
            }
            StackEvent::NoLossLeft => self.spurious.all = true,
            StackEvent::AckFrequency { threshold, max_delay } => {
                if let Control::Noq(algorithm) = &mut self.control {
                    algorithm.on_ack_frequency(threshold, max_delay);
                }
            }
            StackEvent::AckFrame { space, largest, delay, ecn } => {
                let (ce, ect) = self.ecn.rise(space, ecn.unwrap_or_default());
                add_to(&mut measured.ce_marks, ce);
                if space == Space::Data || self.control.is_noq() {
                    self.ack.ce_packets += ce;
                    self.ack.ect_packets += ect;
                    self.ack_delay.on_frame(largest, delay);
                }
            }
            StackEvent::AckRange { low, high } => {
                for late in self.given_up.acknowledge(low, high) {
                    self.spurious.numbers.push(late.number);
                    self.rate_sampler.on_delivered(now, late.bytes);
                }
            }
            StackEvent::Packet(packet) => {
                if let Some(qlog) = &mut self.recording.qlog {
                    qlog.packet(now, &packet);
                }
            }
        }
        None
    }

    /// noq sends two probes for each timeout, and the controller hears of the first.
    fn probe(&mut self, now: Duration) {
        if !std::mem::take(&mut self.timer_expired) || !self.established {
            return;
        }
        self.probe_timeouts += 1;
        if let Some(controller) = self.control.controller_mut() {
            controller.on_probe_timeout(&ProbeTimeout { now, count: self.probe_timeouts, flight: self.flight });
        }
    }

    fn sent(&mut self, now: Duration, number: u64, bytes: u64) {
        self.flight += bytes;
        let sent = Sent {
            now,
            number,
            bytes,
            flight: self.flight,
            app_limited: self.rate_sampler.is_app_limited(),
            window_limited: self.is_window_full(),
        };
        if self.established {
            let uncounted = self.control.controller().map_or(0, |controller| controller.uncounted_bytes());
            self.first_sent.get_or_insert(now);
            self.rate_sampler.on_sent(&sent);
            self.sampler.on_sent(now, number, bytes.saturating_sub(uncounted));
            self.app_limited.on_sent(number);
            if let Some(pacing) = &mut self.pacing {
                pacing.on_sent(bytes);
            }
        }
        if self.established || self.control.is_noq() {
            self.control.on_sent(&sent);
        }
        self.recording.window(&self.control, self.flight);
    }

    fn acked(&mut self, now: Duration, mut packet: Packet) {
        let is_sampled = self.first_sent.is_some_and(|first| packet.sent_at >= first);
        if is_sampled {
            self.sampler.on_acked(packet.number);
            packet = self.rate_sampler.on_acked(now, packet.number).unwrap_or(packet);
        }
        if is_sampled || self.control.is_noq() {
            self.ack.packets.push(packet);
        }
    }

    fn lost(&mut self, now: Duration, mut packet: Packet) {
        self.flight = self.flight.saturating_sub(packet.bytes);
        let is_sampled = self.sampler.on_lost(packet.number);
        if is_sampled {
            self.given_up.add(now, &packet);
            packet = self.rate_sampler.on_lost(packet.number).unwrap_or(packet);
        }
        if is_sampled || self.control.is_noq() {
            self.loss.packets.push(packet);
        }
    }

    /// Tells the controller all that has been taken in. Says whether any packet has been acknowledged.
    pub fn tell(&mut self, now: Duration, smoothed_rtt: Duration, measured: &mut Measurements) -> bool {
        let acknowledged = !self.ack.packets.is_empty();
        self.tell_spurious(now, measured);
        self.tell_loss(now, acknowledged, measured);
        self.tell_ack(now, smoothed_rtt, measured);
        acknowledged
    }

    /// Writes `metrics` to the qlog, with the RTTs of the last acknowledgement if one has just come.
    pub fn log_metrics(&mut self, now: Duration, metrics: Metrics, acknowledged: bool) {
        if let Some(qlog) = &mut self.recording.qlog {
            qlog.metrics(now, metrics, acknowledged.then_some(&self.ack));
        }
    }

    /// Logs the controller's state, if that has changed.
    pub fn record_state(&mut self, now: Duration, measured: &mut Measurements) {
        self.recording.state(now, &self.control, measured);
    }

    fn tell_spurious(&mut self, now: Duration, measured: &mut Measurements) {
        let count = self.spurious.numbers.len() as u64;
        if count > 0 || (self.spurious.all && self.control.is_noq()) {
            add_to(&mut measured.spurious_losses, count);
            self.spurious.now = now;
            self.control.on_spurious_loss(&self.spurious);
            self.spurious.numbers.clear();
            self.record_state(now, measured);
        }
        self.spurious.all = false;
    }

    fn tell_loss(&mut self, now: Duration, with_ack: bool, measured: &mut Measurements) {
        let loss = &mut self.loss;
        let Some(last) = loss.packets.last() else { return };
        loss.number = last.number;
        loss.now = now;
        loss.flight = self.flight;
        loss.with_ack = with_ack;
        loss.bytes = loss.packets.iter().map(|packet| packet.bytes).sum();
        self.control.on_loss(loss);
        if self.established
            && let Some(qlog) = &mut self.recording.qlog
        {
            qlog.loss(loss);
        }
        loss.packets.clear();
        self.record_state(now, measured);
    }

    fn tell_ack(&mut self, now: Duration, smoothed_rtt: Duration, measured: &mut Measurements) {
        let Some(&newest) = self.ack.packets.last() else { return };
        self.complete_ack(now, smoothed_rtt, &newest);
        self.probe_timeouts = 0;
        match &mut self.control {
            Control::Controller(controller) => {
                self.ack_details.keep();
                // The flight that the controller has held back is still under way when it stops doing so.
                let was_holding_back = controller.is_holding_back();
                controller.on_ack(&self.ack);
                if was_holding_back || controller.is_holding_back() {
                    self.rate_sampler.mark_app_limited();
                }
            }
            Control::Noq(algorithm) => algorithm.on_ack(&self.ack, self.ack_details),
        }
        self.record_state(now, measured);
        self.recording.point(&self.control, &self.ack, measured);
        self.ack.packets.clear();
        self.ack.ce_packets = 0;
        self.ack.ect_packets = 0;
    }

    /// Fills in the acknowledgement's RTTs and rates.
    fn complete_ack(&mut self, now: Duration, smoothed_rtt: Duration, newest: &Packet) {
        let ack = &mut self.ack;
        ack.now = now;
        ack.number = newest.number;
        ack.sent_at = newest.sent_at;
        ack.rtt = now - newest.sent_at;
        ack.smoothed_rtt = smoothed_rtt;
        ack.min_rtt = ack.min_rtt.min(ack.rtt);
        ack.ack_delay = self.ack_delay.of(newest.number, newest.sent_at);
        if let Some(sample) = self.sampler.end_ack(now, smoothed_rtt) {
            ack.bytes = sample.bytes;
            ack.flight = sample.flight_size;
            ack.delivery_rate = sample.rate_estimate;
            ack.peak_rate = sample.peak_rate;
            ack.delivery = self.sampler.delivery();
            ack.app_limited = self.app_limited.on_acked(newest.number);
        }
        ack.rate_sample = self.rate_sampler.generate(self.min_rtt.unwrap_or_default()).unwrap_or_default();
    }
}

/// Adds to a total, if the flow keeps it.
fn add_to(total: &mut Option<u64>, count: u64) {
    if let Some(total) = total {
        *total += count;
    }
}
