//! A line of tc-netem(8), turned into link keys.

mod keys;
mod line;
mod words;

use crate::reader::error::Result;
use crate::reader::from_node::FromNode;
use crate::reader::node::{Node, Value};
use line::Line;

/// A direction's keys, with its `netem` key replaced by the keys that the line stands for.
///
/// The line may replace the `shared` keys, which then hold for the other direction only.
pub(super) fn expand(own: &Node, shared: &[&str], has_buffer: bool, warnings: &mut Vec<String>) -> Result<Node> {
    let mut expanded = own.clone();
    let Some(node) = expanded.remove("netem") else { return Ok(expanded) };
    let refuse = |cause: String| node.error(format!("netem: {cause}"));
    let text = String::from_node(&node).map_err(|error| refuse(error.message))?;
    let line = Line::parse(&text).map_err(refuse)?;
    for (key, value) in keys::link_keys(&line, has_buffer).map_err(refuse)? {
        let rivals = if key == "delay" { &["delay", "rtt"][..] } else { std::slice::from_ref(&key) };
        for rival in rivals {
            if expanded.remove(rival).is_none() {
                continue;
            }
            if !shared.contains(rival) {
                return Err(refuse(format!("both this line and the key \"{rival}\" set the {key}; keep one")));
            }
            warnings.push(format!(
                "the netem line sets the forward {key}, so \"{rival}\" holds for the reverse direction only"
            ));
        }
        if let Value::Table(entries) = &mut expanded.value {
            entries.push((key.to_owned(), Node::from_argument(&value, &node.place)));
        }
    }
    for warning in &line.warnings {
        warnings.push(format!("netem: {warning}"));
    }
    if let Some(warning) = keys::limit_warning(&line) {
        warnings.push(format!("netem: {warning}"));
    }
    Ok(expanded)
}
