//! What the live engine needs of a flow.

use std::time::Duration;

use anyhow::Result;

use super::clock::Clock;
use crate::measuring::measurements::Measurements;

/// A flow in real time. No call blocks, or does more than a bounded amount of work.
pub trait Agent: Send {
    /// The descriptor with this key is ready.
    fn on_ready(&mut self, clock: Clock, key: u32) -> Result<()>;

    /// The deadline has come.
    fn on_deadline(&mut self, clock: Clock) -> Result<()>;

    /// [`Duration::MAX`] for never.
    fn deadline(&self) -> Duration;

    fn is_finished(&self) -> bool;

    /// The measurements so far, with their samples in [`Measurements::samples`].
    fn measure(&mut self) -> &mut Measurements {
        self.gauge()
    }

    /// The measurements so far, with their samples in [`Measurements::events`] and [`Measurements::points`].
    fn gauge(&mut self) -> &mut Measurements;

    /// Ends the flow and closes its sockets. Only measuring and [`Self::close`] follow.
    fn stop(&mut self, now: Duration) -> Result<()>;

    /// Waits for what [`Self::stop`] left ending. It may block, so it comes after the trial.
    fn close(&mut self) {}
}
