//! Errors that are the user's to mend.

use std::fmt;

use netem_profiles::reader;

/// An error that the user can mend by changing a file or the command line.
#[derive(Debug)]
struct BadInput(String);

impl fmt::Display for BadInput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for BadInput {}

/// Marks an error as the user's to mend, which gives exit status 2.
pub fn bad_input(error: impl fmt::Display) -> anyhow::Error {
    BadInput(format!("{error:#}")).into()
}

/// Whether an error came from [`bad_input`], or from reading a TOML file.
pub fn is_bad_input(error: &anyhow::Error) -> bool {
    error.is::<BadInput>() || error.is::<reader::Error>()
}
