//! From the command line to cases that this host is known to be able to run, and running their trials.

mod args;
mod cache;
mod case_info;
mod earlier;
pub mod entrants;
pub mod evaluation;
pub mod inputs;
mod load;
mod optimizer;
mod parallel;
mod prepared;
mod progress;
pub mod repetition;
pub mod rounds;
mod runner;
pub mod search;
mod shell;
pub mod tune;
mod words;
mod workbench;

pub use args::{FailOn, OutputArgs, RunArgs, StudyArgs, engine_flags};
pub use case_info::{stored_key, stored_measure};
pub use load::{SHOWN_WARNINGS, load, options, total_trials, visit};
pub use prepared::Prepared;
pub use shell::{command_line, quote};
pub use words::{count, describe};
pub use workbench::Workbench;
