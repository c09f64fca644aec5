//! A line of tc-netem(8), turned into link keys.

mod differences;
mod keys;
mod line;
mod words;

use crate::link::direction::Direction;
use crate::link::loss::Loss;
use crate::link_model::queue::QueueSpec;
use crate::reader::error::{Error, Result};
use crate::reader::from_node::FromNode;
use crate::reader::node::{Node, Value};
use crate::units::Rate;
use line::Line;

/// The keys that the link's line may replace in its own direction. The reverse direction still inherits them.
const SHARED_KEYS: &[&str] = &["rate", "rtt", "delay", "buffer", "jitter", "overhead"];

/// The `netem` key of one direction.
#[derive(Clone)]
pub(super) struct Netem<'a> {
    node: &'a Node,
    line: Line,
    role: Role,
}

/// How a line relates to the direction that it is applied to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    /// It is written on the link.
    Forward,
    /// It is written under `reverse`.
    Reverse,
    /// It is written on the link, and names the loopback interface, which the reverse direction crosses too.
    LoopedBack,
}

/// The lines of a link's two directions.
pub(super) struct Lines<'a> {
    pub forward: Option<Netem<'a>>,
    pub reverse: Option<Netem<'a>>,
}

impl<'a> Lines<'a> {
    /// Reads the `netem` keys of a `link` and of its `reverse` table.
    pub fn read(link: &'a Node, reverse: &'a Node, warnings: &mut Vec<String>) -> Result<Self> {
        let forward = Netem::read(link, Role::Forward, warnings)?;
        let mut reverse = Netem::read(reverse, Role::Reverse, warnings)?;
        if reverse.is_none()
            && let Some(netem) = forward.as_ref().filter(|netem| netem.line.is_loopback)
        {
            warnings.push(format!("netem: {}", differences::of_loopback(&netem.line)));
            reverse = Some(Netem { role: Role::LoopedBack, ..netem.clone() });
        }
        Ok(Self { forward, reverse })
    }

    /// Makes the finished directions lose packets where netem does, and warns of how they still differ from netem.
    pub fn finish(&self, forward: &mut Direction, reverse: &mut Direction, warnings: &mut Vec<String>) {
        if let Some(netem) = &self.forward {
            netem.finish(forward, reverse.peak_rate(), warnings);
        }
        if let Some(netem) = &self.reverse {
            netem.finish(reverse, forward.peak_rate(), warnings);
        }
    }
}

/// A direction's `own` keys, with its `netem` key replaced by the keys that the line stands for.
pub(super) fn expand(
    own: &Node,
    netem: Option<&Netem<'_>>,
    has_buffer: bool,
    warnings: &mut Vec<String>,
) -> Result<Node> {
    let mut expanded = own.clone();
    let Some(netem) = netem else { return Ok(expanded) };
    expanded.remove("netem");
    for (key, value) in keys::link_keys(&netem.line, has_buffer).map_err(|cause| refusal(netem.node, &cause))? {
        if netem.role == Role::LoopedBack && expanded.get(key).is_some() {
            continue;
        }
        let rivals = if key == "delay" { &["delay", "rtt"][..] } else { std::slice::from_ref(&key) };
        for rival in rivals {
            if expanded.remove(rival).is_some() {
                warnings.push(netem.replace(key, rival)?);
            }
        }
        if let Value::Table(entries) = &mut expanded.value {
            entries.push((key.to_owned(), Node::from_argument(&value, &netem.node.place)));
        }
    }
    Ok(expanded)
}

fn refusal(node: &Node, cause: &str) -> Error {
    node.error(format!("netem: {cause}"))
}

impl<'a> Netem<'a> {
    fn read(table: &'a Node, role: Role, warnings: &mut Vec<String>) -> Result<Option<Self>> {
        let Some(node) = table.get("netem") else { return Ok(None) };
        let text = String::from_node(node).map_err(|error| refusal(node, &error.message))?;
        let line = Line::parse(&text).map_err(|cause| refusal(node, &cause))?;
        for warning in &line.warnings {
            warnings.push(format!("netem: {warning}"));
        }
        Ok(Some(Self { node, line, role }))
    }

    /// The warning for a line that sets `key` beside the key `rival`, or the error if the two cannot stand together.
    fn replace(&self, key: &str, rival: &str) -> Result<String> {
        if self.role != Role::Forward || !SHARED_KEYS.contains(&rival) {
            let cause = format!("both this line and the key \"{rival}\" set the {key}; keep one");
            return Err(refusal(self.node, &cause));
        }
        if self.line.is_loopback {
            return Ok(format!("the netem line sets the {key} of both directions, so \"{rival}\" is ignored"));
        }
        Ok(format!("the netem line sets the forward {key}, so \"{rival}\" holds for the reverse direction only"))
    }

    fn finish(&self, direction: &mut Direction, opposite_rate: Rate, warnings: &mut Vec<String>) {
        let is_shaped = direction.phases.iter().any(|phase| phase.rate != Rate::UNLIMITED);
        let has_loss = self.line.loss.is_some() && direction.phases[0].loss != Loss::NONE;
        if is_shaped && has_loss {
            // Only kernel links have CAKE, and they lose packets after the queue.
            if matches!(direction.queue, QueueSpec::Cake(_)) {
                warnings.push("netem: with CAKE, lost packets take capacity; netem drops them before its queue".into());
            } else {
                direction.mishaps.loses_before_queue = true;
            }
        }
        for warning in differences::of_direction(&self.line, direction, opposite_rate) {
            warnings.push(format!("netem: {warning}"));
        }
    }
}
