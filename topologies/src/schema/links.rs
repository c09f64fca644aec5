//! `[bottleneck]` and `[[link]]`.

use netem_profiles::document::{Node, Result, Table};
use netem_profiles::profile::{self, LINK_KEYS};

use super::files::Files;
use super::name;
use crate::{Link, Plan, limits};

pub fn read(root: &Table<'_>, plan: &mut Plan, files: &mut Files, warnings: &mut Vec<String>) -> Result<()> {
    let entries = root.list("link")?;
    let mut add = |plan: &mut Plan, node: &Node, name: String, ends: [String; 2]| {
        let [from, to] = ends.map(|end| {
            plan.nodes.iter().position(|known| *known == end).unwrap_or_else(|| {
                plan.nodes.push(end);
                plan.nodes.len() - 1
            })
        });
        let keys = files.with_profile(node, warnings)?;
        let profile = profile::read_with(&Table::open(&keys, "a link", LINK_KEYS)?, plan.mtu, |node, format| {
            files.trace(node, format)
        })?;
        warnings.extend(profile.warnings.iter().map(|warning| format!("link {name}: {warning}")));
        plan.links.push(Link { name, from, to, forward: profile.forward, reverse: profile.reverse });
        Ok(())
    };
    match root.raw("bottleneck") {
        Some(_) if !entries.is_empty() => Err(root
            .error("bottleneck", "use either [bottleneck] or [[link]] entries; with links, set keys as link.NAME.KEY")),
        Some(node) => {
            Table::open(node, "[bottleneck]", &[&["profile"], LINK_KEYS].concat())?;
            add(plan, node, "bottleneck".to_owned(), ["left".to_owned(), "right".to_owned()])
        }
        None if entries.is_empty() => Err(root.node.error(
            "the experiment needs a [bottleneck] or [[link]] entries; `testbed show competition` prints an example",
        )),
        None if entries.len() > limits::LINKS => {
            Err(entries[limits::LINKS].error(format!("this is over the limit of {} links", limits::LINKS)))
        }
        None => entries.iter().try_for_each(|node| {
            let table = Table::open(node, "[[link]]", &[&["name", "from", "to", "profile"], LINK_KEYS].concat())?;
            let end = |key| {
                name(&table, key)?.ok_or_else(|| table.error(key, "a link needs the names of the nodes at both ends"))
            };
            let (from, to) = (end("from")?, end("to")?);
            let name = name(&table, "name")?.unwrap_or_else(|| format!("{from}-{to}"));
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
            add(plan, &keys, name, [from, to])
        }),
    }
}
