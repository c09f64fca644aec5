//! The format of a result folder: writing it, reading it and merging shards.

mod case;
pub mod exploration;
mod folder;
mod inputs;
mod lengths;
mod manifest;
mod merge;
pub(crate) mod metric;
mod names;
mod recorder;
mod results;
pub mod rows;
mod samples;
pub(crate) mod table;
mod trial;
pub mod tuning;
mod workload;

pub use case::{Bound, CaseInfo, Measure, PathLimits, Subject};
pub use folder::{Folder, Owner};
pub use inputs::{Build, Inputs};
pub(crate) use manifest::case_difference;
pub use manifest::{EarlierRun, Evaluation, FORMAT_VERSION, GuestInfo, Manifest, Shard};
pub use merge::Merge;
pub(crate) use names::readable;
pub use names::{file_name, folder_name, folder_name_with_tables};
pub use recorder::{Record, TrialWriter};
pub use results::Results;
pub use table::Row;
pub use trial::{Problem, Trial};
pub use workload::WorkloadRow;
