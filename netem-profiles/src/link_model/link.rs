//! One direction of a link: a queue, a shaper and a wire.

use std::time::Duration;

use super::counters::Counters;
use super::egress::{Copier, Egress};
use super::packet::{Ecn, Packet, Waiting};
use super::queue;
use super::queue::backlog::Backlog;
use super::queue::discipline::{Context, Queue};
use super::random::Random;
use super::shaper::Shaper;
use super::wire::Wire;
use crate::link::direction::{Direction, Phase};
use crate::link::impairments::Impairments;
use crate::link::jitter::Jitter;
use crate::seeds::stream;

/// Hears how long each packet waited.
pub trait Observer {
    /// A packet left the queue after `delay`. `l4s` tells whether it came with ECT(1) or CE.
    fn waited(&mut self, delay: Duration, l4s: bool);

    /// On a wire whose jitter has a mean of zero, a packet will take `actual` where the delay was set to `nominal`.
    fn jittered(&mut self, _nominal: Duration, _actual: Duration) {}
}

impl Observer for Vec<Duration> {
    fn waited(&mut self, delay: Duration, _: bool) {
        self.push(delay);
    }
}

/// One direction of a link.
///
/// The link does its work late but exactly: each call replays, at their own times, the departures
/// that fell due since the last. So its owner needs to wake only when a packet leaves the far end.
pub struct Link<T, O> {
    spec: Direction,
    least_delay: Duration,
    queue: Box<dyn Queue<T>>,
    shaper: Shaper,
    wire: Wire<T>,
    /// Present only if packets are aggregated, duplicated, corrupted or held back.
    egress: Option<Egress<T>>,
    sending: Option<Waiting<T>>,
    /// When the packet being sent is done; or else when the next can start; or else never.
    next_step: Duration,
    /// When the buffer may next change its size.
    next_resize: Duration,
    clock: Duration,
    counters: Counters,
    /// For the queue.
    random: Random,
    pub observer: O,
}

impl<T: 'static, O: Observer> Link<T, O> {
    /// An empty link that behaves as `spec` says.
    ///
    /// `None` if the model lacks the link's queue, or if the link duplicates packets, which takes [`Self::cloning`].
    pub fn new(spec: &Direction, seed: u64, observer: O) -> Option<Self> {
        Self::with_copier(spec, seed, observer, None)
    }

    /// Like [`Self::new`], but the link may duplicate packets, since the payload can be cloned.
    pub fn cloning(spec: &Direction, seed: u64, observer: O) -> Option<Self>
    where
        T: Clone,
    {
        Self::with_copier(spec, seed, observer, Some(Packet::clone))
    }

    pub(super) fn with_copier(spec: &Direction, seed: u64, observer: O, copy: Option<Copier<T>>) -> Option<Self> {
        // Every field is named, so that a new one does not compile until the model has it or refuses it.
        let Direction {
            phases,
            aggregation,
            mishaps,
            reorder: _,
            period: _,
            trace: _,
            queue: _,
            overhead: _,
            mtu: _,
            varying: _,
            burst: _,
            framing: _,
            ce_selector: _,
        } = spec;
        let Impairments { duplicate, bleach: _, drop: _, corrupt: _, hold: _, loses_before_queue: _ } = mishaps;
        if *duplicate > 0.0 && copy.is_none() {
            return None;
        }
        let Phase { buffer, at: _, rate: _, delay: _, loss: _, jitter: _ } = phases[0];
        let mut random = stream(seed, "queue");
        let resizes = spec.varying.has_buffer() || phases.iter().any(|phase| phase.buffer != buffer);
        let egress = if aggregation.is_some() || mishaps.follow_the_wire() {
            Some(Egress::new(mishaps.clone(), copy, seed))
        } else {
            None
        };
        Some(Self {
            spec: spec.clone(),
            least_delay: spec.least_delay(),
            wire: Wire::new(spec, seed),
            egress,
            queue: queue::build(spec.queue, spec, &mut random)?,
            shaper: Shaper::new(spec),
            sending: None,
            next_step: Duration::MAX,
            next_resize: if resizes { spec.buffer_at(Duration::ZERO).1 } else { Duration::MAX },
            clock: Duration::ZERO,
            counters: Counters::default(),
            random,
            observer,
        })
    }

    /// Offers a packet. A time before that of an earlier call counts as that time.
    pub fn send(&mut self, now: Duration, mut packet: Packet<T>) {
        self.advance(now);
        if self.spec.mishaps.bleach {
            packet.ecn = Ecn::NotEct;
        }
        let now = self.clock;
        if self.spec.mishaps.loses_before_queue && self.wire.loses(self.spec.conditions(now).loss) {
            self.counters.losses += 1;
            return;
        }
        let waiting = Waiting { bytes: self.spec.charge(packet.length), since: now, l4s: packet.ecn.is_l4s(), packet };
        let limit = self.spec.buffer_at(now).0;
        self.queue.enqueue(
            waiting,
            &mut Context {
                now,
                limit,
                full_packet: self.spec.full_packet().into(),
                counters: &mut self.counters,
                random: &mut self.random,
            },
        );
        if self.sending.is_none() {
            self.next_step = self.shaper.ready(&self.spec, now);
            self.advance(now);
        }
    }

    /// No packet leaves the far end before this time. One may not leave at it, either.
    pub fn next_exit(&self) -> Duration {
        let held = self.egress.as_ref().map_or(Duration::MAX, Egress::next_arrival);
        held.min(self.wire.next_arrival()).min(self.next_step.saturating_add(self.least_delay))
    }

    /// The next packet to have reached the far end by `now`, and when it did.
    pub fn receive(&mut self, now: Duration) -> Option<(Duration, Packet<T>)> {
        self.advance(now);
        self.drain_wire(now);
        match &mut self.egress {
            Some(egress) => egress.arrive(now),
            None => self.wire.arrive(now),
        }
    }

    fn drain_wire(&mut self, now: Duration) {
        if let Some(egress) = &mut self.egress {
            while let Some((at, packet)) = self.wire.arrive(now) {
                egress.take(at, packet);
            }
        }
    }

    /// Brings the queue and the counters up to `now`.
    pub fn advance(&mut self, now: Duration) {
        self.clock = self.clock.max(now);
        loop {
            let next = self.next_step.min(self.next_resize);
            if next > now || next == Duration::MAX {
                return;
            }
            if next == self.next_resize {
                self.resize(next, now);
            } else {
                self.step(next);
            }
        }
    }

    /// Gives the queue the buffer size in force at `now`, while the link is being brought up to `until`.
    fn resize(&mut self, now: Duration, until: Duration) {
        let (limit, end) = self.spec.buffer_at(now);
        self.queue.resize(&mut Context {
            now,
            limit,
            full_packet: self.spec.full_packet().into(),
            counters: &mut self.counters,
            random: &mut self.random,
        });
        // Nothing enters an empty queue before `until`, so it can skip the changes in between.
        let skip = self.queue.backlog().packets == 0;
        self.next_resize = if skip { self.spec.buffer_at(until).1 } else { end };
    }

    /// Puts a packet that has left the shaper on the wire.
    fn launch(&mut self, now: Duration, sent: Waiting<T>, phase: &Phase) {
        self.drain_wire(now);
        self.counters.sent_bytes += u64::from(sent.bytes);
        let Some(due) = self.wire.launch(now, sent.packet, phase) else {
            self.counters.losses += 1;
            return;
        };
        if matches!(phase.jitter, Jitter::Uniform(_) | Jitter::Normal(_)) && !self.spec.holds_packets() {
            self.observer.jittered(phase.delay, due - now);
        }
    }

    /// Finishes the packet being sent, if any, and starts the next if the shaper is ready.
    fn step(&mut self, now: Duration) {
        let phase = &self.spec.conditions(now);
        if let Some(sent) = self.sending.take() {
            self.launch(now, sent, phase);
            self.next_step = self.shaper.ready(&self.spec, now);
            if self.next_step > now {
                return;
            }
        }
        self.sending = self.queue.dequeue(&mut Context {
            now,
            limit: phase.buffer,
            full_packet: self.spec.full_packet().into(),
            counters: &mut self.counters,
            random: &mut self.random,
        });
        self.next_step = match &self.sending {
            Some(next) => {
                self.observer.waited(now - next.since, next.l4s);
                self.shaper.send(&self.spec, now, next.bytes)
            }
            None => Duration::MAX,
        };
    }

    pub fn counters(&self) -> Counters {
        self.counters
    }

    pub fn backlog(&self) -> Backlog {
        self.queue.backlog()
    }
}
