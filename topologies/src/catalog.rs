//! What the schema asks of the program's QUIC controllers, which it does not know itself.

use arrayvec::ArrayString;
use netem_profiles::document::{Node, Result};
use serde::{Deserialize, Serialize};

use crate::QuicCc;

/// The QUIC controllers of a program.
pub trait Catalog {
    /// The names that `cc` can have.
    fn names(&self) -> Vec<&str>;

    /// The controller of that name, unless [`QuicCc`] has a variant of its own for it.
    fn find(&self, name: &str) -> Option<Registered>;

    /// Has a controller check a flow's `options`, a table, for packets of `mtu` bytes. Says whether
    /// it can use ECN.
    fn check(&self, cc: QuicCc, options: &Node, mtu: u64) -> Result<bool>;
}

/// A controller that is known by its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Registered {
    name: ArrayString<{ Registered::NAME_BYTES }>,
    version: ArrayString<64>,
}

impl Registered {
    /// The kernel's limit on the name of an algorithm.
    const NAME_BYTES: usize = 15;

    /// `None` unless the name is up to 15 small letters, digits, `_` and `-`, and the version is up to 64 bytes.
    pub fn new(name: &str, version: &str) -> Option<Self> {
        let registered = Self { name: name.try_into().ok()?, version: version.try_into().ok()? };
        (is_algorithm_name(name) && !version.contains(char::is_control)).then_some(registered)
    }

    /// The `cc` column.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The `cc_version` column.
    pub fn version(&self) -> &str {
        &self.version
    }
}

/// Such a name is also safe to write to a sysctl.
pub(crate) fn is_algorithm_name(name: &str) -> bool {
    (1..=Registered::NAME_BYTES).contains(&name.len())
        && name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || "_-".contains(c))
}

/// The names that the built-in experiments use, for a caller that has no controllers to ask.
pub(crate) struct NamesOnly;

impl Catalog for NamesOnly {
    fn names(&self) -> Vec<&str> {
        vec!["c4", "cubic", "bbr", "bbr1", "reno", "prague"]
    }

    fn find(&self, name: &str) -> Option<Registered> {
        Registered::new(name, "unknown").filter(|_| name == "prague")
    }

    fn check(&self, _: QuicCc, _: &Node, _: u64) -> Result<bool> {
        Ok(true)
    }
}
