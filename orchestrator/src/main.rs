//! The `testbed` program.

mod cli;
mod commands;
mod engine;
mod exit;
mod flows;
mod interrupt;
mod meter;
mod net;
mod progress;
mod qdiscs;
mod relay;
mod runner;
mod study;
mod sys;
mod witness;

use std::process::ExitCode;

use clap::Parser;

use cli::{Cli, Command};
use exit::Exit;

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Run(args) => commands::run::run(&args),
        Command::Check(args) => commands::check::run(&args),
        Command::List => commands::catalog::list(),
        Command::Show { name } => commands::catalog::show(&name),
        Command::Report(args) => commands::report::run(&args),
        Command::Compare(args) => commands::compare::run(&args),
        Command::Merge(args) => commands::merge::run(&args),
        Command::Submit(args) => commands::submit::run(&args),
        Command::Doctor => commands::doctor::run(),
        Command::Kernel(command) => commands::kernel::run(&command),
        Command::Manual { share } => commands::manual::write(&share),
        Command::GuestInit => engine::guest::init::run(),
        Command::Worker => engine::worker::serve_parent(),
    };
    let exit = outcome.unwrap_or_else(|error| {
        progress::say(&format!("error: {error:#}"));
        Exit::of(&error)
    });
    ExitCode::from(exit as u8)
}
