//! Traffic.
//!
//! [`controller`] and [`rtp_controller`] have the traits that congestion controllers implement, which `testbed` offers as
//! its own. The other modules serve `testbed` itself, and are not meant for other users:
//!
//! | Module | Job |
//! |---|---|
//! | `measuring` | What a flow reports: its totals, its stream of samples and its warnings |
//! | `controllers` | The built-in controllers, with a file or a folder for each algorithm |
//! | `workloads` | What applications send, with a file or a folder for each kind |
//! | `transports` | QUIC, RTP and UDP flows |
//! | `drivers` | Real sockets for those flows, kernel TCP, outside commands and outside stacks |
//!
//! A flow owns both of its ends. Only `drivers` does I/O. All else takes the time since the start of the trial as an
//! argument, so the same code runs in real time and in virtual time.

#[doc(hidden)]
#[deprecated(note = "these are the paths of release 0.1.1; only `controller` is meant for users outside testbed")]
#[allow(deprecated)]
pub mod compat;
pub mod controller;
#[doc(hidden)]
pub mod controllers;
#[doc(hidden)]
pub mod drivers;
#[doc(hidden)]
pub mod measuring;
pub mod rtp_controller;
#[doc(hidden)]
pub mod transports;
#[doc(hidden)]
pub mod workloads;

#[doc(hidden)]
#[allow(deprecated)]
pub use compat::*;
