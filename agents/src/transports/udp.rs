//! Numbered datagrams at a constant rate, to load a queue or to probe it. Nothing here does I/O.

use std::time::Duration;

use anyhow::Result;
use bytes::{Buf, BufMut, BytesMut};

use crate::measuring::Measurements;
use crate::measuring::sample::Sample;
use crate::transports::{DatagramFlow, Side, Transmit, ecn};

/// Each datagram starts with its number and the time it was sent.
const HEADER: usize = 16;
/// If the flow is stopped after so long a silence, what has not arrived is lost.
const SILENCE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug)]
pub struct UdpSpec {
    pub start: Duration,
    /// Seconds from one datagram to the next.
    pub interval: f64,
    /// At least 16 bytes.
    pub payload: usize,
    pub ecn: u8,
    /// Rounded up to whole datagrams.
    pub size: Option<u64>,
    /// Whether the receiver sends each datagram's header back, for the sender to time.
    pub echo: bool,
}

/// The numbers that have reached one side, so that a duplicate counts for nothing.
#[derive(Default)]
struct Seen {
    bits: Vec<u64>,
    count: u64,
    /// One more than the highest number.
    expected: u64,
}

impl Seen {
    /// Adds a number, and says whether it is new.
    fn insert(&mut self, number: u64) -> bool {
        let word = (number / 64) as usize;
        let bit = 1 << (number % 64);
        self.bits.resize(self.bits.len().max(word + 1), 0);
        if self.bits[word] & bit != 0 {
            return false;
        }
        self.bits[word] |= bit;
        self.count += 1;
        self.expected = self.expected.max(number + 1);
        true
    }

    /// The numbers below the highest that have not come.
    fn gaps(&self) -> u64 {
        self.expected - self.count
    }
}

pub struct UdpFlow {
    spec: UdpSpec,
    total: u64,
    sent: u64,
    /// By side.
    seen: [Seen; 2],
    /// When a datagram was last sent or received.
    last_active: Duration,
    echoes: Vec<u8>,
    measured: Measurements,
}

impl UdpFlow {
    pub fn new(spec: UdpSpec) -> Self {
        let measured = Measurements {
            lost_packets: Some(0),
            reordered_packets: Some(0),
            ce_marks: (spec.ecn != ecn::NOT_ECT).then_some(0),
            ..Measurements::default()
        };
        Self {
            spec,
            total: spec.size.map_or(u64::MAX, |size| size.div_ceil(spec.payload as u64)),
            sent: 0,
            seen: Default::default(),
            last_active: Duration::ZERO,
            echoes: Vec::new(),
            measured,
        }
    }
}

impl DatagramFlow for UdpFlow {
    fn receive(&mut self, now: Duration, side: Side, codepoint: u8, datagram: BytesMut) -> Result<()> {
        let Some(mut header) = datagram.get(..HEADER) else { return Ok(()) };
        let number = header.get_u64();
        let sent = Duration::from_nanos(header.get_u64());
        let seen = &mut self.seen[side as usize];
        let is_late = number < seen.expected;
        if number >= self.sent || !seen.insert(number) {
            return Ok(());
        }
        let measured = &mut self.measured;
        // A probe counts round trips, as ping does.
        if side == Side::Sender || !self.spec.echo {
            measured.lost_packets = Some(seen.gaps());
        }
        if side == Side::Sender {
            measured.note_min_rtt(now.saturating_sub(sent));
            measured.samples.push(Sample::Rtt { at: now, rtt: now.saturating_sub(sent) });
            return Ok(());
        }
        if self.spec.echo {
            self.echoes.extend(&datagram[..HEADER]);
        }
        self.last_active = now;
        measured.bytes += datagram.len() as u64;
        measured.reordered_packets = measured.reordered_packets.map(|count| count + u64::from(is_late));
        measured.ce_marks = measured.ce_marks.map(|count| count + u64::from(codepoint == ecn::CE));
        measured.completed = (seen.count == self.total).then_some(now);
        Ok(())
    }

    fn poll_transmit(
        &mut self,
        now: Duration,
        side: Side,
        max_segments: usize,
        buffer: &mut Vec<u8>,
    ) -> Result<Option<Transmit>> {
        if side == Side::Receiver {
            buffer.extend(self.echoes.drain(..self.echoes.len().min(max_segments * HEADER)));
            return Ok((!buffer.is_empty()).then_some(Transmit { ecn: self.spec.ecn, segment: HEADER }));
        }
        while buffer.len() < max_segments * self.spec.payload && self.deadline(side) <= now {
            buffer.put_u64(self.sent);
            buffer.put_u64(now.as_nanos() as u64);
            buffer.put_bytes(0, self.spec.payload - HEADER);
            self.sent += 1;
            self.last_active = now;
        }
        Ok((!buffer.is_empty()).then_some(Transmit { ecn: self.spec.ecn, segment: self.spec.payload }))
    }

    fn deadline(&self, side: Side) -> Duration {
        match side {
            Side::Sender if self.sent < self.total => {
                self.spec.start + Duration::from_secs_f64(self.spec.interval * self.sent as f64)
            }
            Side::Receiver if !self.echoes.is_empty() => Duration::ZERO,
            _ => Duration::MAX,
        }
    }

    fn is_finished(&self) -> bool {
        self.measured.completed.is_some()
    }

    fn gauge(&mut self) -> &mut Measurements {
        self.measure().with_events()
    }

    fn measure(&mut self) -> &mut Measurements {
        &mut self.measured
    }

    fn stop(&mut self, now: Duration) {
        let received = self.seen[Side::Receiver as usize].count;
        if self.sent == self.total && received < self.total && now >= self.last_active + SILENCE {
            self.measured.cut_short = Some(self.last_active);
            self.measured.lost_packets = Some(self.total - received);
        }
        self.total = self.sent;
    }
}
