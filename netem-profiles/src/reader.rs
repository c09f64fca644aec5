//! TOML as a tree in which every value remembers where it was written.
//!
//! Values from an experiment, a profile and the command line are merged into one tree before any
//! is interpreted, so an error can always name the file and line, or the flag, that caused it.

pub(crate) mod choice;
pub(crate) mod error;
pub(crate) mod from_node;
mod name;
pub(crate) mod node;
pub(crate) mod table;
mod text;

pub use choice::{choose, suggest};
pub use error::{Error, Place, Result};
pub use from_node::FromNode;
pub use name::{NAME_CHARS, read_name};
pub use node::{Node, Value};
pub use table::Table;
pub use text::decode;
