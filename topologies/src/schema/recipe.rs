//! A stack's recipe.

use std::path::Path;

use agents::drivers::{QlogUnits, RateUnit, RttUnit};
use netem_profiles::reader::{FromNode, Node, Result, Table, Value, choose, read_name, suggest};

use crate::plan::limits;
use crate::plan::registered::is_algorithm_name;
use crate::recipes::{RECIPES, Recipe, SCRIPTS, placeholders};
use crate::source::read_text;

const KEYS: &[&str] = &[
    "name",
    "transport",
    "sender",
    "receiver",
    "algorithms",
    "environment",
    "version",
    "install",
    "qlog",
    "qlog_units",
    "script",
];
/// Placeholders that are known before any trial, so `version` may have them.
const OF_RECIPE: &[&str] = &["python", "script", "recipe"];
const OF_FLOW: &[&str] =
    &["cc", "size", "duration", "udp_payload", "certificate", "key", "content", "file", "qlog", "scratch", "port"];
/// Placeholders that differ between the two commands, so no variable may have them.
const OF_HOST: &[&str] = &["host", "peer", "host_and_port", "peer_and_port", "sender", "receiver"];

impl Recipe {
    /// The recipes that come with the program, read from [`RECIPES`].
    pub fn built_in() -> Result<Vec<Self>> {
        RECIPES.iter().map(|&(name, text)| built_in(name, text)).collect()
    }
}

pub fn built_in(name: &str, text: &str) -> Result<Recipe> {
    read(&Node::parse(&format!("built-in recipe {name}"), text)?, name, None)
}

pub fn from_file(path: &Path) -> Result<Recipe> {
    let document = Node::parse(&path.to_string_lossy(), &read_text(path, limits::FILE_BYTES)?)?;
    let whole = std::path::absolute(path).map_err(|error| document.error(format!("cannot find this file: {error}")))?;
    read(&document, &path.file_stem().unwrap_or_default().to_string_lossy(), whole.parent())
}

fn read(document: &Node, stem: &str, folder: Option<&Path>) -> Result<Recipe> {
    let table = Table::open(document, "a stack's recipe", KEYS)?;
    let of_flow = [OF_RECIPE, OF_FLOW].concat();
    let of_command = [OF_RECIPE, OF_FLOW, OF_HOST].concat();
    let required_command = |key| {
        command(&table, key, &of_command)?.ok_or_else(|| {
            document.error(format!("a stack's recipe needs the key \"{key}\": a program and its arguments"))
        })
    };
    let transport = match table.raw("transport") {
        Some(node) => choose(node, &["quic", "tcp", "udp"].map(|name| (name, name)))?,
        None => "quic",
    };
    let mut recipe = Recipe {
        name: read_name(&table, "name")?.unwrap_or_else(|| stem.replace(char::is_control, "_")),
        quic: transport == "quic",
        plain_udp: transport == "udp",
        commands: [required_command("sender")?, required_command("receiver")?],
        environment: pairs(&table, "environment", &of_flow)?,
        algorithms: pairs(&table, "algorithms", &[])?,
        version: command(&table, "version", OF_RECIPE)?.unwrap_or_default(),
        install: table.get("install")?,
        qlog: table.raw("qlog").map(|node| text(node, "qlog", &["qlog", "scratch"])).transpose()?,
        qlog_units: qlog_units(&table)?,
        script: script(&table, folder)?,
        folder: folder.map(|folder| folder.to_string_lossy().into_owned()),
    };
    if recipe.uses("qlog") {
        recipe.qlog.get_or_insert_with(|| "{qlog}".to_owned());
    }
    check(&table, &recipe)?;
    Ok(recipe)
}

/// Refuses keys that would have no effect, and placeholders that would have no value.
fn check(table: &Table<'_>, recipe: &Recipe) -> Result<()> {
    let refuse = |key: &str, cause: &str| Err(table.error(key, cause));
    let Recipe { commands: [sender, receiver], algorithms, environment, version, .. } = recipe;
    if is_client(sender, "receiver") == is_client(receiver, "sender") {
        let cause =
            "exactly one of the two commands must be the client, which is the one with {peer} or {peer_and_port}";
        return refuse("receiver", cause);
    }
    if recipe.is_tcp() && !algorithms.is_empty() {
        return refuse("algorithms", "over TCP the algorithms are the kernel's; remove this table");
    }
    if !recipe.quic && recipe.qlog.is_some() {
        return refuse("transport", "only QUIC has a qlog");
    }
    if recipe.qlog.is_none() && recipe.qlog_units != QlogUnits::default() {
        return refuse("qlog_units", "this recipe has no qlog; give the sender {qlog}, or remove this table");
    }
    if !recipe.is_tcp() && algorithms.is_empty() && recipe.uses("cc") {
        return refuse("algorithms", "{cc} needs this table, as in [algorithms] cubic = \"CUBIC\"");
    }
    if algorithms.len() > 1 && !recipe.uses("cc") {
        return refuse("algorithms", "no command has {cc}, so a flow's choice would never reach the stack");
    }
    if !algorithms.iter().all(|(name, _)| is_algorithm_name(name)) {
        return refuse("algorithms", "a key here is what a flow writes as cc: up to 15 small letters, digits, _ and -");
    }
    if recipe.qlog.as_ref().is_some_and(|path| !path.starts_with("{qlog}") && !path.starts_with("{scratch}")) {
        return refuse("qlog", "must begin with {qlog} or {scratch}, where the programs can write");
    }
    if environment.iter().any(|(name, _)| name.is_empty() || name.contains(['=', '\0'])) {
        return refuse("environment", "a variable's name cannot be empty or have an equals sign");
    }
    if recipe.script.is_none() && (recipe.uses("script") || version.iter().any(|word| word.contains("{script}"))) {
        return refuse("script", "{script} needs this key, with the name of a file beside the recipe");
    }
    Ok(())
}

/// Whether `command` has the address of the other end, whose own placeholder is `other_end`.
fn is_client(command: &[String], other_end: &str) -> bool {
    command.iter().flat_map(|word| placeholders(word)).any(|name| ["peer", "peer_and_port", other_end].contains(&name))
}

/// Text whose placeholders are among those `known`.
fn text(node: &Node, key: &str, known: &[&str]) -> Result<String> {
    let word = String::from_node(node).map_err(|error| node.error(format!("{key}: {}", error.message)))?;
    if let Some(name) = placeholders(&word).find(|name| !known.contains(name)) {
        return Err(node.error(format!("{key}: {{{name}}} is not a placeholder here; {}", suggest(name, known))));
    }
    if word.contains('\0') { Err(node.error(format!("{key}: cannot have a NUL character"))) } else { Ok(word) }
}

fn command(table: &Table<'_>, key: &str, known: &[&str]) -> Result<Option<Vec<String>>> {
    let mut words: Vec<String> = match table.raw(key).map(|node| &node.value) {
        None => return Ok(None),
        Some(Value::List(words)) if !words.is_empty() => {
            words.iter().map(|word| text(word, key, known)).collect::<Result<_>>()?
        }
        Some(_) => {
            return Err(table.error(key, "needs a program and its arguments as a list, as in [\"client\", \"{peer}\"]"));
        }
    };
    // Like any path in a file, a program's is relative to that file.
    if words[0].contains('/') && !words[0].starts_with(['/', '{']) {
        words[0].insert_str(0, "{recipe}/");
    }
    Ok(Some(words))
}

fn pairs(table: &Table<'_>, key: &str, known: &[&str]) -> Result<Vec<(String, String)>> {
    match table.raw(key).map(|node| &node.value) {
        None => Ok(Vec::new()),
        Some(Value::Table(entries)) => {
            entries.iter().map(|(name, node)| Ok((name.clone(), text(node, key, known)?))).collect()
        }
        Some(_) => Err(table.error(key, format!("must be a table, as in [{key}] name = \"value\""))),
    }
}

fn qlog_units(recipe: &Table<'_>) -> Result<QlogUnits> {
    let mut units = QlogUnits::default();
    let Some(node) = recipe.raw("qlog_units") else { return Ok(units) };
    let table = Table::open(node, "qlog_units", &["rtt", "pacing_rate"])?;
    units.rtt = table.raw("rtt").map(|node| choose(node, &RttUnit::ALL)).transpose()?;
    units.pacing_rate = table.raw("pacing_rate").map(|node| choose(node, &RateUnit::ALL)).transpose()?;
    Ok(units)
}

fn script(table: &Table<'_>, folder: Option<&Path>) -> Result<Option<(String, String)>> {
    let Some(name) = table.get::<String>("script")? else { return Ok(None) };
    let own = folder.map(|folder| folder.join(&name));
    // A copy of a built-in recipe works without a copy of its script.
    let built_in = SCRIPTS.iter().find(|(known, _)| *known == name);
    let text = match own {
        Some(path) if built_in.is_none() || path.exists() => read_text(&path, limits::FILE_BYTES)?,
        _ => built_in.map(|(_, text)| (*text).to_owned()).unwrap_or_default(),
    };
    Ok(Some((Path::new(&name).file_name().unwrap_or_default().to_string_lossy().into_owned(), text)))
}
