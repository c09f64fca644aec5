//! The result folder.
//!
//! The crate has three floors, and each imports only from those below it:
//!
//! | Module | Job |
//! |---|---|
//! | `present` | Console text, CSV tables, plots, HTML and JSON |
//! | `analysis` | Statistics, summaries, verdicts, comparisons and scorecards |
//! | `store` | The folder's format: writing it, reading it and merging shards |
//!
//! An engine saves its records in `samples/` through the store. `build`, on top of the three floors, then makes every
//! table and plot from the folder alone, so a report can always be made again.
//!
//! The crate serves the `testbed` binary, and none of it is meant for other users.
#![forbid(unsafe_code)]

#[doc(hidden)]
pub mod analysis;
#[doc(hidden)]
pub mod build;
#[doc(hidden)]
#[deprecated(note = "these are the paths of release 0.1.1; the crate is internal to testbed")]
pub mod compat;
#[doc(hidden)]
pub mod lists;
#[doc(hidden)]
pub mod present;
#[doc(hidden)]
pub mod store;

#[doc(hidden)]
#[allow(deprecated)]
pub use compat::*;
