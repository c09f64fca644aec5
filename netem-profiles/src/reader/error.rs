//! Places in the input, and errors that name one.

use std::fmt;
use std::sync::Arc;

/// Where a value was written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    /// A file's name, or a flag such as `--set seed=2`.
    pub source: Arc<str>,
    /// The line in the file, counted from 1.
    pub line: Option<usize>,
}

impl Place {
    /// A whole file, or a flag.
    pub fn whole(source: &str) -> Self {
        Self { source: source.into(), line: None }
    }

    /// One line of the same file.
    pub fn at_line(&self, line: usize) -> Self {
        Self { source: self.source.clone(), line: Some(line) }
    }

    /// An error at this place.
    pub fn error(&self, message: impl Into<String>) -> Error {
        Error { place: self.clone(), message: message.into() }
    }
}

/// Bad input: the place and the cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub place: Place,
    pub message: String,
}

pub type Result<T> = std::result::Result<T, Error>;

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.place.line {
            Some(line) => write!(f, "{}, line {line}: {}", self.place.source, self.message),
            None => write!(f, "{}: {}", self.place.source, self.message),
        }
    }
}

impl std::error::Error for Error {}
