//! Commands that a user can copy into a shell.

use std::path::PathBuf;

/// The command that runs this program with these words. A program that adds controllers may not be called `testbed`.
pub fn command_line(words: &[String]) -> String {
    let path = PathBuf::from(std::env::args_os().next().unwrap_or_default());
    let mut line = if path.ends_with("testbed") { "testbed".to_owned() } else { quote(&path.to_string_lossy()) };
    for word in words {
        line.push(' ');
        line += &quote(word);
    }
    line
}

/// A word that a shell will take as it is, and that stays readable if it can.
pub fn quote(word: &str) -> String {
    let is_plain = !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "-_=./%+:,".contains(c));
    if is_plain { word.to_owned() } else { shlex::try_quote(word).map(String::from).unwrap_or_default() }
}
