//! A controller that a plan knows only by its name.

use arrayvec::ArrayString;
use serde::{Deserialize, Serialize};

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

/// Whether `name` could be an algorithm's. Such a name is also safe to write to a sysctl.
pub(crate) fn is_algorithm_name(name: &str) -> bool {
    (1..=Registered::NAME_BYTES).contains(&name.len())
        && name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || "_-".contains(c))
}
