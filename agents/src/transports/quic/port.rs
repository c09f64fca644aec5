//! What noq holds in place of a controller.
//!
//! noq owns its controller and offers no way to reach it. So it gets a port, which shows it the
//! limits that were last set, and keeps what it says until the connection collects that.

use std::any::Any;
use std::fmt;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use noq_proto::RttEstimator;
use noq_proto::congestion::{Controller, ControllerFactory, ControllerMetrics};

use super::frames::{self, AckFrame, EcnCounts, Frame, Space};
use super::qlog::PacketEvent;

/// One thing that noq has said, or that a packet has shown.
pub enum StackEvent {
    Sent {
        bytes: u16,
        number: u64,
        of_handshake: bool,
    },
    /// The packet that is being sent is a probe.
    Probe,
    /// A packet after the handshake that asks for no ACK, of which noq says nothing.
    SentAck {
        number: u64,
    },
    Acked {
        sent: Instant,
        bytes: u64,
        number: u64,
        rtt: RttEstimator,
    },
    EndAcks {
        flight: u64,
        idle: bool,
        largest: Option<u64>,
    },
    Lost {
        bytes: u16,
        number: u64,
    },
    EndLosses {
        sent: Instant,
        persistent: bool,
    },
    NoLossLeft,
    AckFrequency {
        threshold: u64,
        max_delay: Duration,
    },
    AckFrame {
        space: Space,
        largest: u64,
        delay: Duration,
        ecn: Option<EcnCounts>,
    },
    /// Packets that an ACK frame after the handshake covers.
    AckRange {
        low: u64,
        high: u64,
    },
    Packet(Box<PacketEvent>),
}

/// What noq must obey.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub window: u64,
    /// The bytes that our pacer allows. Once they are spent, noq sees a closed window: ACKs and
    /// probes still pass, and it does not take the pause for an idle application.
    pub budget: u64,
    /// For noq's own pacer, in bytes a second.
    pub pacing_rate: Option<u64>,
    pub quantum: Option<u64>,
}

/// One thread uses a port at a time. The atomics and the lock are what noq's traits require.
#[derive(Default)]
struct Shared {
    mtu: u64,
    logs_packets: bool,
    window: AtomicU64,
    budget: AtomicU64,
    /// Zero for none.
    pacing_rate: AtomicU64,
    quantum: AtomicU64,
    /// The lowest packet number whose acknowledgement is to be told of as a [`StackEvent::AckRange`].
    ranges_from: AtomicU64,
    stream_offset: AtomicU64,
    /// Whether the packet that is being sent is of the space after the handshake.
    sending_data: AtomicBool,
    blocked: AtomicBool,
    other_frames: AtomicBool,
    has_events: AtomicBool,
    inbox: Mutex<Inbox>,
}

#[derive(Default)]
struct Inbox {
    events: Vec<StackEvent>,
    /// The start of the highest range in the last ACK frame after the handshake.
    highest_range_start: u64,
    /// The other ranges of that frame, as they were written.
    other_ranges: Vec<u8>,
}

#[derive(Clone)]
pub struct Port(Arc<Shared>);

/// Cheaper than a swap, which would lock the bus.
fn take(flag: &AtomicBool) -> bool {
    let value = flag.load(Relaxed);
    flag.store(false, Relaxed);
    value
}

impl Port {
    pub fn new(mtu: u64, logs_packets: bool) -> Self {
        Self(Arc::new(Shared { mtu, logs_packets, ranges_from: u64::MAX.into(), ..Shared::default() }))
    }

    pub fn set(&self, limits: Limits) {
        self.0.window.store(limits.window, Relaxed);
        self.0.budget.store(limits.budget, Relaxed);
        self.0.pacing_rate.store(limits.pacing_rate.unwrap_or(0), Relaxed);
        self.0.quantum.store(limits.quantum.unwrap_or(0), Relaxed);
    }

    pub fn watch_ranges_from(&self, number: Option<u64>) {
        self.0.ranges_from.store(number.unwrap_or(u64::MAX), Relaxed);
    }

    /// Whether the window has held data back since the last call.
    pub fn take_blocked(&self) -> bool {
        take(&self.0.blocked)
    }

    /// Whether any frame but an ACK has arrived since the last call.
    pub fn take_other_frames(&self) -> bool {
        take(&self.0.other_frames)
    }

    pub fn stream_offset(&self) -> u64 {
        self.0.stream_offset.load(Relaxed)
    }

    /// Whether noq would hold a packet back while `flight` bytes are in flight.
    pub fn is_closed(&self, flight: u64) -> bool {
        flight + self.0.mtu > self.window()
    }

    pub fn has_events(&self) -> bool {
        self.0.has_events.load(Relaxed)
    }

    /// Moves the events to `empty`.
    pub fn collect(&self, empty: &mut Vec<StackEvent>) {
        self.0.has_events.store(false, Relaxed);
        std::mem::swap(empty, &mut self.inbox().events);
    }

    fn inbox(&self) -> MutexGuard<'_, Inbox> {
        self.0.inbox.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn post(&self, event: StackEvent) {
        self.0.has_events.store(true, Relaxed);
        self.inbox().events.push(event);
    }

    /// A packet of `length` bytes is about to be encrypted.
    pub fn sending(&self, first_byte: u8, number: u64, length: usize, payload: &[u8]) {
        let space = Space::of(first_byte);
        self.0.sending_data.store(space == Space::Data, Relaxed);
        if self.0.logs_packets {
            self.post(StackEvent::Packet(PacketEvent::new(true, space, number, length, payload).into()));
        }
        let mut only_acks = space == Space::Data;
        for frame in frames::read(payload) {
            only_acks &= matches!(frame, Frame::Ack(_) | Frame::Other { name: "padding", .. });
            match frame {
                Frame::Stream { offset, length, .. } => {
                    self.0.stream_offset.store(self.stream_offset().max(offset + length), Relaxed);
                }
                // noq does not tell of a probe timeout. On a fixed path, only its probes have this frame.
                Frame::Other { name: "immediate_ack", .. } => self.post(StackEvent::Probe),
                _ => {}
            }
        }
        if only_acks {
            self.post(StackEvent::SentAck { number });
        }
    }

    /// A packet of `length` bytes has been decrypted.
    pub fn received(&self, first_byte: u8, number: u64, length: usize, payload: &[u8]) {
        let space = Space::of(first_byte);
        if self.0.logs_packets {
            self.post(StackEvent::Packet(PacketEvent::new(false, space, number, length, payload).into()));
        }
        for frame in frames::read(payload) {
            match frame {
                Frame::Ack(ack) => self.received_ack(space, &ack),
                _ => self.0.other_frames.store(true, Relaxed),
            }
        }
    }

    fn received_ack(&self, space: Space, ack: &AckFrame<'_>) {
        self.0.has_events.store(true, Relaxed);
        let inbox = &mut *self.inbox();
        inbox.events.push(StackEvent::AckFrame { space, largest: ack.largest, delay: ack.delay, ecn: ack.ecn });

        let (highest_range_start, other_ranges) = ack.gaps();
        let has_same_gaps = highest_range_start == inbox.highest_range_start && other_ranges == inbox.other_ranges;
        if space != Space::Data || has_same_gaps {
            return;
        }
        inbox.highest_range_start = highest_range_start;
        other_ranges.clone_into(&mut inbox.other_ranges);
        let watched_from = self.0.ranges_from.load(Relaxed);
        for range in ack.ranges().take_while(|range| *range.end() >= watched_from) {
            inbox.events.push(StackEvent::AckRange { low: *range.start(), high: *range.end() });
        }
    }
}

impl fmt::Debug for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Port").finish_non_exhaustive()
    }
}

impl ControllerFactory for Port {
    fn build(self: Arc<Self>, _: Instant, _: u16) -> Box<dyn Controller> {
        self.clone_box()
    }
}

impl Controller for Port {
    fn on_packet_sent(&mut self, _: Instant, bytes: u16, number: u64) {
        self.0.budget.store(self.0.budget.load(Relaxed).saturating_sub(bytes.into()), Relaxed);
        self.post(StackEvent::Sent { bytes, number, of_handshake: !self.0.sending_data.load(Relaxed) });
    }

    fn on_cwnd_limited(&mut self) {
        self.0.blocked.store(true, Relaxed);
    }

    fn on_ack(&mut self, _: Instant, sent: Instant, bytes: u64, number: u64, _: bool, rtt: &RttEstimator) {
        self.post(StackEvent::Acked { sent, bytes, number, rtt: *rtt });
    }

    fn on_end_acks(&mut self, _: Instant, flight: u64, idle: bool, largest: Option<u64>) {
        self.post(StackEvent::EndAcks { flight, idle, largest });
    }

    /// noq says that CE was seen, but not how often. The ACK frame says that.
    fn on_congestion_event(&mut self, _: Instant, sent: Instant, persistent: bool, ecn: bool, _: u64, _: u64) {
        if !ecn {
            self.post(StackEvent::EndLosses { sent, persistent });
        }
    }

    /// A packet of no size carried only an ACK.
    fn on_packet_lost(&mut self, bytes: u16, number: u64, _: Instant) {
        if bytes > 0 {
            self.post(StackEvent::Lost { bytes, number });
        }
    }

    fn on_spurious_congestion_event(&mut self) {
        self.post(StackEvent::NoLossLeft);
    }

    fn on_ack_frequency_update(&mut self, threshold: u64, max_delay: Duration) {
        self.post(StackEvent::AckFrequency { threshold, max_delay });
    }

    /// The MTU is fixed.
    fn on_mtu_update(&mut self, _: u16) {}

    fn window(&self) -> u64 {
        if self.0.budget.load(Relaxed) >= self.0.mtu { self.initial_window() } else { 0 }
    }

    fn metrics(&self) -> ControllerMetrics {
        let given = |value: &AtomicU64| Some(value.load(Relaxed)).filter(|&value| value > 0);
        let mut metrics = ControllerMetrics::default();
        metrics.congestion_window = self.initial_window();
        metrics.pacing_rate = given(&self.0.pacing_rate);
        metrics.send_quantum = given(&self.0.quantum);
        metrics
    }

    /// noq copies a controller only when a peer changes address, which none does here.
    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(self.clone())
    }

    fn initial_window(&self) -> u64 {
        self.0.window.load(Relaxed)
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}
