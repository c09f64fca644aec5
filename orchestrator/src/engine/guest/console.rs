//! The guest's console: the kernel's log, and its own words when it fails.

use std::fs::File;
use std::os::unix::fs::FileExt;

use anyhow::Result;

use crate::sys;
use crate::sys::kernel_log::{SET_UP, TRIAL_START};

/// So much of the start of the console is read, and so kept in a trial's log.
const MOST_BYTES: u64 = 64 << 20;
/// So much of its end is searched for the cause of a failure.
const TAIL_BYTES: u64 = 32 << 10;
const TAIL_LINES: usize = 20;
const PANIC: &str = "Kernel panic - ";
/// The lines with which the kernel says what has gone wrong, and where.
const CAUSES: [&str; 6] = ["WARNING: ", "BUG: ", "kernel BUG at ", "Oops: ", "RIP: ", PANIC];
/// What a guest says as it ends, whatever has happened.
const POWERING_OFF: [&str; 2] = ["reboot: ", "remove_umid_dir "];

pub struct Console {
    pub file: File,
}

/// A line of the kernel's, as its time in seconds and its text.
fn timed(line: &str) -> Option<(f64, &str)> {
    let (time, text) = line.strip_prefix('[')?.split_once("] ")?;
    Some((time.trim().parse().ok()?, text))
}

fn without_time(line: &str) -> &str {
    timed(line).map_or(line, |(_, text)| text)
}

impl Console {
    pub fn new() -> Result<Self> {
        Ok(Self { file: sys::memory_file("console")? })
    }

    fn length(&self) -> u64 {
        self.file.metadata().map_or(0, |about| about.len())
    }

    fn text(&self, from: u64, most: u64) -> String {
        let mut bytes = vec![0; self.length().saturating_sub(from).min(most) as usize];
        let _ = self.file.read_exact_at(&mut bytes, from);
        String::from_utf8_lossy(&bytes).replace(|c: char| c.is_control() && c != '\n', "")
    }

    fn tail(&self) -> String {
        self.text(self.length().saturating_sub(TAIL_BYTES), TAIL_BYTES)
    }

    /// The last lines, indented for a message. Those of the boot are left out if it has succeeded.
    pub fn last_lines(&self) -> String {
        let tail = self.tail();
        let mut lines: Vec<&str> = tail.lines().map(without_time).collect();
        if let Some(end_of_boot) = lines.iter().position(|line| *line == SET_UP) {
            lines.drain(..end_of_boot);
        }
        // The call trace after a panic would push its cause out of view.
        if let Some(panic) = lines.iter().position(|line| line.starts_with(PANIC)) {
            lines.truncate(panic + 1);
        }
        lines.retain(|line| !POWERING_OFF.iter().any(|start| line.starts_with(start)));
        if lines.is_empty() {
            "(nothing)".to_owned()
        } else {
            lines[lines.len().saturating_sub(TAIL_LINES)..].join("\n  ")
        }
    }

    /// What the kernel said as it panicked, on one line. `None` if it has not, or if only its first process died.
    pub fn fault(&self) -> Option<String> {
        fault_in(&self.tail())
    }

    /// The function that the kernel was in when it last showed its registers.
    pub fn place(&self) -> Option<String> {
        let tail = self.tail();
        let (_, place) =
            tail.lines().rev().find_map(|line| without_time(line).strip_prefix("RIP: ")?.split_once(':'))?;
        Some(place.trim().to_owned())
    }

    /// All that the kernel has said since the guest was set up, with times from the start of the trial.
    pub fn log(&self) -> String {
        let mut log = with_trial_times(&self.text(0, MOST_BYTES));
        if self.length() > MOST_BYTES {
            log += &format!("testbed: only the first {} MiB are kept. The last lines were:\n", MOST_BYTES >> 20);
            log += &format!("  {}\n", self.last_lines());
        }
        log
    }
}

fn fault_in(text: &str) -> Option<String> {
    let panic = text.lines().map(without_time).find(|line| line.starts_with(PANIC))?;
    if panic.contains("Attempted to kill init") {
        return None;
    }
    let first_with = |cause: &str| text.lines().map(without_time).find(|line| line.starts_with(cause));
    let lines: Vec<&str> = CAUSES.into_iter().filter_map(first_with).map(str::trim).collect();
    Some(lines.join("; "))
}

/// A trial that never started has the times of its set-up.
fn with_trial_times(text: &str) -> String {
    let time_of = |marker: &str| text.lines().filter_map(timed).find(|(_, said)| *said == marker).map(|(time, _)| time);
    let start = time_of(TRIAL_START).or(time_of(SET_UP)).unwrap_or(0.0);
    let mut log = String::new();
    for (time, said) in text.lines().filter_map(timed).skip_while(|(_, said)| *said != SET_UP) {
        log += &format!("[{:11.6}] {said}\n", time - start);
    }
    log
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_log_leaves_out_the_boot_and_counts_from_the_start_of_the_trial() {
        let text = format!("[ 0.1] boot\n[ 1.0] {SET_UP}\nnot the kernel\n[ 1.5] {TRIAL_START}\n[ 3.75] mine: loss\n");
        let expected = format!("[  -0.500000] {SET_UP}\n[   0.000000] {TRIAL_START}\n[   2.250000] mine: loss\n");
        assert_eq!(with_trial_times(&text), expected);
    }

    #[test]
    fn only_a_panic_of_the_kernel_s_own_is_a_fault() {
        let warning = "[ 1.0] WARNING: at tcp_mine.c:9\n[ 1.0] Call Trace:\n";
        assert_eq!(fault_in(warning), None);
        let fault = fault_in(&format!("{warning}[ 1.0] Kernel panic - on warn\n"));
        assert_eq!(fault.as_deref(), Some("WARNING: at tcp_mine.c:9; Kernel panic - on warn"));
        assert_eq!(fault_in("[ 1.0] Kernel panic - not syncing: Attempted to kill init!\n"), None);
    }
}
