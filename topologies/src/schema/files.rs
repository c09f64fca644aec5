//! The files that links name.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use netem_profiles::document::{FromNode, Node, Result, Table, Value, suggest};
use netem_profiles::profile::LINK_KEYS;
use netem_profiles::{Trace, builtin};

use crate::limits;
use crate::source::read_text;

/// Each file is read once, however many cases name it.
#[derive(Default)]
pub struct Files {
    profiles: HashMap<PathBuf, Node>,
    traces: HashMap<PathBuf, Arc<Trace>>,
}

/// A path in a file is relative to that file, and one on the command line to the current folder.
fn path_of(node: &Node) -> Result<PathBuf> {
    let folder = Path::new(&*node.place.source).parent().filter(|_| node.place.line.is_some());
    match String::from_node(node)? {
        name if name.trim().is_empty() => Err(node.error("this name is empty; give a file's, or remove the key")),
        name => Ok(folder.unwrap_or(Path::new("")).join(name)),
    }
}

/// Lays the keys of `over` on top of those of `base`. The reverse direction merges key by key.
fn overlay(base: Node, mut over: Node) -> Node {
    let (Value::Table(inherited), Value::Table(own)) = (base.value, &mut over.value) else { return over };
    let has = |own: &[(String, Node)], key: &str| own.iter().any(|(name, _)| name == key);
    let [own_rate, own_trace, own_schedule] = ["rate", "trace", "schedule"].map(|key| has(own, key));
    for (key, node) in inherited {
        match own.iter_mut().find(|(name, _)| *name == key) {
            Some((_, mine)) if key == "reverse" => *mine = overlay(node, mine.clone()),
            // These would undo the key that was written to replace them.
            None if (key == "trace" && own_rate)
                || (key == "rate" && own_trace)
                || (key == "period" && own_schedule) => {}
            None => own.push((key, node)),
            Some(_) => {}
        }
    }
    over
}

impl Files {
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
            keys = overlay(profile, keys);
        }
        Err(link.get("profile").unwrap_or(link).error(format!(
            "profiles name each other in a circle, or beyond the limit of {} deep",
            limits::PROFILE_DEPTH
        )))
    }

    pub fn trace(&mut self, node: &Node) -> Result<Arc<Trace>> {
        let path = path_of(node)?;
        if let Some(known) = self.traces.get(&path) {
            return Ok(known.clone());
        }
        if path.metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound) {
            let base = if node.place.line.is_some() { "the file that names it" } else { "the current folder" };
            let hint = if path.is_relative() { format!("; this path is relative to {base}") } else { String::new() };
            return Err(node.error(format!("trace: there is no file {}{hint}", path.display())));
        }
        let trace = Trace::parse(&path.to_string_lossy(), &read_text(&path, limits::TRACE_BYTES)?)?;
        Ok(self.traces.entry(path).or_insert(Arc::new(trace)).clone())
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
