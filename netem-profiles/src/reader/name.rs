//! The names of flows, links, nodes, tracks and stacks.

use super::error::Result;
use super::table::Table;

/// The most characters in a name.
pub const NAME_CHARS: usize = 64;

/// The name under `key`, in any script. It is never used as a path, so slashes and dots do no harm.
pub fn read_name(table: &Table<'_>, key: &str) -> Result<Option<String>> {
    let Some(name) = table.get::<String>(key)? else { return Ok(None) };
    match name.trim() {
        "" => Err(table.error(key, "a name cannot be empty")),
        name if name.contains(|c: char| c.is_control() || c == '\u{fffe}' || c == '\u{ffff}') => {
            Err(table.error(key, "a name cannot have control characters"))
        }
        name if name.chars().count() > NAME_CHARS => {
            Err(table.error(key, format!("a name is limited to {NAME_CHARS} characters")))
        }
        name => Ok(Some(name.to_owned())),
    }
}
