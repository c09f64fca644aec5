//! What runs on a connection.

use std::time::Duration;

use anyhow::Result;
use noq_proto::Event;

use crate::measuring::measurements::Measurements;

pub type Quic = noq_proto::Connection;

/// How far a sender has come. A receiver's is all zeros.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    /// The bytes in flight.
    pub flight: u64,
    /// All the bytes sent since the handshake.
    pub sent: u64,
    /// The bytes a second that congestion control offers an application that [`Application::follows_rate`].
    /// `None` until the handshake is over.
    pub media_rate: Option<f64>,
}

/// What one end of a connection does with it.
pub trait Application: Send {
    fn on_event(&mut self, now: Duration, event: Event, quic: &mut Quic, measured: &mut Measurements) -> Result<()>;

    /// Writes what is due, and returns when to be called again at the latest.
    fn poll(
        &mut self,
        _now: Duration,
        _quic: &mut Quic,
        _progress: Progress,
        _measured: &mut Measurements,
    ) -> Result<Duration> {
        Ok(Duration::MAX)
    }

    /// Whether a sender adapts to [`Progress::media_rate`].
    fn follows_rate(&self) -> bool {
        false
    }

    /// Whether a sender is sure to have data waiting, once its stream has been sent up to `offset`.
    fn has_more_than(&self, _offset: u64) -> bool {
        false
    }

    /// Whether a sender has data that its stream would not take, as when the receiver's window is full.
    fn is_waiting_to_write(&self) -> bool {
        false
    }

    /// Whether a receiver is sure to have only ACKs to send.
    fn only_acknowledges(&self) -> bool {
        false
    }

    /// Whether the connection has served its purpose and should close.
    fn is_done(&self) -> bool {
        false
    }

    /// The flow has ended before the application did.
    fn abandon(&mut self, _now: Duration, _measured: &mut Measurements) {}
}
