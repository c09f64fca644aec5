//! noq's own CUBIC, NewReno and BBRv3, with a choice of how a window grows while it is not full.
//!
//! They stand for what noq does. So, unlike a controller, they hear of the handshake, are paced by noq's
//! pacer, and get an acknowledgement before the losses that it shows.

mod entropy;

use std::cell::Cell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use c4::rate_limited::MaxFlight;
use noq_proto::RttEstimator;
use noq_proto::congestion::{self, Bbr3Config, ControllerFactory, CubicConfig, NewRenoConfig};

use super::increase::Increase;
use crate::controller::{Ack, Growth, Loss, Opening, Sent, SpuriousLoss};

/// What noq's algorithms need to know of an acknowledgement, beyond an [`Ack`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct AckDetails {
    /// From before the acknowledgement.
    pub rtt: Option<RttEstimator>,
    /// Whether the sender has nothing to send now.
    pub idle: bool,
    pub flight_after: u64,
    pub largest_acked: Option<u64>,
}

thread_local! {
    static KEPT_DETAILS: Cell<AckDetails> = Cell::default();
}

impl AckDetails {
    /// Keeps the details of the acknowledgement that a controller is about to hear of. A caller's controller may
    /// pass that on to one of noq's algorithms inside it, which needs them.
    pub fn keep(self) {
        KEPT_DETAILS.set(self);
    }

    /// Those that this thread has last kept.
    pub fn kept() -> Self {
        KEPT_DETAILS.get()
    }
}

/// One of noq's algorithms, for one connection.
pub struct NoqAlgorithm {
    inner: Box<dyn congestion::Controller>,
    /// What the algorithm is told the start of the trial was.
    epoch: Instant,
    increase: Increase,
    /// In congestion avoidance. BBR has none.
    avoidance: Option<Growth>,
    max_flight: MaxFlight,
    mtu: u64,
    /// Held until the acknowledgement that showed it.
    loss: Option<Loss>,
}

impl NoqAlgorithm {
    pub fn cubic(opening: &Opening, increase: Increase) -> Self {
        let config = CubicConfig::default().initial_window(opening.initial_window()).clone();
        Self::new(config, opening, increase, Some(Growth::Cubic))
    }

    pub fn new_reno(opening: &Opening, increase: Increase) -> Self {
        let config = NewRenoConfig::default().initial_window(opening.initial_window()).clone();
        Self::new(config, opening, increase, Some(Growth::Additive(opening.mtu)))
    }

    /// noq has no setter for the seed of BBR's random waits, and takes it from the thread's generator.
    pub fn bbr(opening: &Opening) -> Result<Self> {
        let config = Bbr3Config::default().initial_window(opening.initial_window()).clone();
        entropy::seeded(opening.seed, || Self::new(config, opening, Increase::Stack, None))
    }

    fn new(config: impl ControllerFactory, opening: &Opening, increase: Increase, avoidance: Option<Growth>) -> Self {
        let epoch = Instant::now();
        Self {
            inner: Arc::new(config).build(epoch + opening.now, opening.mtu as u16),
            epoch,
            increase,
            avoidance,
            max_flight: MaxFlight::new(opening.initial_window()),
            mtu: opening.mtu,
            loss: None,
        }
    }

    /// The sender has asked the receiver for other ACKs than the usual.
    pub(crate) fn on_ack_frequency(&mut self, threshold: u64, max_delay: Duration) {
        self.inner.on_ack_frequency_update(threshold, max_delay);
    }

    /// The bytes and the application-limited flag to show the algorithm for an acknowledged packet.
    fn credit(&self, bytes: u64, idle: bool) -> (u64, bool) {
        match self.increase {
            Increase::Stack => (bytes, idle),
            Increase::Unconstrained => (bytes, false),
            Increase::RateLimited => {
                let Some(growth) = self.growth() else { return (bytes, idle) };
                let room = self.max_flight.limit(growth).saturating_sub(self.window());
                // Slow start adds the bytes acknowledged. Avoidance adds a whole packet at a time.
                if growth == Growth::SlowStart { (bytes.min(room), false) } else { (bytes, room < self.mtu) }
            }
        }
    }

    /// Makes calls that may reduce the window, and after which `flight` bytes are in flight.
    fn reducing(&mut self, flight: u64, calls: impl FnOnce(&mut dyn congestion::Controller)) {
        let before = self.window();
        calls(&mut *self.inner);
        if self.window() < before {
            self.max_flight.on_cwnd_reduced();
        }
        self.max_flight.on_flight_size(flight);
    }

    fn pass_on(&mut self, loss: &Loss) {
        let now = self.epoch + loss.now;
        let sent = self.epoch + loss.sent_at;
        self.reducing(loss.flight, |inner| {
            for packet in &loss.packets {
                inner.on_packet_lost(packet.bytes as u16, packet.number, now);
            }
            inner.on_congestion_event(now, sent, loss.persistent, false, loss.bytes, loss.number);
        });
    }

    pub(crate) fn on_sent(&mut self, sent: &Sent) {
        self.inner.on_packet_sent(self.epoch + sent.now, sent.bytes as u16, sent.number);
        self.max_flight.on_flight_size(sent.flight);
    }

    pub(crate) fn on_blocked(&mut self) {
        // A window with no room for another packet is full.
        self.max_flight.on_flight_size(self.window());
        self.inner.on_cwnd_limited();
    }

    pub(crate) fn on_ack(&mut self, ack: &Ack, details: AckDetails) {
        let AckDetails { rtt: Some(rtt), idle, flight_after, largest_acked } = details else { return };
        let now = self.epoch + ack.now;
        for packet in &ack.packets {
            let (bytes, idle) = self.credit(packet.bytes, idle);
            self.inner.on_ack(now, self.epoch + packet.sent_at, bytes, packet.number, idle, &rtt);
        }
        self.inner.on_end_acks(now, flight_after, idle, largest_acked);
        let mut flight = flight_after;
        if let Some(loss) = self.loss.take() {
            self.pass_on(&loss);
            flight = loss.flight;
        }
        if ack.ce_packets > 0 {
            let sent = self.epoch + ack.sent_at;
            self.reducing(flight, |inner| inner.on_congestion_event(now, sent, false, true, 0, ack.number));
        }
    }

    pub(crate) fn on_loss(&mut self, loss: &Loss) {
        if loss.with_ack { self.loss = Some(loss.clone()) } else { self.pass_on(loss) }
    }

    pub(crate) fn on_spurious_loss(&mut self, spurious: &SpuriousLoss) {
        if spurious.all {
            self.inner.on_spurious_congestion_event();
        }
    }

    pub(crate) fn window(&self) -> u64 {
        self.inner.window()
    }

    pub(crate) fn pacing_rate(&self) -> Option<f64> {
        self.inner.metrics().pacing_rate.map(|rate| rate as f64)
    }

    pub(crate) fn quantum(&self) -> Option<u64> {
        self.inner.metrics().send_quantum
    }

    pub(crate) fn state(&self) -> Option<&'static str> {
        self.growth().map(|growth| if growth == Growth::SlowStart { "slow_start" } else { "congestion_avoidance" })
    }

    pub(crate) fn values(&self) -> Vec<(&'static str, f64)> {
        let metrics = self.inner.metrics();
        let mut values = Vec::new();
        if let Some(ssthresh) = metrics.ssthresh
            && ssthresh < u64::MAX
        {
            values.push(("ssthresh_bytes", ssthresh as f64));
        }
        if let Some(bandwidth) = metrics.bandwidth_estimate {
            values.push(("bandwidth_mbps", bandwidth as f64 / 1e6));
        }
        values
    }

    pub(crate) fn growth(&self) -> Option<Growth> {
        let avoidance = self.avoidance?;
        let in_slow_start = self.inner.metrics().ssthresh.is_some_and(|ssthresh| self.window() < ssthresh);
        Some(if in_slow_start { Growth::SlowStart } else { avoidance })
    }
}
