//! Standard error: a bar on a terminal, and plain lines otherwise.

use std::io::{IsTerminal, Write};

use indicatif::{ProgressBar, ProgressStyle};

/// Writes a line to standard error. A terminal that has gone must not stop a run.
pub fn say(line: &str) {
    let _ = writeln!(std::io::stderr(), "{line}");
}

/// `None` unless standard error is a terminal.
pub fn bar(length: u64) -> Option<ProgressBar> {
    let style =
        ProgressStyle::with_template("{bar:30} {percent:>3}% {elapsed:>4}  {wide_msg}").expect("the template is valid");
    std::io::stderr().is_terminal().then(|| ProgressBar::new(length).with_style(style))
}

/// One piece of work, whose number of steps is roughly known.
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

    /// It never shows the work as complete, since there may be more than was expected.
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
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}
