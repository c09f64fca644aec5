//! `[bottleneck]` and `[[link]]`.

use netem_profiles::profiles::{LINK_KEYS, read_with};
use netem_profiles::reader::{Node, Result, Table, read_name};

use super::files::Files;
use super::profiles;
use crate::plan::{Link, Plan, limits};

/// A link as the file has it.
struct WrittenLink {
    name: String,
    /// The names of the nodes at its ends.
    from: String,
    to: String,
    /// Its other keys.
    keys: Node,
}

/// Fills in the plan's nodes and links.
pub fn read(root: &Table<'_>, plan: &mut Plan, files: &mut Files, warnings: &mut Vec<String>) -> Result<()> {
    let entries = root.list("link")?;
    if let Some(node) = root.raw("bottleneck") {
        if !entries.is_empty() {
            let cause = "use either [bottleneck] or [[link]] entries; with links, set keys as link.NAME.KEY";
            return Err(root.error("bottleneck", cause));
        }
        return add(read_bottleneck(node)?, plan, files, warnings);
    }
    if entries.is_empty() {
        return Err(root.node.error(
            "the experiment needs a [bottleneck] or [[link]] entries; `testbed show competition` prints an example",
        ));
    }
    if entries.len() > limits::LINKS {
        return Err(entries[limits::LINKS].error(format!("this is over the limit of {} links", limits::LINKS)));
    }
    for node in entries {
        add(read_entry(node, plan)?, plan, files, warnings)?;
    }
    Ok(())
}

fn read_bottleneck(node: &Node) -> Result<WrittenLink> {
    Table::open(node, "[bottleneck]", &[&["profile"], LINK_KEYS].concat())?;
    Ok(WrittenLink {
        name: "bottleneck".to_owned(),
        from: "left".to_owned(),
        to: "right".to_owned(),
        keys: node.clone(),
    })
}

/// Reads one `[[link]]`, whose name must be new to `plan`.
fn read_entry(node: &Node, plan: &Plan) -> Result<WrittenLink> {
    let table = Table::open(node, "[[link]]", &[&["name", "from", "to", "profile"], LINK_KEYS].concat())?;
    let end = |key| {
        read_name(&table, key)?.ok_or_else(|| table.error(key, "a link needs the names of the nodes at both ends"))
    };
    let from = end("from")?;
    let to = end("to")?;
    let name = read_name(&table, "name")?.unwrap_or_else(|| format!("{from}-{to}"));
    if from == to {
        return Err(table.error("to", "a link must join two different nodes"));
    }
    if plan.links.iter().any(|link| link.name == name) {
        return Err(table.error("name", format!("two links are named \"{name}\"; give each its own name")));
    }
    let mut keys = node.clone();
    for key in ["name", "from", "to"] {
        keys.remove(key);
    }
    Ok(WrittenLink { name, from, to, keys })
}

/// Reads a link's keys, with those of its profile, and adds it to the plan.
fn add(link: WrittenLink, plan: &mut Plan, files: &mut Files, warnings: &mut Vec<String>) -> Result<()> {
    let from = node_index(&mut plan.nodes, link.from);
    let to = node_index(&mut plan.nodes, link.to);
    let keys = profiles::expand(&link.keys, files, warnings)?;
    let table = Table::open(&keys, "a link", LINK_KEYS)?;
    let profile = read_with(&table, plan.mtu, |node, format| files.trace(node, format))?;
    for warning in &profile.warnings {
        warnings.push(format!("link {}: {warning}", link.name));
    }
    plan.links.push(Link { name: link.name, from, to, forward: profile.forward, reverse: profile.reverse });
    Ok(())
}

/// The index of the node called `name`, which is added if it is new.
fn node_index(nodes: &mut Vec<String>, name: String) -> usize {
    if let Some(index) = nodes.iter().position(|known| *known == name) {
        return index;
    }
    nodes.push(name);
    nodes.len() - 1
}
