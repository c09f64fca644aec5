//! What the schema asks of the program's QUIC and RTP controllers, which it does not know itself.

use netem_profiles::reader::{Node, Result};

use crate::plan::{QuicCc, Registered};

/// The QUIC and RTP controllers of a program.
pub trait Catalog {
    /// The names that `cc` can have.
    fn names(&self) -> Vec<&str>;

    /// The controller of that name, unless [`QuicCc`] has a variant of its own for it.
    fn find(&self, name: &str) -> Option<Registered>;

    /// Whether the controller of that name carries calls over RTP, and cannot run over QUIC.
    fn is_rtp(&self, _name: &str) -> bool {
        false
    }

    /// Has a controller check a flow's `options`, a table, for packets of `mtu` bytes. Says whether
    /// it can use ECN.
    fn check(&self, cc: QuicCc, options: &Node, mtu: u64) -> Result<bool>;

    /// The value that a controller's option has when it is not set, as `--set` would take it.
    fn option_default(&self, _cc: QuicCc, _option: &str) -> Option<String> {
        None
    }
}

/// The names that the built-in experiments use, for a caller that has no controllers to ask.
pub(crate) struct NamesOnly;

impl Catalog for NamesOnly {
    fn names(&self) -> Vec<&str> {
        vec!["c4", "cubic", "bbr", "bbr1", "reno", "prague", "gcc", "scream"]
    }

    fn find(&self, name: &str) -> Option<Registered> {
        if name == "prague" || self.is_rtp(name) { Registered::new(name, "unknown") } else { None }
    }

    fn is_rtp(&self, name: &str) -> bool {
        ["gcc", "scream"].contains(&name)
    }

    fn check(&self, _: QuicCc, _: &Node, _: u64) -> Result<bool> {
        Ok(true)
    }
}
