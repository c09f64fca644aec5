//! What each kind of link must do.

use agents::drivers::Namespace;
use anyhow::Result;

use super::session::Session;
use crate::meter::LinkOutcome;

/// A kind of link.
pub trait LinkDriver: Send {
    /// The namespaces that the links have made, apart from those of the hosts.
    fn namespaces(&self) -> Vec<Namespace>;

    /// Carries packets until the trial is over, in a thread of its own.
    fn run(&mut self, session: &mut Session<'_>) -> Result<LinkOutcome>;
}
