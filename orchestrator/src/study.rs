//! From the command line to cases that this host is known to be able to run, and running their trials.

mod args;
mod cache;
mod case_info;
mod earlier;
pub mod entrants;
pub mod evaluation;
pub mod inputs;
mod load;
mod parallel;
mod prepared;
mod progress;
pub mod repetition;
pub mod rounds;
mod runner;
pub mod search;
mod shell;
mod words;

pub use args::{FailOn, GuestArgs, OutputArgs, RunArgs, StudyArgs};
pub use case_info::stored_measure;
pub use load::{load, options, total_trials, visit};
pub use prepared::Prepared;
pub use shell::command_line;
pub use words::{count, describe};
