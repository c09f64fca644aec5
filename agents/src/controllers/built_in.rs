//! What a built-in controller says about itself.

use anyhow::Result;

use super::setup::Setup;
use crate::controller::Controller;

/// A controller that every program has.
#[non_exhaustive]
pub struct BuiltIn<C: ?Sized = dyn Controller> {
    /// The flow's `cc`.
    pub name: &'static str,
    /// The `cc_version` column.
    pub version: &'static str,
    /// Makes the controller of one connection or call.
    pub make: fn(&Setup<'_>) -> Result<Box<C>>,
}
