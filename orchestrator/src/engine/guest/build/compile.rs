//! Compiling the kernel, with progress on the console.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, Error, Result, anyhow, bail};
use nix::sys::signal::{SIGTERM, kill};
use nix::unistd::Pid;

use super::target::Target;
use super::tools::{PACKAGES, diagnostics, last_lines, output_of};
use crate::console::Steps;
use crate::error::bad_input;
use crate::sys::{self, host, interrupt};

pub fn compile(tree: &Path, target: &Target) -> Result<()> {
    let version = output_of(target.make(tree).args(["-s", "kernelversion"]))?;
    let mut steps = Steps::new(format!("Compiling Linux {}", version.trim()), target.objects);
    let errors = tree.join("errors.log");
    let mut command = target.make(tree);
    // The goal `modules` lists the symbols that a module may use.
    command.args([&format!("-j{}", host::cores()), target.goal, "modules"]);
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(File::create(&errors)?);
    sys::die_with_parent(&mut command);
    let mut child = command.spawn().context("starting make")?;
    let output = child.stdout.take().context("make has no output")?;
    for line in BufReader::new(output).split(b'\n') {
        if interrupt::requested() {
            // On this signal make ends its compilers first.
            let _ = kill(Pid::from_raw(child.id() as i32), SIGTERM);
            break;
        }
        if line?.starts_with(b"  CC ") {
            steps.advance();
        }
    }
    match child.wait()? {
        status if status.success() => Ok(()),
        _ if interrupt::requested() => bail!("interrupted"),
        _ => Err(failure(&fs::read(errors)?)),
    }
}

/// An error in a source file is the user's to mend. A missing header or program is more likely a missing package.
fn failure(errors: &[u8]) -> Error {
    let said = diagnostics(errors);
    if said.contains(": error: ") || said.contains("undefined reference") {
        return bad_input(format!("the kernel does not compile:\n{said}"));
    }
    anyhow!("the build failed; is a package missing? ({PACKAGES})\n{}", last_lines(errors))
}
