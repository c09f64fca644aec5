//! Ctrl-C, SIGTERM and SIGHUP.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use anyhow::Result;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};

static REQUESTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// From now on these signals ask for an orderly stop.
pub fn install() -> Result<()> {
    // Under nohup a hang-up is ignored, and must stay so.
    let ignores_hang_up = is_ignored(SIGHUP);
    signal_hook::flag::register(SIGINT, REQUESTED.clone())?;
    signal_hook::flag::register(SIGTERM, REQUESTED.clone())?;
    if !ignores_hang_up {
        signal_hook::flag::register(SIGHUP, REQUESTED.clone())?;
    }
    // A file size limit should be an error that names the file, not a silent death.
    signal_hook::flag::register(SIGXFSZ, Arc::default())?;
    Ok(())
}

/// Whether a signal has asked for a stop.
pub fn requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}

fn is_ignored(signal: libc::c_int) -> bool {
    let Ok(status) = std::fs::read_to_string("/proc/self/status") else { return false };
    let Some(digits) = status.lines().find_map(|line| line.strip_prefix("SigIgn:")) else { return false };
    let mask = u64::from_str_radix(digits.trim(), 16).unwrap_or(0);
    mask & (1 << (signal - 1)) != 0
}
