//! Putting the port's news together into a controller's events.

use std::any::Any;
use std::time::Duration;

use super::Congestion;
use super::port::News;
use crate::Measurements;
use crate::controller::{Packet, ProbeTimeout, Sent};
use crate::quic::frames::Space;
use crate::quic::noq_controller::{NoqController, StackDetails};

impl Congestion {
    fn hears_handshake(&self) -> bool {
        self.pacing.is_none()
    }

    /// Takes in the port's news, and returns the least RTT in it.
    pub(super) fn collect(&mut self, now: Duration, measured: &mut Measurements) -> Option<Duration> {
        if !self.port.has_news() {
            return None;
        }
        let (mut news, mut last_sent) = (std::mem::take(&mut self.news), None);
        self.port.collect(&mut news);
        for news in news.drain(..) {
            match news {
                News::Sent { bytes, number, of_handshake } => {
                    self.sent_bytes += if of_handshake { 0 } else { u64::from(bytes) };
                    self.sent(now, number, bytes.into());
                }
                News::Probe => self.probe(now),
                News::SentAck { number } => self.ack_delay.on_sent_ack(now, number),
                News::Acked { sent, bytes, number, rtt } => {
                    let sent_at = sent - self.epoch;
                    last_sent = last_sent.max(Some(sent_at));
                    self.ack.stack.rtt = Some(rtt);
                    self.acked(now, Packet { number, bytes, sent_at, ..Packet::default() });
                }
                News::EndAcks { flight, idle, largest } => {
                    self.flight = flight;
                    self.ack.stack =
                        StackDetails { idle, flight_after: flight, largest_acked: largest, ..self.ack.stack };
                }
                News::Lost { bytes, number } => {
                    measured.lost_packets.iter_mut().for_each(|total| *total += 1);
                    self.lost(now, Packet { number, bytes: bytes.into(), ..Packet::default() });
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
                        self.ack_delay.on_frame(largest, delay);
                    }
                }
                News::AckRange { low, high } => {
                    for late in self.given_up.acknowledge(low, high) {
                        self.spurious.numbers.push(late.number);
                        self.rate_sampler.on_delivered(now, late.bytes);
                    }
                }
                News::Packet(packet) => self.recording.qlog.iter_mut().for_each(|qlog| qlog.packet(now, &packet)),
            }
        }
        self.news = news;
        last_sent.map(|sent_at| now - sent_at)
    }

    /// noq sends two probes for each timeout, and the controller hears of the first.
    fn probe(&mut self, now: Duration) {
        if std::mem::take(&mut self.timer_expired) && self.established {
            self.probe_timeouts += 1;
            self.controller.on_probe_timeout(&ProbeTimeout { now, count: self.probe_timeouts, flight: self.flight });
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
            self.rate_sampler.on_sent(&sent);
            self.first_sent.get_or_insert(now);
            self.sampler.on_sent(now, number, bytes.saturating_sub(self.controller.uncounted_bytes()));
            self.app_limited.on_sent(number);
            self.pacing.iter_mut().for_each(|pacing| pacing.on_sent(bytes));
        }
        if self.established || self.hears_handshake() {
            self.controller.on_sent(&sent);
        }
        self.recording.window(&*self.controller, self.flight);
    }

    fn acked(&mut self, now: Duration, mut packet: Packet) {
        let sampled = self.first_sent.is_some_and(|first| packet.sent_at >= first);
        if sampled {
            self.sampler.on_acked(packet.number);
            packet = self.rate_sampler.on_acked(now, packet.number).unwrap_or(packet);
        }
        if sampled || self.hears_handshake() {
            self.ack.packets.push(packet);
        }
    }

    fn lost(&mut self, now: Duration, mut packet: Packet) {
        self.flight = self.flight.saturating_sub(packet.bytes);
        let sampled = self.sampler.on_lost(packet.number);
        if sampled {
            self.given_up.add(now, &packet);
            packet = self.rate_sampler.on_lost(packet.number).unwrap_or(packet);
        }
        if sampled || self.hears_handshake() {
            self.loss.packets.push(packet);
        }
    }

    pub(super) fn tell_spurious(&mut self, now: Duration, measured: &mut Measurements) {
        let count = self.spurious.numbers.len() as u64;
        if count > 0 || (self.spurious.all && self.hears_handshake()) {
            measured.spurious_losses.iter_mut().for_each(|total| *total += count);
            self.spurious.now = now;
            self.controller.on_spurious_loss(&self.spurious);
            self.spurious.numbers.clear();
        }
        self.spurious.all = false;
    }

    pub(super) fn tell_loss(&mut self, now: Duration, with_ack: bool) {
        let loss = &mut self.loss;
        let Some(&Packet { number, .. }) = loss.packets.last() else { return };
        (loss.now, loss.number, loss.flight, loss.with_ack) = (now, number, self.flight, with_ack);
        loss.bytes = loss.packets.iter().map(|packet| packet.bytes).sum();
        self.controller.on_loss(loss);
        self.recording.qlog.iter_mut().filter(|_| self.established).for_each(|qlog| qlog.loss(loss));
        loss.packets.clear();
    }

    pub(super) fn tell_ack(&mut self, now: Duration, measured: &mut Measurements) {
        let ack = &mut self.ack;
        let Some(&Packet { number, sent_at, .. }) = ack.packets.last() else { return };
        (ack.now, ack.number, ack.sent_at) = (now, number, sent_at);
        (ack.rtt, ack.smoothed_rtt) = (now - sent_at, self.smoothed_rtt);
        ack.min_rtt = ack.min_rtt.min(ack.rtt);
        ack.ack_delay = self.ack_delay.of(number, sent_at);
        if let Some(sample) = self.sampler.end_ack(now, self.smoothed_rtt) {
            (ack.bytes, ack.flight) = (sample.bytes, sample.flight_size);
            (ack.delivery_rate, ack.peak_rate) = (sample.rate_estimate, sample.peak_rate);
            ack.delivery = self.sampler.delivery();
            ack.app_limited = self.app_limited.on_acked(number);
        }
        ack.rate_sample = self.rate_sampler.generate(self.min_rtt.unwrap_or_default()).unwrap_or_default();
        self.probe_timeouts = 0;
        // The flight that the controller has held back is still under way when it stops doing so.
        let was_holding_back = self.controller.is_holding_back();
        self.controller.on_ack(ack);
        if was_holding_back || self.controller.is_holding_back() {
            self.rate_sampler.mark_app_limited();
        }
        self.recording.point(&*self.controller, ack, measured);
        ack.packets.clear();
        (ack.ce_packets, ack.ect_packets) = (0, 0);
    }
}
