//! What a link does.
//!
//! [`units`] has the quantities that `testbed` takes and gives: rates, amounts of data and fractions. The other modules
//! serve `testbed` itself, and are not meant for other users:
//!
//! | Module | Job |
//! |---|---|
//! | `reader` | Reads TOML, and remembers where each value was written |
//! | `traces` | Reads Mahimahi traces, and time series of rate, delay and loss |
//! | `link` | Describes one direction of a link |
//! | `profiles` | Reads link keys into the descriptions of both directions, and has the built-in profiles |
//! | `link_model` | Carries packets over the links described |
//! | `seeds` | Gives each source of randomness a stream of its own |
//!
//! The link model takes the time as an argument and does no I/O, so the same code runs in real time and in virtual
//! time. All times are [`std::time::Duration`]s since the start of the trial.
#![forbid(unsafe_code)]

mod bounds;
#[doc(hidden)]
#[deprecated(note = "these are the paths of release 0.1.1; only `units` is meant for users outside testbed")]
pub mod compat;
#[doc(hidden)]
pub mod link;
#[doc(hidden)]
pub mod link_model;
#[doc(hidden)]
pub mod profiles;
#[doc(hidden)]
pub mod reader;
#[doc(hidden)]
pub mod seeds;
#[doc(hidden)]
pub mod traces;
pub mod units;

#[doc(hidden)]
#[allow(deprecated)]
pub use compat::*;
