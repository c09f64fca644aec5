//! One connection at one end: noq's state, the application on it, and their timers.

use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use noq_proto::{ConnectionError, ConnectionEvent, ConnectionHandle, Endpoint, Event, PathId, Transmit};

use super::controller::Control;
use crate::Gauge;

pub type Quic = noq_proto::Connection;

/// What one end of a connection does with it.
pub trait Application: Send {
    fn on_event(&mut self, now: Duration, event: Event, quic: &mut Quic, gauge: &mut Gauge) -> Result<()>;

    /// Writes what is due, and returns when to be called again at the latest.
    fn poll(&mut self, _now: Duration, _quic: &mut Quic, _gauge: &mut Gauge) -> Result<Duration> {
        Ok(Duration::MAX)
    }

    /// Whether the connection has served its purpose and should close.
    fn is_done(&self) -> bool {
        false
    }

    /// The flow has ended before the application did.
    fn abandon(&mut self, _now: Duration, _gauge: &mut Gauge) {}
}

pub struct Connection {
    quic: Quic,
    /// Only the sender has one.
    pub control: Option<Control>,
    application: Box<dyn Application>,
    epoch: Instant,
    /// Zero while there may be something to send.
    deadline: Duration,
}

impl Connection {
    pub fn new(quic: Quic, control: Option<Control>, application: Box<dyn Application>, epoch: Instant) -> Self {
        Self { quic, control, application, epoch, deadline: Duration::ZERO }
    }

    pub fn deadline(&self) -> Duration {
        self.deadline
    }

    pub fn handle_event(&mut self, now: Duration, event: ConnectionEvent, gauge: &mut Gauge) -> Result<()> {
        self.quic.handle_event(event);
        self.deadline = Duration::ZERO;
        self.digest(now, gauge)
    }

    /// Hands what noq has just learned to the controller and the application.
    fn digest(&mut self, now: Duration, gauge: &mut Gauge) -> Result<()> {
        if let Some(control) = &self.control {
            control.digest(now, self.quic.rtt(PathId::ZERO).unwrap_or_default(), gauge);
        }
        while let Some(event) = self.quic.poll() {
            match (event, &self.control) {
                (
                    Event::ConnectionLost { reason: ConnectionError::ApplicationClosed(_) | ConnectionError::Reset },
                    _,
                ) => {}
                (Event::ConnectionLost { reason }, _) => bail!("the QUIC connection failed: {reason}"),
                (Event::Connected, Some(control)) => control.on_established(),
                (event, _) => self.application.on_event(now, event, &mut self.quic, gauge)?,
            }
        }
        if self.application.is_done() && !self.quic.is_closed() {
            self.quic.close(self.epoch + now, 0u8.into(), bytes::Bytes::new());
        }
        Ok(())
    }

    pub fn poll_transmit(
        &mut self,
        now: Duration,
        max_segments: usize,
        buffer: &mut Vec<u8>,
        gauge: &mut Gauge,
    ) -> Result<Option<Transmit>> {
        let instant = self.epoch + now;
        if self.quic.poll_timeout().is_some_and(|timeout| timeout <= instant) {
            self.quic.handle_timeout(instant);
            self.digest(now, gauge)?;
        }
        let application =
            if self.quic.is_closed() { Duration::MAX } else { self.application.poll(now, &mut self.quic, gauge)? };
        if let Some(control) = &self.control {
            control.before_send(now);
        }
        let sent =
            self.quic.poll_transmit(instant, NonZeroUsize::new(max_segments).unwrap_or(NonZeroUsize::MIN), buffer);
        self.deadline = match sent {
            Some(_) => Duration::ZERO,
            None => {
                let timer = self.quic.poll_timeout().map_or(Duration::MAX, |timeout| timeout - self.epoch);
                let pacer = self.control.as_ref().map_or(Duration::MAX, Control::wake_at);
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
            }
        }
        self.quic.is_drained()
    }

    pub fn observe(&self, gauge: &mut Gauge) {
        if let Some(control) = &self.control {
            control.observe(gauge);
        }
    }

    pub fn abandon(mut self, now: Duration, gauge: &mut Gauge) {
        if !self.application.is_done() {
            self.application.abandon(now, gauge);
        }
    }
}
