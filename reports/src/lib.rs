//! The result folder.
//!
//! An engine's [`Record`]s go through a [`TrialWriter`] to `samples/`. [`build`] then makes every
//! table and plot from the folder alone, so a report can always be made again.
#![forbid(unsafe_code)]

mod build;
mod compare;
pub mod console;
mod folder;
mod grid;
mod html;
pub mod json;
mod manifest;
mod merge;
mod plot;
mod recorder;
mod results;
pub mod rows;
pub mod stats;
mod summary;
mod table;
mod verdict;

pub use build::{PLOTTED_CASES, Report, build};
pub use compare::{Change, Comparison};
pub use folder::{Folder, Owner, file_name};
pub use manifest::{Bound, CaseInfo, FORMAT_VERSION, GuestInfo, Manifest, Shard, Subject};
pub use merge::Merge;
pub use recorder::{Problem, Record, Trial, TrialWriter};
pub use results::Results;
pub use table::Row;
