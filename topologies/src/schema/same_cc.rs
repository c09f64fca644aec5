//! `same_cc_as`: a flow that takes its controller from another, and so changes with it in a sweep or a scorecard.

use netem_profiles::reader::{FromNode, Node, Result, Value, suggest};

pub const KEY: &str = "same_cc_as";
/// A flow's keys, besides `cc`, that belong to its controller, and not to its scenario.
pub const OWN_KEYS: [&str; 7] = ["transport", "stack", "options", "variant", "c4", "remembered", "increase"];

/// A flow's table, with the controller of the flow that it names among `all`, if it names one.
pub fn resolved(flow: &Node, all: &[Node]) -> Result<Node> {
    let mut flow = flow.clone();
    let Some(given) = flow.remove(KEY) else { return Ok(flow) };
    let wanted = String::from_node(&given)?.trim().to_owned();
    let name_of = |(index, other): (usize, &Node)| match other.get("name") {
        Some(name) => name.label().trim().to_owned(),
        None => format!("flow{}", index + 1),
    };
    let names: Vec<String> = all.iter().enumerate().map(name_of).collect();
    let Some(index) = names.iter().position(|name| *name == wanted) else {
        return Err(given.error(format!("{KEY}: no [[flow]] is named \"{wanted}\"; {}", suggest(&wanted, &names))));
    };
    let model = &all[index];
    if model.get(KEY).is_some() {
        return Err(given.error(format!("{KEY}: \"{wanted}\" has this key too; name a flow that has a cc")));
    }
    let mut taken = Vec::new();
    for key in ["cc"].into_iter().chain(OWN_KEYS) {
        if let Some(own) = flow.get(key) {
            return Err(own.error(format!("{key}: this flow takes its controller from \"{wanted}\"; set it there")));
        }
        taken.extend(model.get(key).map(|value| (key.to_owned(), value.clone())));
    }
    if flow.get("ecn").is_none() {
        taken.extend(model.get("ecn").map(|value| ("ecn".to_owned(), value.clone())));
    }
    if let Value::Table(entries) = &mut flow.value {
        entries.extend(taken);
    }
    Ok(flow)
}
