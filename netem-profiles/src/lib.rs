//! What a link does.
//!
//! [`profile`] reads link keys from a [`document`] into a [`Direction`], and [`model`] carries
//! packets over it. The model takes the time as an argument and does no I/O, so the same code
//! runs in real time and in virtual time. All times are [`std::time::Duration`]s since the start
//! of the trial.
#![forbid(unsafe_code)]

mod bounds;
pub mod builtin;
pub mod document;
mod impairment;
mod limit;
mod mishaps;
pub mod model;
pub mod profile;
mod queue_spec;
mod spec;
pub mod trace;
pub mod units;

pub use impairment::{Jitter, Loss};
pub use limit::Limit;
pub use mishaps::Mishaps;
pub use model::queue::{CakeSpec, CodelSpec, DualPi2Spec, PieSpec, QueueSpec, RedSpec};
pub use spec::{Direction, Phase};
pub use trace::slots::Trace;
pub use units::{Bytes, Rate};
