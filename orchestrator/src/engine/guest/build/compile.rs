//! Compiling the kernel, with progress on the console.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, Result, bail};
use nix::sys::signal::{SIGTERM, kill};
use nix::unistd::Pid;

use super::target::Target;
use super::tools::{PACKAGES, last_lines, output_of};
use crate::console::Steps;
use crate::sys::{self, host, interrupt};

pub fn compile(tree: &Path, target: &Target) -> Result<()> {
    let version = output_of(target.make(tree).args(["-s", "kernelversion"]))?;
    let mut steps = Steps::new(format!("Compiling Linux {}", version.trim()), target.objects);
    let errors = tree.join("errors.log");
    let mut command = target.make(tree);
    command.args([&format!("-j{}", host::cores()), target.goal]);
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
        _ => bail!("the build failed; is a package missing? ({PACKAGES})\n{}", last_lines(&fs::read(errors)?)),
    }
}
