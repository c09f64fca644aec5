//! What a command printed, and how it ended.

use std::process::{Child, Command, Output};

pub struct CommandOutput {
    /// `None` if a signal ended the command.
    pub status: Option<i32>,
    pub stdout: String,
    /// Standard error, then standard output.
    pub text: String,
}

impl CommandOutput {
    /// Runs `command` to its end.
    pub fn of(command: &mut Command) -> Self {
        Self::new(command.output().unwrap())
    }

    /// Waits for `child` to end.
    pub fn wait(child: Child) -> Self {
        Self::new(child.wait_with_output().unwrap())
    }

    fn new(output: Output) -> Self {
        let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
        let stderr = String::from_utf8_lossy(&output.stderr);
        Self { status: output.status.code(), text: format!("{stderr}{stdout}"), stdout }
    }

    /// Asserts that the command exited with `status`, and printed `words` on either stream.
    #[track_caller]
    pub fn expect(&self, status: i32, words: &str) -> &Self {
        assert!(
            self.status == Some(status) && self.text.contains(words),
            "expected status {status} and {words:?}, got {:?}:\n{}",
            self.status,
            self.text
        );
        self
    }
}
