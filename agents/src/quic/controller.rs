//! The seam between noq and a congestion controller.
//!
//! noq owns its controller and offers no way to reach it, so it gets a handle on state that the
//! driver shares. The same seam measures every algorithm alike.

use std::any::Any;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use c4::rate_limited::Growth;
use noq_proto::RttEstimator;
use noq_proto::congestion::{Controller, ControllerFactory, ControllerMetrics};

use super::Spec;
use super::ledger::Entry;
use crate::conformance::Conformance;
use crate::gauge::RTT_INTERVAL;
use crate::{Event, Gauge};

/// One call from noq about a packet or an ACK.
#[derive(Clone, Copy, Debug)]
pub enum Call<'a> {
    PacketSent { now: Instant, bytes: u16, number: u64 },
    BatchSent { now: Instant, bytes: u64, number: u64 },
    Blocked,
    Acked { now: Instant, sent: Instant, bytes: u64, number: u64, app_limited: bool, rtt: &'a RttEstimator },
    EndAcks { now: Instant, in_flight: u64, app_limited: bool, largest: Option<u64> },
    Lost { now: Instant, bytes: u16, number: u64 },
    Congestion { now: Instant, sent: Instant, persistent: bool, ecn: bool, bytes: u64, number: u64 },
    Spurious,
    AckFrequency { threshold: u64, max_delay: Duration },
}

/// A congestion controller. To add one, implement this and name it in `Configs::for_sender`.
pub trait Sending: Send + 'static {
    /// `flight` is the bytes in flight after the call.
    fn handle(&mut self, call: Call<'_>, flight: u64);

    fn cwnd(&self) -> u64;

    /// The window that noq obeys. An algorithm that paces for itself closes it between packets.
    fn open_window(&self) -> u64 {
        self.cwnd()
    }

    fn metrics(&self) -> ControllerMetrics;

    /// How the window grows now, if it does in a way that the rate-limited increase rule covers.
    fn growth(&self) -> Option<Growth>;

    /// From here on, packets carry application data.
    fn on_established(&mut self) {}

    /// noq has finished with a datagram or a timer.
    fn digest(&mut self, _now: Duration, _smoothed_rtt: Duration, _gauge: &mut Gauge) {}

    /// noq is about to be asked for packets.
    fn before_send(&mut self, _now: Duration) {}

    /// When pacing will let a waiting packet go.
    fn wake_at(&self) -> Duration {
        Duration::MAX
    }

    fn observe(&self, gauge: &mut Gauge) {
        gauge.pacing_rate = self.metrics().pacing_rate.map(|rate| rate as f64);
    }
}

struct State<S: ?Sized> {
    flight: u64,
    sent_bytes: u64,
    /// Since the last digest.
    least_rtt: Option<Duration>,
    lost_packets: u64,
    ce_marks: u64,
    /// Since they were last taken.
    entries: Vec<Entry>,
    next_rtt_sample: Duration,
    conformance: Option<Conformance>,
    algorithm: S,
}

/// A handle on one connection's controller.
#[derive(Clone)]
pub struct Control(Arc<Mutex<State<dyn Sending>>>);

impl Control {
    pub fn new(algorithm: impl Sending, spec: &Spec) -> Self {
        let conformance = spec.watch_window.then(|| Conformance::new(algorithm.cwnd(), spec.mtu.into()));
        Self(Arc::new(Mutex::new(State {
            flight: 0,
            sent_bytes: 0,
            least_rtt: None,
            lost_packets: 0,
            ce_marks: 0,
            entries: Vec::new(),
            next_rtt_sample: Duration::ZERO,
            conformance,
            algorithm,
        })))
    }

    fn state(&self) -> MutexGuard<'_, State<dyn Sending>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn handle(&self, call: Call<'_>) {
        let state = &mut *self.state();
        match call {
            Call::PacketSent { bytes, number, .. } => {
                state.entries.push(Entry::Sent(number));
                state.flight += u64::from(bytes);
                state.sent_bytes += u64::from(bytes);
            }
            Call::Acked { now, sent, number, .. } => {
                state.entries.push(Entry::Acked(number));
                state.least_rtt = Some(state.least_rtt.unwrap_or(Duration::MAX).min(now - sent))
            }
            Call::EndAcks { in_flight, .. } => state.flight = in_flight,
            // A packet of no size carried only an ACK.
            Call::Lost { bytes, number, .. } => {
                state.entries.extend((bytes > 0).then_some(Entry::Lost(number)));
                state.flight = state.flight.saturating_sub(bytes.into());
                state.lost_packets += u64::from(bytes > 0);
            }
            // The receiver acknowledges each CE packet at once, so one event is one mark.
            Call::Congestion { ecn, .. } => state.ce_marks += u64::from(ecn),
            _ => {}
        }
        state.algorithm.handle(call, state.flight);
        if let Some(conformance) = &mut state.conformance {
            conformance.observe(state.flight, state.algorithm.cwnd(), state.algorithm.growth());
        }
    }

    pub fn digest(&self, now: Duration, smoothed_rtt: Duration, gauge: &mut Gauge) {
        let state = &mut *self.state();
        state.algorithm.digest(now, smoothed_rtt, gauge);
        if let Some(rtt) = state.least_rtt.take() {
            gauge.note_min_rtt(rtt);
            if now >= state.next_rtt_sample {
                state.next_rtt_sample = (state.next_rtt_sample + RTT_INTERVAL).max(now);
                gauge.events.push(Event::Rtt(smoothed_rtt));
            }
        }
        gauge.lost_packets = gauge.lost_packets.map(|total| total + std::mem::take(&mut state.lost_packets));
        gauge.ce_marks = gauge.ce_marks.map(|total| total + std::mem::take(&mut state.ce_marks));
    }

    /// Hands over what has become of packets since the last call.
    pub fn take_entries(&self, take: impl FnOnce(&[Entry])) {
        let entries = &mut self.state().entries;
        take(entries);
        entries.clear();
    }

    pub fn on_established(&self) {
        self.state().algorithm.on_established();
    }

    pub fn before_send(&self, now: Duration) {
        self.state().algorithm.before_send(now);
    }

    pub fn wake_at(&self) -> Duration {
        self.state().algorithm.wake_at()
    }

    /// The bytes in flight, and all bytes sent so far.
    pub fn progress(&self) -> (u64, u64) {
        let state = self.state();
        (state.flight, state.sent_bytes)
    }

    pub fn observe(&self, gauge: &mut Gauge) {
        let state = self.state();
        (gauge.cwnd, gauge.flight) = (Some(state.algorithm.cwnd()), Some(state.flight));
        state.algorithm.observe(gauge);
        if let Some(conformance) = &state.conformance {
            conformance.report(gauge);
        }
    }
}

impl fmt::Debug for Control {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Control").finish_non_exhaustive()
    }
}

impl ControllerFactory for Control {
    fn build(self: Arc<Self>, _: Instant, _: u16) -> Box<dyn Controller> {
        self.clone_box()
    }
}

impl Controller for Control {
    fn on_sent(&mut self, now: Instant, bytes: u64, number: u64) {
        self.handle(Call::BatchSent { now, bytes, number });
    }

    fn on_packet_sent(&mut self, now: Instant, bytes: u16, number: u64) {
        self.handle(Call::PacketSent { now, bytes, number });
    }

    fn on_cwnd_limited(&mut self) {
        self.handle(Call::Blocked);
    }

    fn on_ack(&mut self, now: Instant, sent: Instant, bytes: u64, number: u64, app_limited: bool, rtt: &RttEstimator) {
        self.handle(Call::Acked { now, sent, bytes, number, app_limited, rtt });
    }

    fn on_end_acks(&mut self, now: Instant, in_flight: u64, app_limited: bool, largest: Option<u64>) {
        self.handle(Call::EndAcks { now, in_flight, app_limited, largest });
    }

    fn on_congestion_event(
        &mut self,
        now: Instant,
        sent: Instant,
        persistent: bool,
        ecn: bool,
        bytes: u64,
        number: u64,
    ) {
        self.handle(Call::Congestion { now, sent, persistent, ecn, bytes, number });
    }

    fn on_packet_lost(&mut self, bytes: u16, number: u64, now: Instant) {
        self.handle(Call::Lost { now, bytes, number });
    }

    fn on_spurious_congestion_event(&mut self) {
        self.handle(Call::Spurious);
    }

    fn on_ack_frequency_update(&mut self, threshold: u64, max_delay: Duration) {
        self.handle(Call::AckFrequency { threshold, max_delay });
    }

    /// The MTU is fixed.
    fn on_mtu_update(&mut self, _: u16) {}

    fn window(&self) -> u64 {
        self.state().algorithm.open_window()
    }

    fn metrics(&self) -> ControllerMetrics {
        self.state().algorithm.metrics()
    }

    /// noq copies a controller only when a peer changes address, which none does here.
    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(self.clone())
    }

    fn initial_window(&self) -> u64 {
        self.state().algorithm.cwnd()
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}

/// The receiver's controller. It sends only requests and ACKs, which nothing should delay.
#[derive(Clone, Copy, Debug)]
pub struct Unlimited;

impl ControllerFactory for Unlimited {
    fn build(self: Arc<Self>, _: Instant, _: u16) -> Box<dyn Controller> {
        self.clone_box()
    }
}

impl Controller for Unlimited {
    fn on_congestion_event(&mut self, _: Instant, _: Instant, _: bool, _: bool, _: u64, _: u64) {}

    fn on_mtu_update(&mut self, _: u16) {}

    /// noq does not pace a window above 32 bits.
    fn window(&self) -> u64 {
        1 << 33
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(*self)
    }

    fn initial_window(&self) -> u64 {
        self.window()
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}
