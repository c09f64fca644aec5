//! One file for each subcommand.

pub mod catalog;
pub mod check;
pub mod compare;
pub mod doctor;
pub mod kernel;
pub mod manual;
pub mod merge;
pub mod report;
pub mod run;
pub mod submit;

use std::io::{ErrorKind, Write};

use anyhow::{Context, Result};

/// Writes to standard output. A reader that has gone, as `head` does, is no error.
fn print(text: &str) -> Result<()> {
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("writing to standard output"),
    }
}
