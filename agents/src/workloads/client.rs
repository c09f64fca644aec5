//! A receiver that makes one request after another on one connection, over TCP or QUIC. Nothing here does I/O.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

use crate::measuring::measurements::Measurements;

/// Decides when to ask and for how much. It has at most one request under way.
pub trait Client: Send + Sync + UnwindSafe + RefUnwindSafe {
    /// When the next request is due. It is [`Duration::MAX`] while one is under way.
    fn next_due(&self) -> Duration;

    /// Makes the request that is due, and returns the bytes that it asks for.
    fn request(&mut self, now: Duration) -> u64;

    /// The last byte of the response has arrived.
    fn on_response(&mut self, now: Duration, measured: &mut Measurements);

    /// The flow has ended.
    fn stop(&mut self, now: Duration, measured: &mut Measurements);
}
