//! Finding and running the programs that a build needs.

use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::sys;

const TOOLS: [&str; 9] = ["make", "patch", "gcc", "flex", "bison", "bc", "perl", "tar", "xz"];

pub const PACKAGES: &str = "on Debian: apt-get install build-essential flex bison bc libelf-dev xz-utils";

/// Fails unless every tool is on the `PATH`.
pub fn check_installed() -> Result<()> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let is_installed = |tool: &str| std::env::split_paths(&path).any(|folder| folder.join(tool).is_file());
    let missing: Vec<&str> = TOOLS.into_iter().filter(|tool| !is_installed(tool)).collect();
    ensure!(missing.is_empty(), "building a kernel needs {}; {PACKAGES}", missing.join(", "));
    Ok(())
}

/// Runs a tool to its end, and returns what it printed.
pub fn output_of(command: &mut Command) -> Result<String> {
    let name = command.get_program().to_string_lossy().into_owned();
    sys::die_with_parent(command);
    let output = command.stdin(Stdio::null()).output().with_context(|| format!("starting {name}"))?;
    ensure!(output.status.success(), "{name} failed ({}):\n{}", output.status, last_lines(&output.stderr));
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// What a compiler or a linker has said about the source, without the lines of `make` itself.
pub fn diagnostics(errors: &[u8]) -> String {
    const MOST_LINES: usize = 60;
    let text = String::from_utf8_lossy(errors);
    let lines = text.lines().filter(|line| !line.starts_with("make"));
    lines.take(MOST_LINES).collect::<Vec<_>>().join("\n")
}

pub fn last_lines(text: &[u8]) -> String {
    let text = String::from_utf8_lossy(text);
    let lines: Vec<&str> = text.lines().collect();
    lines[lines.len().saturating_sub(20)..].join("\n")
}
