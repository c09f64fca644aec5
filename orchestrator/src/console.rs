//! The console. Results go to standard output. Progress goes to standard error, as a bar on a terminal and as plain
//! lines otherwise.

use std::io::{ErrorKind, IsTerminal, Write};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};

/// Writes to standard output. A reader that has gone, as `head` does, is no error.
pub fn print(text: &str) -> Result<()> {
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("writing to standard output"),
    }
}

/// Writes a line to standard error. A terminal that has gone must not stop a run.
pub fn say(line: &str) {
    let _ = writeln!(std::io::stderr(), "{line}");
}

/// A progress bar of `length` steps, or `None` unless standard error is a terminal.
pub fn bar(length: u64) -> Option<ProgressBar> {
    if !std::io::stderr().is_terminal() {
        return None;
    }
    let style =
        ProgressStyle::with_template("{bar:30} {percent:>3}% {elapsed:>4}  {wide_msg}").expect("the template is valid");
    Some(ProgressBar::new(length).with_style(style))
}

/// The progress of one piece of work, whose number of steps is roughly known.
pub struct Steps {
    bar: Option<ProgressBar>,
    name: String,
    expected: u64,
    done: u64,
}

impl Steps {
    pub fn new(name: String, expected: u64) -> Self {
        say(&format!("{name}; this takes a few minutes"));
        Self { bar: bar(expected).map(|bar| bar.with_message(name.clone())), name, expected, done: 0 }
    }

    /// Counts one step. The work is never shown as complete, since there may be more steps than were expected.
    pub fn advance(&mut self) {
        let tenths = |done: u64| 10 * done / self.expected;
        let before = self.done;
        self.done = (self.done + 1).min(self.expected - 1);
        match &self.bar {
            Some(bar) => bar.set_position(self.done),
            None if tenths(self.done) > tenths(before) => say(&format!("{}: {}0%", self.name, tenths(self.done))),
            None => {}
        }
    }
}

impl Drop for Steps {
    fn drop(&mut self) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
    }
}
