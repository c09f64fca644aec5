//! The log of a guest's kernel, from inside the guest.

use std::fs;

use anyhow::{Context, Result};

/// The lines that tell the host where the boot ends, and where the trial's clock starts.
pub const SET_UP: &str = "testbed: the guest is set up";
pub const TRIAL_START: &str = "testbed: the trial starts";

/// Sends every message to the console, and has the kernel stop at its first oops or warning.
pub fn begin() -> Result<()> {
    for (name, value) in [("printk", "8"), ("panic_on_oops", "1"), ("panic_on_warn", "1")] {
        fs::write(format!("/proc/sys/kernel/{name}"), value).with_context(|| format!("setting the guest's {name}"))?;
    }
    mark(SET_UP)
}

pub fn mark(text: &str) -> Result<()> {
    fs::write("/dev/kmsg", format!("<6>{text}\n")).context("writing to the kernel's log")
}
