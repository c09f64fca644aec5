//! The result folder.
//!
//! An engine's [`Record`]s go through a [`TrialWriter`] to `samples/`. [`build`] then makes every
//! table and plot from the folder alone, so a report can always be made again.
#![forbid(unsafe_code)]

mod answer;
mod bbr;
mod build;
mod compare;
pub mod console;
pub mod exploration;
mod folder;
mod grid;
mod html;
pub mod json;
mod manifest;
mod merge;
mod metric;
mod plot;
mod recorder;
mod results;
pub mod rows;
mod scorecard;
pub mod stats;
mod summary;
mod table;
mod verdict;

use build::Experiment;
pub use build::{PLOTTED_CASES, Report, build};
pub use compare::{Change, Comparison};
pub use folder::{Folder, Owner, file_name, folder_name};
pub use grid::number;
pub use manifest::{Bound, CaseInfo, Evaluation, FORMAT_VERSION, GuestInfo, Manifest, PathLimits, Shard, Subject};
pub use merge::Merge;
pub use metric::Measure;
pub use recorder::{Problem, Record, Trial, TrialWriter};
pub use results::Results;
pub use table::Row;
