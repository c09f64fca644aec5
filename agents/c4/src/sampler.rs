//! Rate and RTT samples from acknowledgements (sections 3.1 and 6.1).

use std::collections::VecDeque;
use std::time::Duration;

/// What one acknowledgement says about the path.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ack {
    /// The highest packet number that the acknowledgement newly acknowledges.
    pub number: u64,
    /// Packets newly acknowledged.
    pub packets: u64,
    /// Bytes newly acknowledged.
    pub bytes: u64,
    pub rtt_sample: Duration,
    pub smoothed_rtt: Duration,
    /// The rate estimate of section 3.1, over no less than the time since the ACK at which its count of bytes began.
    pub rate_estimate: f64,
    /// The highest delivery rate yet over a span of just over 1 ms.
    pub peak_rate: f64,
    /// The bytes that were in flight just before the acknowledgement arrived.
    pub flight_size: u64,
}

/// What an acknowledgement says beyond an [`Ack`]. "The packet" is the newest that it covers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Delivery {
    /// The oldest packet that is neither acknowledged nor declared lost, or else the next to be sent.
    pub lowest_outstanding: u64,
    /// The bytes acknowledged since the packet left.
    pub bytes_acknowledged: u64,
    /// Section 3.1's estimate to the letter: `bytes_acknowledged` over the longer of the RTT and the send delay.
    pub plain_rate_estimate: f64,
    /// Whether the packet left after the sender last had nothing to send.
    pub sender_busy: bool,
}

#[derive(Clone, Copy, Debug)]
struct Sent {
    time_sent: Duration,
    bytes: u64,
    /// Bytes acknowledged before this packet was sent.
    delivered: u64,
    /// When the last packet counted in `delivered` was sent.
    delivered_time_sent: Duration,
    /// When the last packet counted in `delivered` was acknowledged.
    delivered_time: Duration,
}

/// An acknowledgement whose packets are still being read.
#[derive(Clone, Copy, Debug)]
struct PendingAck {
    /// The number of the newest packet so far.
    number: u64,
    /// The newest packet so far.
    sent: Sent,
    packets: u64,
    bytes: u64,
}

/// The start of a span for the peak rate.
#[derive(Clone, Copy, Debug)]
struct Span {
    time_acked: Duration,
    time_sent: Duration,
    delivered: u64,
}

/// Keeps the state for each packet in flight that a rate estimate needs.
#[derive(Clone, Debug, Default)]
pub struct Sampler {
    /// Indexed by packet number less `first`. Numbers that were skipped or settled are `None`.
    in_flight: VecDeque<Option<Sent>>,
    first: u64,
    flight_size: u64,
    delivered: u64,
    delivered_time_sent: Option<Duration>,
    delivered_time: Duration,
    pending: Option<PendingAck>,
    span: Option<Span>,
    peak_rate: f64,
    /// The first packet after the sender last had nothing to send.
    busy_from: u64,
    delivery: Delivery,
}

impl Sampler {
    const PEAK_SPAN: Duration = Duration::from_millis(1);

    /// Notes an ack-eliciting packet. Numbers must rise, and may skip a few.
    pub fn on_sent(&mut self, now: Duration, number: u64, bytes: u64) {
        if self.in_flight.is_empty() {
            self.first = number;
            self.delivered_time = now;
        }
        let Some(index) = number.checked_sub(self.first) else { return };
        if index < self.in_flight.len() as u64 {
            return;
        }
        let delivered_time_sent = *self.delivered_time_sent.get_or_insert(now);
        self.in_flight.resize(index as usize, None);
        self.in_flight.push_back(Some(Sent {
            time_sent: now,
            bytes,
            delivered: self.delivered,
            delivered_time_sent,
            delivered_time: self.delivered_time,
        }));
        self.flight_size += bytes;
    }

    /// Notes that the sender could have sent a packet, and had none.
    pub fn on_idle(&mut self) {
        self.busy_from = self.first + self.in_flight.len() as u64;
    }

    /// Notes one packet of an acknowledgement. Call [`Self::end_ack`] after the last.
    pub fn on_acked(&mut self, number: u64) {
        let Some(sent) = self.take(number) else { return };
        self.delivered += sent.bytes;
        let pending = self.pending.get_or_insert(PendingAck { number, sent, packets: 0, bytes: 0 });
        if number > pending.number {
            pending.number = number;
            pending.sent = sent;
        }
        pending.packets += 1;
        pending.bytes += sent.bytes;
    }

    /// Forgets a lost packet, and says whether it was known.
    pub fn on_lost(&mut self, number: u64) -> bool {
        self.take(number).is_some()
    }

    /// The samples from the acknowledgement that arrived at `now`, if it covered a known packet.
    pub fn end_ack(&mut self, now: Duration, smoothed_rtt: Duration) -> Option<Ack> {
        let PendingAck { number, sent, packets, bytes } = self.pending.take()?;
        self.delivered_time_sent = self.delivered_time_sent.max(Some(sent.time_sent));
        self.delivered_time = now;
        self.update_peak(now, sent.time_sent);
        let rtt_sample = now.saturating_sub(sent.time_sent);
        let send_delay = sent.time_sent.saturating_sub(sent.delivered_time_sent);
        // Section 6.1 asks for a conservative measurement. The send delay keeps compressed ACKs
        // from showing more than the rate of sending. The ACK delay starts where the count of
        // bytes does, at the last ACK before the packet left: the RTT alone leaves out up to one
        // gap between ACKs, and a rate that only ever rises would settle that far above the link's.
        let ack_delay = now.saturating_sub(sent.delivered_time);
        let delay_estimate = rtt_sample.max(send_delay).max(Duration::from_micros(1));
        let bytes_acknowledged = self.delivered - sent.delivered;
        let rate_estimate = bytes_acknowledged as f64 / delay_estimate.max(ack_delay).as_secs_f64();
        self.delivery = Delivery {
            lowest_outstanding: self.first,
            bytes_acknowledged,
            plain_rate_estimate: bytes_acknowledged as f64 / delay_estimate.as_secs_f64(),
            sender_busy: number >= self.busy_from,
        };
        Some(Ack {
            number,
            packets,
            bytes,
            rtt_sample,
            smoothed_rtt,
            rate_estimate,
            peak_rate: self.peak_rate,
            flight_size: self.flight_size + bytes,
        })
    }

    /// The rest of what the last [`Self::end_ack`] found. Call [`Self::on_lost`] before `end_ack`.
    pub fn delivery(&self) -> Delivery {
        self.delivery
    }

    fn update_peak(&mut self, now: Duration, time_sent: Duration) {
        let here = Span { time_acked: now, time_sent, delivered: self.delivered };
        let start = *self.span.get_or_insert(here);
        let length = now.saturating_sub(start.time_acked).max(time_sent.saturating_sub(start.time_sent));
        if length > Self::PEAK_SPAN {
            self.peak_rate = self.peak_rate.max((self.delivered - start.delivered) as f64 / length.as_secs_f64());
            self.span = Some(here);
        }
    }

    fn take(&mut self, number: u64) -> Option<Sent> {
        let index = usize::try_from(number.checked_sub(self.first)?).ok()?;
        let sent = self.in_flight.get_mut(index)?.take()?;
        self.flight_size -= sent.bytes;
        while let Some(None) = self.in_flight.front() {
            self.in_flight.pop_front();
            self.first += 1;
        }
        Some(sent)
    }
}
