//! Setting a dotted key in a document, for `--set` and `[sweep]`.

use netem_profiles::reader::{Error, Node, Value, suggest};

/// Why a key could not be set.
pub enum Refusal {
    /// The key names a flow or link that this experiment lacks, though another in the run may have it.
    NoSuchName(Error),
    Malformed(Error),
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        let (Refusal::NoSuchName(error) | Refusal::Malformed(error)) = refusal;
        error
    }
}

/// The key of an assignment such as `key=value`.
pub fn key_of(assignment: &str) -> &str {
    assignment.split_once('=').map_or(assignment, |(key, _)| key).trim()
}

/// Sets `key` under `node`. An item of a list is addressed by its name, or all of them by `*`.
pub fn set(node: &mut Node, key: &str, value: &Node) -> Result<(), Refusal> {
    let malformed = |message: String| Refusal::Malformed(value.error(message));
    if key.split('.').count() > 16 || key.split('.').any(str::is_empty) {
        return Err(malformed(format!("\"{key}\" is not a dotted key such as bottleneck.rate")));
    }
    let (head, rest) = match key.split_once('.') {
        Some((head, rest)) => (head, Some(rest)),
        None => (key, None),
    };
    match &mut node.value {
        Value::List(items) => set_in_list(items, "", key, value),
        Value::Table(entries) => {
            let at = entries.iter().position(|(name, _)| name == head).unwrap_or_else(|| {
                entries.push((head.to_owned(), Node { value: Value::Table(Vec::new()), place: value.place.clone() }));
                entries.len() - 1
            });
            let child = &mut entries[at].1;
            let Some(rest) = rest else {
                *child = value.clone();
                return Ok(());
            };
            expand_shorthand(head, child);
            match &mut child.value {
                Value::List(items) => set_in_list(items, head, rest, value),
                _ => set(child, rest, value),
            }
        }
        _ => Err(malformed(format!("cannot set \"{key}\" inside {}, which is not a table", node.label()))),
    }
}

/// Turns the text under `key` into the table that it is short for, if there is one.
///
/// `queue = "pie"` is short for `queue = { kind = "pie" }`, and so is a trace's file for its table.
fn expand_shorthand(key: &str, node: &mut Node) {
    let inner = match key {
        "queue" => "kind",
        "trace" => "file",
        _ => return,
    };
    if matches!(node.value, Value::Text(_)) {
        node.value = Value::Table(vec![(inner.to_owned(), node.clone())]);
    }
}

/// The name of an item in the list `kind`. A flow or link without a name is called as in the results.
fn name_of(item: &Node, kind: &str, number: usize) -> String {
    let text = |key| item.get(key).map(Node::label);
    let unnamed = || match kind {
        "flow" => Some(format!("flow{number}")),
        "link" => Some(format!("{}-{}", text("from")?, text("to")?)),
        _ => None,
    };
    text("name").or_else(unnamed).unwrap_or_default()
}

fn set_in_list(items: &mut [Node], kind: &str, key: &str, value: &Node) -> Result<(), Refusal> {
    if let Some(rest) = key.strip_prefix("*.") {
        for item in items {
            set(item, rest, value)?;
        }
        return Ok(());
    }
    let names: Vec<String> = items.iter().zip(1..).map(|(item, at)| name_of(item, kind, at)).collect();
    // A name may have dots of its own, so the longest that fits is the one meant.
    let fits = names
        .iter()
        .enumerate()
        .filter_map(|(at, name)| Some((at, key.strip_prefix(name.as_str())?.strip_prefix('.')?)));
    match fits.min_by_key(|(_, rest)| rest.len()) {
        Some((at, rest)) => set(&mut items[at], rest, value),
        None if !key.contains('.') => {
            Err(Refusal::Malformed(value.error("this needs a name and then a key, as in flow.main.cc")))
        }
        None => {
            let name = key.split('.').next().unwrap_or(key);
            Err(Refusal::NoSuchName(
                value.error(format!("nothing here is named \"{name}\"; {}", suggest(name, &names))),
            ))
        }
    }
}

/// The values under `node`, each with its dotted key after `prefix`.
///
/// Dotted keys may be quoted or not; unquoted, TOML makes nested tables of them.
pub fn flatten(prefix: &str, node: Node) -> Vec<(String, Node)> {
    match node.value {
        Value::Table(entries) => {
            entries.into_iter().flat_map(|(key, child)| flatten(&join_keys(prefix, &key), child)).collect()
        }
        _ => vec![(prefix.to_owned(), node)],
    }
}

/// The dotted key for `key` under `prefix`, which may be empty.
pub fn join_keys(prefix: &str, key: &str) -> String {
    if prefix.is_empty() { key.to_owned() } else { format!("{prefix}.{key}") }
}
