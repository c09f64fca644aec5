//! Delivery rate samples, as in section 4.1.2 of draft-ietf-ccwg-bbr. The work for a packet is constant.

use std::collections::VecDeque;
use std::time::Duration;

use crate::controller::{Packet, RateSample, Sent};

/// The connection's state when a packet left (section 4.1.2.1.2).
#[derive(Clone, Copy)]
struct Snapshot {
    sent: Sent,
    delivered: u64,
    delivered_time: Duration,
    first_send_time: Duration,
    lost: u64,
}

pub struct RateSampler {
    /// Indexed by packet number less `first_number`. A number that was skipped or is settled has `None`.
    packets: VecDeque<Option<Snapshot>>,
    first_number: u64,
    inflight: u64,
    delivered: u64,
    delivered_time: Duration,
    first_send_time: Duration,
    lost: u64,
    /// Packets are application limited until more than this has been delivered.
    app_limited_until: Option<u64>,
    /// The newest packet of the acknowledgement that is being read.
    newest: Option<Snapshot>,
    newly_acked: u64,
    newly_lost: u64,
}

impl RateSampler {
    /// A connection has had nothing to send before its first write, so it starts application limited.
    pub fn new() -> Self {
        Self {
            packets: VecDeque::new(),
            first_number: 0,
            inflight: 0,
            delivered: 0,
            delivered_time: Duration::ZERO,
            first_send_time: Duration::ZERO,
            lost: 0,
            app_limited_until: Some(0),
            newest: None,
            newly_acked: 0,
            newly_lost: 0,
        }
    }

    pub fn is_app_limited(&self) -> bool {
        self.app_limited_until.is_some()
    }

    /// `MarkConnectionAppLimited` (section 4.1.2.4).
    pub fn mark_app_limited(&mut self) {
        self.app_limited_until = Some(self.delivered + self.inflight);
    }

    /// `OnPacketSent` (section 4.1.2.2).
    pub fn on_sent(&mut self, sent: &Sent) {
        if self.packets.is_empty() {
            self.first_number = sent.number;
            self.first_send_time = sent.now;
            self.delivered_time = sent.now;
        }
        // A late packet of the handshake has a number of another space.
        if sent.number < self.first_number + self.packets.len() as u64 {
            return;
        }
        self.packets.resize((sent.number - self.first_number) as usize, None);
        self.packets.push_back(Some(Snapshot {
            sent: *sent,
            delivered: self.delivered,
            delivered_time: self.delivered_time,
            first_send_time: self.first_send_time,
            lost: self.lost,
        }));
        self.inflight += sent.bytes;
    }

    /// `UpdateRateSample` (section 4.1.2.3). Gives what is known of the packet.
    pub fn on_acked(&mut self, now: Duration, number: u64) -> Option<Packet> {
        let snapshot = self.take(number)?;
        self.on_delivered(now, snapshot.sent.bytes);
        if self.newest.is_none_or(|newest| number > newest.sent.number) {
            self.newest = Some(snapshot);
        }
        Some(self.describe(&snapshot))
    }

    /// Counts the bytes of an acknowledged packet, even of one that was declared lost.
    pub fn on_delivered(&mut self, now: Duration, bytes: u64) {
        self.delivered += bytes;
        self.newly_acked += bytes;
        self.delivered_time = now;
    }

    /// Gives what is known of a packet that has been declared lost.
    pub fn on_lost(&mut self, number: u64) -> Option<Packet> {
        let snapshot = self.take(number)?;
        self.lost += snapshot.sent.bytes;
        self.newly_lost += snapshot.sent.bytes;
        Some(self.describe(&snapshot))
    }

    /// `GenerateRateSample` (section 4.1.2.3), once an acknowledgement's packets and losses are counted.
    pub fn generate(&mut self, min_rtt: Duration) -> Option<RateSample> {
        if self.app_limited_until.is_some_and(|until| self.delivered > until) {
            self.app_limited_until = None;
        }
        let newest = self.newest.take()?;
        self.first_send_time = self.first_send_time.max(newest.sent.now);

        let send_elapsed = newest.sent.now.saturating_sub(newest.first_send_time);
        let ack_elapsed = self.delivered_time.saturating_sub(newest.delivered_time);
        let interval = send_elapsed.max(ack_elapsed);
        let delivered = self.delivered - newest.delivered;
        let is_reliable = interval >= min_rtt && !interval.is_zero();
        Some(RateSample {
            delivery_rate: is_reliable.then(|| delivered as f64 / interval.as_secs_f64()),
            is_app_limited: newest.sent.app_limited,
            interval,
            send_elapsed,
            ack_elapsed,
            delivered,
            prior_delivered: newest.delivered,
            newly_acked: std::mem::take(&mut self.newly_acked),
            newly_lost: std::mem::take(&mut self.newly_lost),
            tx_in_flight: newest.sent.flight,
            lost: self.lost - newest.lost,
            total_delivered: self.delivered,
            total_lost: self.lost,
            inflight: self.inflight,
        })
    }

    fn describe(&self, snapshot: &Snapshot) -> Packet {
        let sent = &snapshot.sent;
        Packet {
            number: sent.number,
            bytes: sent.bytes,
            sent_at: sent.now,
            tx_in_flight: sent.flight,
            lost: self.lost - snapshot.lost,
            app_limited: sent.app_limited,
            window_limited: sent.window_limited,
        }
    }

    fn take(&mut self, number: u64) -> Option<Snapshot> {
        let index = number.checked_sub(self.first_number)?;
        let snapshot = self.packets.get_mut(index as usize)?.take()?;
        self.inflight -= snapshot.sent.bytes;
        while let Some(None) = self.packets.front() {
            self.packets.pop_front();
            self.first_number += 1;
        }
        Some(snapshot)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RTT: Duration = Duration::from_millis(100);

    fn ms(milliseconds: u64) -> Duration {
        Duration::from_millis(milliseconds)
    }

    fn send(sampler: &mut RateSampler, at: u64, number: u64) {
        let flight = sampler.inflight + 1000;
        let app_limited = sampler.is_app_limited();
        sampler.on_sent(&Sent { now: ms(at), number, bytes: 1000, flight, app_limited, window_limited: false });
    }

    fn acknowledge(sampler: &mut RateSampler, at: u64, numbers: &[u64]) -> RateSample {
        for &number in numbers {
            sampler.on_acked(ms(at), number);
        }
        sampler.generate(RTT).unwrap()
    }

    #[test]
    fn a_pause_is_no_part_of_the_next_sample() {
        let mut sampler = RateSampler::new();
        send(&mut sampler, 0, 0);
        acknowledge(&mut sampler, 100, &[0]);
        send(&mut sampler, 5000, 1);
        send(&mut sampler, 5000, 2);
        let sample = acknowledge(&mut sampler, 5100, &[1, 2]);
        assert_eq!((sample.interval, sample.delivery_rate), (RTT, Some(20_000.0)));
    }

    #[test]
    fn compressed_acks_show_no_more_than_the_rate_of_sending() {
        let mut sampler = RateSampler::new();
        send(&mut sampler, 0, 0);
        send(&mut sampler, 10, 1);
        acknowledge(&mut sampler, 200, &[0]);
        send(&mut sampler, 200, 2);
        let sample = acknowledge(&mut sampler, 300, &[1, 2]);
        assert_eq!((sample.send_elapsed, sample.ack_elapsed), (ms(200), ms(100)));
        assert_eq!((sample.prior_delivered, sample.delivered, sample.delivery_rate), (1000, 2000, Some(10_000.0)));
    }

    #[test]
    fn an_interval_below_the_least_rtt_gives_no_rate() {
        let mut sampler = RateSampler::new();
        send(&mut sampler, 0, 0);
        assert_eq!(acknowledge(&mut sampler, 99, &[0]).delivery_rate, None);
    }

    #[test]
    fn a_packet_that_was_only_late_counts_as_lost_and_as_delivered() {
        let mut sampler = RateSampler::new();
        for number in 0..4 {
            send(&mut sampler, 0, number);
        }
        sampler.on_lost(0);
        let second = sampler.on_lost(1).unwrap();
        assert_eq!((second.tx_in_flight, second.lost), (2000, 2000));
        sampler.on_delivered(ms(100), 1000);
        let sample = acknowledge(&mut sampler, 100, &[2]);
        assert_eq!((sample.delivered, sample.newly_acked, sample.lost, sample.newly_lost), (2000, 2000, 2000, 2000));
        assert_eq!((sample.tx_in_flight, sample.inflight), (3000, 1000));
    }

    #[test]
    fn packets_are_application_limited_until_one_sent_after_the_pause_is_delivered() {
        let mut sampler = RateSampler::new();
        send(&mut sampler, 0, 0);
        acknowledge(&mut sampler, 100, &[0]);
        send(&mut sampler, 100, 1);
        sampler.mark_app_limited();
        send(&mut sampler, 150, 2);
        assert!(!acknowledge(&mut sampler, 200, &[1]).is_app_limited);
        assert!(sampler.is_app_limited());
        assert!(acknowledge(&mut sampler, 250, &[2]).is_app_limited);
        assert!(!sampler.is_app_limited());
    }
}
