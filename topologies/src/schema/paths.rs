//! The paths of the files that an experiment names.

use std::path::{Path, PathBuf};

use netem_profiles::reader::{FromNode, Node, Result, Value};

/// The path that `node` names. One in a file is relative to that file, and one on the command line to the current
/// folder.
pub fn path_of(node: &Node) -> Result<PathBuf> {
    let name = String::from_node(node)?;
    if name.trim().is_empty() {
        return Err(node.error("this name is empty; give a file's, or remove the key"));
    }
    let is_in_file = node.place.line.is_some();
    let folder = if is_in_file { Path::new(&*node.place.source).parent() } else { None };
    Ok(folder.unwrap_or(Path::new("")).join(name))
}

/// Makes the names of files absolute. `key` is the one that `node` is under.
pub fn anchor_paths(key: &str, node: &mut Node) {
    match &mut node.value {
        Value::Text(_) => {
            if let Some(path) = existing_file(key, node) {
                node.value = Value::Text(path.to_string_lossy().into_owned());
            }
        }
        Value::List(items) => {
            for item in items {
                anchor_paths(key, item);
            }
        }
        Value::Table(entries) if key != "options" => {
            for (key, child) in entries {
                anchor_paths(key, child);
            }
        }
        _ => {}
    }
}

/// The absolute path that `node` names, if `key` is one that names files and this file exists.
fn existing_file(key: &str, node: &Node) -> Option<PathBuf> {
    let names_file = match key {
        "trace" | "file" => true,
        "profile" | "stack" => node.label().contains(['.', '/']),
        _ => false,
    };
    if !names_file {
        return None;
    }
    let path = std::path::absolute(path_of(node).ok()?).ok()?;
    path.is_file().then_some(path)
}
