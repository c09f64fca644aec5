//! A flow whose `stack` is an outside one.

use agents::workloads::download;
use netem_profiles::reader::{FromNode, Result, Table, suggest};

use super::files::Files;
use super::{own_stacks, traffic};
use crate::plan::traffic::Traffic;
use crate::recipes::{Recipe, Stack};

/// The flow's traffic, if an outside stack makes it.
pub fn read(table: &Table<'_>, files: &mut Files) -> Result<Option<(Traffic, Stack)>> {
    let Some(node) = table.raw("stack") else { return Ok(None) };
    if own_stacks::own_transport(table).is_some() {
        return Ok(None);
    }
    String::from_node(node).map_err(|_| table.error("stack", "must be a built-in's name, or a recipe's file"))?;
    let recipe = files.recipe(node)?;
    let name = &recipe.name;
    let transport = recipe.transport();
    let mut keys = vec!["stack", "transport", "cc", "size"];
    if recipe.is_tcp() {
        keys.push("ecn");
    }
    traffic::only(table, &keys, &format!("the stack {name}"))?;
    if table.get::<String>("transport")?.is_some_and(|named| !named.trim().eq_ignore_ascii_case(transport)) {
        return Err(table.error("transport", format!("the stack {name} runs over {transport}; remove this key")));
    }
    if !recipe.takes_size() {
        table.forbid(&["size"], &format!("the commands of {name} have neither {{size}} nor {{file}}"))?;
    }
    let cc = read_algorithm(table, &recipe)?;
    let kernel_cc = if recipe.is_tcp() { cc.clone() } else { None };
    let ecn = traffic::tcp_ecn(table, kernel_cc.as_deref().unwrap_or_default())?;
    let [sender, receiver] = recipe.commands.clone();
    let stack = Stack { recipe, cc, size: download::read_size(table)?, version: None };
    Ok(Some((Traffic::Command { sender, receiver, cc: kernel_cc, ecn }, stack)))
}

/// The flow's `cc`. A flow need not name one if its stack is not TCP and offers no choice.
fn read_algorithm(table: &Table<'_>, recipe: &Recipe) -> Result<Option<String>> {
    let name = &recipe.name;
    let names: Vec<&str> = recipe.algorithms.iter().map(|(ours, _)| ours.as_str()).collect();
    let Some(mut cc) = traffic::algorithm(table)? else {
        if recipe.is_tcp() {
            return Err(table.node.error("this flow needs the key \"cc\": cubic, bbr, or any that the kernel has"));
        }
        if names.len() > 1 {
            return Err(table.node.error(format!("this flow needs the key \"cc\": {name} has {}", names.join(", "))));
        }
        return Ok(names.first().map(|&only| only.to_owned()));
    };
    if cc == "newreno" && !names.contains(&"newreno") {
        cc = "reno".to_owned();
    }
    if !recipe.is_tcp() && !names.contains(&cc.as_str()) {
        return Err(table.error("cc", format!("the stack {name} has no \"{cc}\"; {}", suggest(&cc, &names))));
    }
    Ok(Some(cc))
}
