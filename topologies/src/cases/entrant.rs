//! Putting another controller in the place of the one that an experiment tests.

use netem_profiles::reader::{Node, Place, Result, Value};

use super::case::seed_of;
use crate::overrides;
use crate::schema::same_cc::{self, OWN_KEYS};

/// A controller, to take the place of the one that an experiment tests.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Entrant {
    /// What results call the controller.
    pub label: String,
    /// The flow's `cc`. It is empty for a stack that offers no choice.
    pub cc: String,
    /// The flow's `stack`, if not the usual one.
    pub stack: Option<String>,
    /// The controller's options, each as `key=value`.
    pub options: Vec<String>,
    /// Added to each experiment's seed.
    pub seed_shift: u64,
}

impl Entrant {
    /// The controller `cc`, on its usual stack.
    pub fn new(cc: &str) -> Self {
        Self { label: cc.to_owned(), cc: cc.to_owned(), ..Self::default() }
    }

    /// A copy of `document` with this controller in its flow under test.
    pub(super) fn enter(&self, document: &Node) -> Result<Node> {
        let mut document = document.clone();
        let place = Place::whole(&format!("the controller {}", self.label));
        let Some(flow) = tested(&mut document) else { return Ok(document) };
        let is_same = flow.get("cc").is_some_and(|cc| cc.label().trim().eq_ignore_ascii_case(&self.cc));
        let is_own_quic = self.stack.as_deref().is_none_or(|stack| ["quic", "noq"].contains(&stack));
        // Careful resume is part of a scenario for a controller that has it.
        let remembered = if is_same && is_own_quic { flow.get("remembered").cloned() } else { None };
        for key in OWN_KEYS {
            flow.remove(key);
        }
        flow.remove(same_cc::KEY);
        let text = |text: &str| Node { value: Value::Text(text.to_owned()), place: place.clone() };
        if self.cc.is_empty() {
            flow.remove("cc");
        } else {
            overrides::set(flow, "cc", &text(&self.cc))?;
        }
        if let Some(stack) = &self.stack {
            overrides::set(flow, "stack", &text(stack))?;
        }
        if let Some(remembered) = &remembered {
            overrides::set(flow, "remembered", remembered)?;
        }
        for option in &self.options {
            let place = Place::whole(&format!("the option {option} of {}", self.cc));
            let (key, value) =
                option.split_once('=').ok_or_else(|| place.error("expected key=value, as in gain=0.125"))?;
            overrides::set(flow, &self.key_of_option(key.trim()), &Node::from_argument(value, &place))?;
        }
        if self.seed_shift > 0 {
            let shifted = Value::Integer((seed_of(&document) as i64).saturating_add_unsigned(self.seed_shift));
            overrides::set(&mut document, "seed", &Node { value: shifted, place })?;
        }
        Ok(document)
    }

    /// The controller as lines of a `[[flow]]` table.
    pub fn flow_lines(&self) -> Vec<String> {
        let mut lines = vec![format!("cc = {:?}", self.cc)];
        lines.extend(self.stack.iter().map(|stack| format!("stack = {stack:?}")));
        for (option, value) in self.options.iter().filter_map(|option| option.split_once('=')) {
            let node = Node::from_argument(value, &Place::whole(option));
            let value = if let Value::Text(text) = &node.value { format!("{text:?}") } else { node.label() };
            lines.push(format!("{} = {value}", self.key_of_option(option.trim())));
        }
        lines
    }

    /// The flow's key that sets one of the controller's options. Some built-ins have keys of their own.
    fn key_of_option(&self, option: &str) -> String {
        match (self.cc.as_str(), option) {
            ("c4", "variant") | ("c4" | "cubic" | "reno", "increase") => option.to_owned(),
            _ => format!("options.{option}"),
        }
    }
}

/// The index of the flow under test: the one named `main`, or else the first.
fn tested_index(flows: &[Node]) -> usize {
    flows.iter().position(|flow| flow.get("name").is_some_and(|name| name.label().trim() == "main")).unwrap_or(0)
}

fn flows_of(document: &mut Node) -> Option<&mut Vec<Node>> {
    let Value::Table(entries) = &mut document.value else { return None };
    let (_, flows) = entries.iter_mut().find(|(key, _)| key == "flow")?;
    let Value::List(flows) = &mut flows.value else { return None };
    Some(flows)
}

/// The table of the document's flow under test.
pub(super) fn tested(document: &mut Node) -> Option<&mut Node> {
    let flows = flows_of(document)?;
    let index = tested_index(flows);
    flows.get_mut(index)
}

/// The tables of the flows that take their controller from the flow under test, each with its index.
pub(super) fn followers(document: &mut Node) -> Vec<(usize, &mut Node)> {
    let name = tested_name(document);
    let follows = |flow: &Node| flow.get(same_cc::KEY).is_some_and(|model| model.label().trim() == name);
    flows_of(document).into_iter().flatten().enumerate().filter(|(_, flow)| follows(flow)).collect()
}

/// The name of the document's flow under test.
pub(super) fn tested_name(document: &Node) -> String {
    if let Some(Node { value: Value::List(flows), .. }) = document.get("flow")
        && let Some(flow) = flows.get(tested_index(flows))
        && let Some(name) = flow.get("name")
    {
        return name.label().trim().to_owned();
    }
    "flow1".to_owned()
}
