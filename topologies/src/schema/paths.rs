//! The paths of the files that an experiment names.

use std::path::{Path, PathBuf};

use netem_profiles::profiles::builtin;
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

/// What a named file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// A trace or a distribution of sizes, which names no further file.
    Data,
    Profile,
    Recipe,
}

/// A value that names a file.
pub struct Reference<'a> {
    pub kind: Kind,
    pub path: PathBuf,
    node: &'a mut Node,
}

impl Reference<'_> {
    /// Makes the value name the file at `path` instead.
    pub fn point_at(self, path: &Path) {
        self.node.value = Value::Text(path.to_string_lossy().into_owned());
    }
}

/// Each value under `node` that names a file. `key` is the one that `node` is under.
pub fn references<'a>(key: &str, node: &'a mut Node) -> Vec<Reference<'a>> {
    if let Some(kind) = kind_of(key, node)
        && let Ok(path) = path_of(node)
    {
        return vec![Reference { kind, path, node }];
    }
    match &mut node.value {
        Value::List(items) => items.iter_mut().flat_map(|item| references(key, item)).collect(),
        Value::Table(entries) if key != "options" => {
            entries.iter_mut().flat_map(|(key, child)| references(key, child)).collect()
        }
        _ => Vec::new(),
    }
}

/// `None` unless the value is the name of a file, and not of a built-in.
fn kind_of(key: &str, node: &Node) -> Option<Kind> {
    let Value::Text(name) = &node.value else { return None };
    match key {
        "trace" | "file" => Some(Kind::Data),
        "profile" if builtin::get(name).is_none() => Some(Kind::Profile),
        "profile" if name.contains(['.', '/']) && path_of(node).is_ok_and(|path| path.exists()) => Some(Kind::Profile),
        "stack" if name.contains(['.', '/']) => Some(Kind::Recipe),
        _ => None,
    }
}

/// Makes the names of files absolute.
pub fn anchor_paths(document: &mut Node) {
    for reference in references("", document) {
        if let Ok(path) = std::path::absolute(&reference.path) {
            reference.point_at(&path);
        }
    }
}

/// Names each file as a command line would, from the current folder. `key` is the one that `node` is under.
pub fn name_from_current_folder(key: &str, node: &mut Node) {
    for reference in references(key, node) {
        let path = reference.path.clone();
        reference.point_at(&path);
    }
}
