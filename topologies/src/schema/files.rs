//! The files that links and flows name.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use netem_profiles::builtin;
use netem_profiles::document::{Error, FromNode, Node, Result, Table, Value, suggest};
use netem_profiles::profile::LINK_KEYS;
use netem_profiles::trace::{Feed, Format};

use super::{recipe, stack};
use crate::limits;
use crate::source::read_text;
use crate::stack::{RECIPES, Recipe};

/// Each file is read once, however many cases name it.
#[derive(Default)]
pub struct Files {
    profiles: HashMap<PathBuf, Node>,
    traces: HashMap<(PathBuf, Format), Feed>,
    recipes: HashMap<PathBuf, Arc<Recipe>>,
}

/// A path in a file is relative to that file, and one on the command line to the current folder.
pub fn path_of(node: &Node) -> Result<PathBuf> {
    let folder = Path::new(&*node.place.source).parent().filter(|_| node.place.line.is_some());
    match String::from_node(node)? {
        name if name.trim().is_empty() => Err(node.error("this name is empty; give a file's, or remove the key")),
        name => Ok(folder.unwrap_or(Path::new("")).join(name)),
    }
}

/// Makes the names of files absolute. `key` is the one that `node` is under.
pub fn anchor_paths(key: &str, node: &mut Node) {
    let names_file =
        ["trace", "file"].contains(&key) || (["profile", "stack"].contains(&key) && node.label().contains(['.', '/']));
    let path =
        names_file.then(|| std::path::absolute(path_of(node).ok()?).ok().filter(|path| path.is_file())).flatten();
    match (&mut node.value, path) {
        (Value::Text(text), Some(path)) => *text = path.to_string_lossy().into_owned(),
        (Value::List(items), _) => items.iter_mut().for_each(|item| anchor_paths(key, item)),
        (Value::Table(entries), _) if key != "options" => {
            entries.iter_mut().for_each(|(key, child)| anchor_paths(key, child))
        }
        _ => {}
    }
}

impl Files {
    /// Lays the keys of `over` on top of those of `base`. The reverse direction merges key by key.
    fn overlay(&mut self, base: Node, mut over: Node, warnings: &mut Vec<String>) -> Result<Node> {
        let traced = over.get("trace").map(|node| Feed::from_key(node, |file, format| self.trace(file, format)));
        let traced = traced.transpose()?.unwrap_or_default();
        let has = |key| over.get(key).is_some();
        let base = if has("rate") && !has("trace") { self.without_traced_rate(base, warnings) } else { base };
        let own_delay = has("rtt") || has("delay") || traced.varying.delay.is_some();
        // These would undo the key that was written to replace them.
        let replaced =
            [("rate", traced.has_rate()), ("rtt", own_delay), ("delay", own_delay), ("period", has("schedule"))];
        let (Value::Table(inherited), Value::Table(own)) = (base.value, &mut over.value) else { return Ok(over) };
        for (key, node) in inherited {
            match own.iter_mut().find(|(name, _)| *name == key) {
                Some((_, mine)) if key == "reverse" => *mine = self.overlay(node, mine.clone(), warnings)?,
                None if !replaced.contains(&(&key, true)) => own.push((key, node)),
                _ => {}
            }
        }
        Ok(over)
    }

    /// Keeps only those of its traces that give no rate.
    fn without_traced_rate(&mut self, mut keys: Node, warnings: &mut Vec<String>) -> Node {
        let Some(trace) = keys.remove("trace") else { return keys };
        let mut kept = if let Value::List(items) = &trace.value { items.clone() } else { vec![trace.clone()] };
        kept.retain(|item| {
            let Ok(feed) = Feed::from_key(item, |file, format| self.trace(file, format)) else { return false };
            if feed.has_rate() && (feed.varying.delay.is_some() || feed.varying.loss.is_some()) {
                warnings
                    .push("\"rate\" replaces the profile's trace, and with it that trace's delay or loss".to_owned());
            }
            !feed.has_rate()
        });
        if let (Value::Table(entries), false) = (&mut keys.value, kept.is_empty()) {
            entries.push(("trace".to_owned(), Node { value: Value::List(kept), ..trace }));
        }
        keys
    }

    /// A link's keys, with those of its profile, and of that one's, filled in underneath.
    pub fn with_profile(&mut self, link: &Node, warnings: &mut Vec<String>) -> Result<Node> {
        let mut keys = link.clone();
        for _ in 0..=limits::PROFILE_DEPTH {
            let Some(name) = keys.remove("profile") else { return Ok(keys) };
            let profile = self.profile(&name)?;
            if matches!(&profile.value, Value::Table(own) if own.is_empty()) {
                let cause = format!("the profile {} is empty", profile.place.source);
                if keys.get("rtt").is_none() || keys.get("rate").or(keys.get("trace")).is_none() {
                    return Err(name.error(format!("profile: {cause}; it needs at least a rate and an rtt")));
                }
                warnings.push(cause);
            }
            if let (Some(Node { value: Value::List(steps), .. }), None) =
                (profile.get("schedule"), keys.get("schedule"))
            {
                let changes = |key: &&str| keys.get(key).is_some() && steps.iter().any(|step| step.get(key).is_some());
                warnings.extend(["rate", "rtt", "delay", "buffer", "loss", "jitter"].into_iter().filter(changes).map(
                    |key| format!("\"{key}\" holds only until the schedule of the profile {} sets it", name.label()),
                ));
            }
            keys = self.overlay(profile, keys, warnings)?;
        }
        Err(link.get("profile").unwrap_or(link).error(format!(
            "profiles name each other in a circle, or beyond the limit of {} deep",
            limits::PROFILE_DEPTH
        )))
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
        // A line to write has the file as it was named.
        let as_named = |mut error: Error| {
            let [bare, whole] = [&*path.file_name().unwrap_or_default().to_string_lossy(), &node.label()]
                .map(|name| format!("file = {name:?}"));
            error.message = error.message.replace(&bare, &whole);
            error
        };
        let trace = format.read(&path.to_string_lossy(), &read_text(&path, limits::TRACE_BYTES)?).map_err(as_named)?;
        Ok(self.traces.entry((path, format.clone())).or_insert(trace).clone())
    }

    /// A bare name is a built-in's, and a name with a dot or a slash a file's.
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
                let names: Vec<&str> = stack::OWN.iter().chain(RECIPES).map(|(name, _)| *name).collect();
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

    fn profile(&mut self, node: &Node) -> Result<Node> {
        let (name, path) = (node.label(), path_of(node)?);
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
