//! The files that links and flows name.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use netem_profiles::profiles::{LINK_KEYS, builtin};
use netem_profiles::reader::{Error, Node, Result, Table, suggest};
use netem_profiles::traces::{Feed, Format};

use super::paths::path_of;
use super::{own_stacks, recipe};
use crate::plan::limits;
use crate::recipes::{RECIPES, Recipe};
use crate::source::read_text;

/// The profiles, traces and recipes read so far. Each file is read once, however many cases name it.
#[derive(Default)]
pub struct Files {
    profiles: HashMap<PathBuf, Node>,
    traces: HashMap<(PathBuf, Format), Feed>,
    recipes: HashMap<PathBuf, Arc<Recipe>>,
}

impl Files {
    pub fn trace(&mut self, node: &Node, format: &Format) -> Result<Feed> {
        let path = path_of(node)?;
        if let Some(known) = self.traces.get(&(path.clone(), format.clone())) {
            return Ok(known.clone());
        }
        if path.metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound) {
            let base = if node.place.line.is_some() { "the file that names it" } else { "the current folder" };
            let hint = if path.is_relative() { format!("; this path is relative to {base}") } else { String::new() };
            return Err(node.error(format!("trace: there is no file {}{hint}", path.display())));
        }
        let text = read_text(&path, limits::TRACE_BYTES)?;
        let trace =
            format.read(&path.to_string_lossy(), &text).map_err(|error| with_name_as_written(error, &path, node))?;
        Ok(self.traces.entry((path, format.clone())).or_insert(trace).clone())
    }

    /// The recipe that `node` names. A bare name is a built-in's, and a name with a dot or a slash is a file's.
    pub fn recipe(&mut self, node: &Node) -> Result<Arc<Recipe>> {
        let name = node.label().trim().to_lowercase();
        let built_in = RECIPES.iter().find(|(known, _)| *known == name);
        let path = if built_in.is_some() { PathBuf::from(&name) } else { path_of(node)? };
        if let Some(known) = self.recipes.get(&path) {
            return Ok(known.clone());
        }
        let recipe = match built_in {
            Some((name, text)) => recipe::built_in(name, text)?,
            None if !name.contains(['.', '/']) => {
                let names: Vec<&str> = own_stacks::OWN.iter().chain(RECIPES).map(|(name, _)| *name).collect();
                let hint = suggest(&name, &names);
                return Err(node.error(format!(
                    "stack: \"{name}\" is unknown; {hint} (a recipe of your own is \"./{name}.toml\")"
                )));
            }
            None if !path.try_exists().unwrap_or(true) => {
                return Err(node.error(format!("stack: there is no file {}", path.display())));
            }
            None => recipe::from_file(&path)?,
        };
        Ok(self.recipes.entry(path).or_insert(Arc::new(recipe)).clone())
    }

    /// The keys of the profile that `node` names.
    pub fn profile(&mut self, node: &Node) -> Result<Node> {
        let name = node.label();
        let path = path_of(node)?;
        if let Some(known) = self.profiles.get(&path) {
            return Ok(known.clone());
        }
        // A bare name is the built-in's, even if a file has it too.
        let is_file = path.try_exists().unwrap_or(true) && (name.contains(['.', '/']) || builtin::get(&name).is_none());
        let profile = match builtin::get(&name) {
            _ if is_file => Node::parse(&path.to_string_lossy(), &read_text(&path, limits::FILE_BYTES)?)?,
            Some(text) => Node::parse(&format!("built-in profile {name}"), text)?,
            None => {
                let names: Vec<&str> = builtin::all().into_iter().map(|(name, _)| name).collect();
                return Err(node.error(format!(
                    "profile: there is no file {}, nor a built-in of that name; {}",
                    path.display(),
                    suggest(&name, &names)
                )));
            }
        };
        Table::open(&profile, "a profile", &[&["profile"], LINK_KEYS].concat())?;
        Ok(self.profiles.entry(path).or_insert(profile).clone())
    }
}

/// If an error suggests a `trace` key, has it name the file as `written`, and not by the last part of `path`.
fn with_name_as_written(mut error: Error, path: &Path, written: &Node) -> Error {
    let bare = format!("file = {:?}", path.file_name().unwrap_or_default().to_string_lossy());
    let whole = format!("file = {:?}", written.label());
    error.message = error.message.replace(&bare, &whole);
    error
}
