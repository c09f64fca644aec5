//! What an experiment is.
//!
//! | Module | Job |
//! |---|---|
//! | `plan` | A validated experiment, with every default filled in |
//! | `recipes` | Outside stacks, and how to run them |
//! | `catalog` | What a program says about its QUIC controllers |
//! | `experiments` | The built-in experiments |
//! | `cases` | From files, folders and built-in names to cases, each with its plan |
//!
//! Nothing in a plan can be invalid. What depends on the host is checked by the engines.
//!
//! The crate serves the `testbed` binary, and none of it is meant for other users.
#![forbid(unsafe_code)]

#[doc(hidden)]
pub mod cases;
#[doc(hidden)]
pub mod catalog;
#[doc(hidden)]
#[deprecated(note = "these are the paths of release 0.1.1; the crate is internal to testbed")]
#[allow(deprecated)]
pub mod compat;
mod describe;
#[doc(hidden)]
pub mod experiments;
mod options;
mod overrides;
#[doc(hidden)]
pub mod plan;
#[doc(hidden)]
pub mod recipes;
mod routes;
mod schema;
mod source;

#[doc(hidden)]
#[allow(deprecated)]
pub use compat::*;
