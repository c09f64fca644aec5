//! One connection at one end: noq's state, the application on it, and their timers.
//!
//! Asking noq for a packet is dear, and more than half of the time it has none. So in the steady
//! state of a download it is not asked when that is known. A debug build asks anyway, and checks.

use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use noq_proto::{ConnectionError, ConnectionEvent, ConnectionHandle, Endpoint, Event, PathId, Transmit};

use super::application::{Application, Progress, Quic};
use super::congestion::Congestion;
use super::sparse_acks::SparseAcks;
use crate::measuring::Measurements;
use crate::transports::ecn;

/// How long noq holds back the ACK of a lone packet.
const MAX_ACK_DELAY: Duration = Duration::from_millis(25);
/// A packet that is shorter than this was not cut short for want of room.
const SHORT_PACKET: usize = 200;

pub struct Connection {
    quic: Quic,
    /// Only the sender has one.
    congestion: Option<Congestion>,
    application: Box<dyn Application>,
    /// What the application has said, kept to save a call for each packet.
    follows_rate: bool,
    epoch: Instant,
    /// Zero while there may be something to send.
    deadline: Duration,
    /// noq's next timer.
    timer: Option<Instant>,
    /// Whether noq has nothing to send, but for data that congestion control holds back.
    settled: bool,
    sparse_acks: SparseAcks,
}

impl Connection {
    pub fn new(quic: Quic, congestion: Option<Congestion>, application: Box<dyn Application>, epoch: Instant) -> Self {
        Self {
            quic,
            congestion,
            follows_rate: application.follows_rate(),
            application,
            epoch,
            deadline: Duration::ZERO,
            timer: None,
            settled: false,
            sparse_acks: SparseAcks::default(),
        }
    }

    pub fn deadline(&self) -> Duration {
        self.deadline
    }

    /// A packet is arriving at a receiver that acknowledges seldom.
    pub fn hold_ack(&mut self, now: Duration) {
        self.sparse_acks.on_packet(now, || self.quic.rtt(PathId::ZERO).unwrap_or_default());
    }

    pub fn handle_event(&mut self, now: Duration, event: ConnectionEvent, measured: &mut Measurements) -> Result<()> {
        self.quic.handle_event(event);
        self.deadline = Duration::ZERO;
        let timer_before = self.timer;
        self.digest(now, measured)?;
        self.settled &= match &self.congestion {
            Some(congestion) => congestion.heard_only_acks(),
            // noq sets this timer only for a packet whose ACK can wait.
            None => timer_before.is_none() && self.timer == Some(self.epoch + now + MAX_ACK_DELAY),
        };
        Ok(())
    }

    fn has_nothing_to_send(&self) -> bool {
        if !self.settled || self.quic.is_closed() {
            return false;
        }
        match &self.congestion {
            Some(congestion) => congestion.is_closed() && self.application.has_more_than(congestion.stream_offset()),
            None => self.application.only_acknowledges(),
        }
    }

    /// Hands what noq has just learned to the controller and the application.
    fn digest(&mut self, now: Duration, measured: &mut Measurements) -> Result<()> {
        if let Some(congestion) = &mut self.congestion {
            congestion.digest(now, self.quic.rtt(PathId::ZERO).unwrap_or_default(), measured)?;
        }
        while let Some(event) = self.quic.poll() {
            match (event, &mut self.congestion) {
                (
                    Event::ConnectionLost { reason: ConnectionError::ApplicationClosed(_) | ConnectionError::Reset },
                    _,
                ) => {}
                (Event::ConnectionLost { reason }, _) => bail!("the QUIC connection failed: {reason}"),
                (Event::Connected, Some(congestion)) => congestion.on_established(now),
                (event, _) => self.application.on_event(now, event, &mut self.quic, measured)?,
            }
        }
        if self.application.is_done() && !self.quic.is_closed() {
            self.quic.close(self.epoch + now, 0u8.into(), bytes::Bytes::new());
        }
        self.timer = self.quic.poll_timeout();
        Ok(())
    }

    fn progress(&self, now: Duration) -> Result<Progress> {
        let Some(congestion) = &self.congestion else { return Ok(Progress::default()) };
        let mut progress = congestion.progress();
        if self.follows_rate {
            progress.media_rate = congestion.media_rate(now)?;
        }
        Ok(progress)
    }

    pub fn poll_transmit(
        &mut self,
        now: Duration,
        max_segments: usize,
        buffer: &mut Vec<u8>,
        measured: &mut Measurements,
    ) -> Result<Option<Transmit>> {
        if let Some(until) = self.sparse_acks.silent_until(now)
            && !self.quic.is_closed()
            && self.application.only_acknowledges()
        {
            self.deadline = until;
            return Ok(None);
        }
        let instant = self.epoch + now;
        let timed_out = self.timer.is_some_and(|timeout| timeout <= instant);
        if timed_out {
            self.settled = false;
            self.quic.handle_timeout(instant);
            if let Some(congestion) = &mut self.congestion {
                congestion.on_timer();
            }
            self.digest(now, measured)?;
        }
        let progress = self.progress(now)?;
        let application = if self.quic.is_closed() {
            Duration::MAX
        } else {
            self.application.poll(now, &mut self.quic, progress, measured)?
        };
        if let Some(congestion) = &mut self.congestion {
            congestion.before_send(now)?;
        }
        let known = self.has_nothing_to_send();
        let mut sent = None;
        if !known || cfg!(debug_assertions) {
            // In a batch, noq cuts each datagram to the size of the first. If that is a short probe, an ACK does not
            // fit, and noq fills the whole batch with padding. So a receiver sends one datagram at a time.
            let segments = if self.congestion.is_some() { max_segments } else { 1 };
            sent = self.quic.poll_transmit(instant, NonZeroUsize::new(segments).unwrap_or(NonZeroUsize::MIN), buffer);
            let timer_before = std::mem::replace(&mut self.timer, self.quic.poll_timeout());
            debug_assert!(!known || (sent.is_none() && self.timer == timer_before), "noq had something to do");
        }
        self.settled = match (&mut self.congestion, &sent) {
            (Some(congestion), _) => {
                let blocked = congestion.after_send(now, sent.is_some(), known, measured);
                if sent.is_none() && !blocked && !self.application.is_waiting_to_write() {
                    congestion.on_out_of_data();
                }
                if sent.is_some() { self.settled } else { blocked }
            }
            // After a timeout there may be a second probe.
            (None, Some(sent)) => sent.size < SHORT_PACKET && self.timer.is_none() && !timed_out,
            (None, None) => true,
        };
        self.deadline = match sent {
            Some(_) => Duration::ZERO,
            None => {
                let timer = self.timer.map_or(Duration::MAX, |timeout| timeout - self.epoch);
                let pacer = self.congestion.as_ref().map_or(Duration::MAX, Congestion::wake_at);
                // noq's pacer can ask for a wait that rounds to nothing, which would stop virtual time.
                timer.min(pacer).min(application).max(now + Duration::from_nanos(100))
            }
        };
        Ok(sent)
    }

    /// Passes messages between the connection and its endpoint, and says whether it is gone.
    pub fn serve_endpoint(&mut self, endpoint: &mut Endpoint, handle: ConnectionHandle) -> bool {
        while let Some(event) = self.quic.poll_endpoint_events() {
            if let Some(answer) = endpoint.handle_event(handle, event) {
                self.quic.handle_event(answer);
                self.timer = self.quic.poll_timeout();
                self.settled = false;
            }
        }
        self.quic.is_drained()
    }

    /// ACKs are not congestion controlled, so only the sender uses ECN.
    pub fn codepoint(&self, sent: &Transmit) -> u8 {
        self.congestion.as_ref().map_or(ecn::NOT_ECT, |congestion| congestion.codepoint(sent.ecn.is_some()))
    }

    pub fn report(&self, measured: &mut Measurements) {
        if let Some(congestion) = &self.congestion {
            congestion.report(measured);
        }
    }

    pub fn abandon(mut self, now: Duration, measured: &mut Measurements) {
        if !self.application.is_done() {
            self.application.abandon(now, measured);
        }
    }
}
