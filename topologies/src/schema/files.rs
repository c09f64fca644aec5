//! The files that links and flows name.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use netem_profiles::profiles::{LINK_KEYS, builtin};
use netem_profiles::reader::{Error, Node, Result, Table, Value, choose, suggest};
use netem_profiles::traces::{Feed, Format};
use netem_profiles::units::Bytes;

use super::paths::path_of;
use super::{own_stacks, recipe, size_file};
use crate::plan::limits;
use crate::recipes::{RECIPES, Recipe};
use crate::source::read_text;

/// The profiles, traces, recipes and distributions read so far. Each file is read once, however many cases name it.
#[derive(Default)]
pub struct Files {
    profiles: HashMap<PathBuf, Node>,
    traces: HashMap<(PathBuf, Format), Feed>,
    recipes: HashMap<PathBuf, Arc<Recipe>>,
    /// By their path and the bytes in their unit.
    sizes: HashMap<(PathBuf, Option<u64>), Node>,
}

impl Files {
    /// Puts the points of a distribution in the place of each `size` under `node` that names a file.
    pub fn fill_in_sizes(&mut self, node: &mut Node) -> Result<()> {
        let Value::Table(entries) = &mut node.value else { return Ok(()) };
        for (key, child) in entries {
            if key == "requests" {
                self.fill_in_sizes(child)?;
            } else if key == "size" && child.get("file").is_some() {
                child.value = Value::Table(vec![("cdf".to_owned(), self.sizes(child)?)]);
            }
        }
        Ok(())
    }

    /// The points in the file that a `size` names.
    fn sizes(&mut self, size: &Node) -> Result<Node> {
        let table = Table::open(size, "a size from a file", size_file::KEYS)?;
        if let Some(name) = table.raw("distribution") {
            choose(name, &[("cdf", ())])?;
        }
        let unit = table.within("unit", Bytes(1)..=Bytes(1_000_000_000))?;
        let path = path_of(table.raw("file").unwrap_or(size))?;
        let key = (path.clone(), unit.map(|unit| unit.0));
        if let Some(known) = self.sizes.get(&key) {
            return Ok(known.clone());
        }
        if !path.try_exists().unwrap_or(true) {
            return Err(table.error("file", format!("there is no file {}", path.display())));
        }
        let points = size_file::parse(&path.to_string_lossy(), &read_text(&path, limits::FILE_BYTES)?, unit)?;
        Ok(self.sizes.entry(key).or_insert(points).clone())
    }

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
