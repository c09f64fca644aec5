//! A flow's `stack`.

use netem_profiles::document::{FromNode, Result, Table, suggest};

use super::files::Files;
use super::{traffic, workload};
use crate::stack::Stack;
use crate::{QuicCc, Traffic};

/// The stacks of the testbed's own flows, each with its transport. `quic` and `noq` differ only in whose
/// CUBIC, Reno and BBR they run.
pub const OWN: [(&str, &str); 3] = [("kernel", "tcp"), ("quic", "quic"), ("noq", "quic")];

fn name(table: &Table<'_>) -> Option<String> {
    Some(table.raw("stack")?.label().trim().to_lowercase())
}

/// Whether the flow asks for noq's own algorithms.
pub fn is_noq(table: &Table<'_>) -> bool {
    name(table).is_some_and(|name| name == "noq")
}

/// The transport, if the flow names one of the testbed's own stacks.
pub fn own_transport(table: &Table<'_>) -> Option<&'static str> {
    let name = name(table)?;
    OWN.iter().find(|(own, _)| *own == name).map(|(_, transport)| *transport)
}

/// The flow's traffic, if an outside stack makes it.
pub fn read(table: &Table<'_>, files: &mut Files) -> Result<Option<(Traffic, Stack)>> {
    let Some(node) = table.raw("stack").filter(|_| own_transport(table).is_none()) else { return Ok(None) };
    String::from_node(node).map_err(|_| table.error("stack", "must be a built-in's name, or a recipe's file"))?;
    let recipe = files.recipe(node)?;
    let (name, transport) = (&recipe.name, if recipe.quic { "quic" } else { "tcp" });
    let keys = ["stack", "transport", "cc", "size", "ecn"];
    traffic::only(table, &keys[..keys.len() - usize::from(recipe.quic)], &format!("the stack {name}"))?;
    if table.get::<String>("transport")?.is_some_and(|named| !named.trim().eq_ignore_ascii_case(transport)) {
        return Err(table.error("transport", format!("the stack {name} runs over {transport}; remove this key")));
    }
    if !recipe.takes_size() {
        table.forbid(&["size"], &format!("the commands of {name} have neither {{size}} nor {{file}}"))?;
    }
    let names: Vec<&str> = recipe.algorithms.iter().map(|(ours, _)| ours.as_str()).collect();
    let cc = match traffic::algorithm(table)? {
        None if recipe.quic && names.len() <= 1 => names.first().map(|&only| only.to_owned()),
        None if recipe.quic => {
            return Err(table.node.error(format!("this flow needs the key \"cc\": {name} has {}", names.join(", "))));
        }
        None => return Err(table.node.error("this flow needs the key \"cc\": cubic, bbr, or any that the kernel has")),
        Some(cc) if cc == QuicCc::ALIASES[0].0 && !names.contains(&&*cc) => Some(QuicCc::ALIASES[0].1.to_owned()),
        cc => cc,
    };
    if let Some(cc) = cc.as_deref().filter(|cc| recipe.quic && !names.contains(cc)) {
        return Err(table.error("cc", format!("the stack {name} has no \"{cc}\"; {}", suggest(cc, &names))));
    }
    let kernel_cc = cc.clone().filter(|_| !recipe.quic);
    let ecn = traffic::tcp_ecn(table, kernel_cc.as_deref().unwrap_or_default())?;
    let [sender, receiver] = recipe.commands.clone();
    let stack = Stack { recipe, cc, size: workload::size(table)?, version: None };
    Ok(Some((Traffic::Command { sender, receiver, cc: kernel_cc, ecn }, stack)))
}
