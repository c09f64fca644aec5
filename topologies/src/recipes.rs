//! Outside transport stacks, and the recipes that say how to run them.

use std::sync::Arc;

use agents::drivers::QlogUnits;
use netem_profiles::units::Bytes;
use serde::{Deserialize, Serialize};

/// The recipes that come with the program: each one's name and text.
pub const RECIPES: &[(&str, &str)] = &[
    ("iperf3", include_str!("../recipes/iperf3.toml")),
    ("ngtcp2", include_str!("../recipes/ngtcp2.toml")),
    ("picoquic", include_str!("../recipes/picoquic.toml")),
    ("tquic", include_str!("../recipes/tquic.toml")),
];

/// The scripts that the built-in recipes name: each one's name and text.
pub const SCRIPTS: &[(&str, &str)] = &[("picoquic.py", include_str!("../recipes/picoquic.py"))];

/// How to run a stack. Its commands, variables and qlog still have their placeholders.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Recipe {
    /// The `stack` column.
    pub name: String,
    /// Whether the stack is QUIC.
    pub quic: bool,
    /// Whether the stack is a program over plain UDP. One that is neither uses the kernel's TCP.
    #[serde(default)]
    pub plain_udp: bool,
    /// The sender's command and the receiver's.
    pub commands: [Vec<String>; 2],
    /// Environment variables to set for both commands.
    pub environment: Vec<(String, String)>,
    /// Our name for each algorithm, and the stack's.
    pub algorithms: Vec<(String, String)>,
    /// A command that prints the version; empty if there is none.
    pub version: Vec<String>,
    /// What to tell a user who lacks the stack's programs.
    pub install: Option<String>,
    /// The sender's qlog, or the folder that it is in.
    pub qlog: Option<String>,
    /// The units that the recipe states for the qlog.
    #[serde(default)]
    pub qlog_units: QlogUnits,
    /// The name and the text of a file that the commands need.
    pub script: Option<(String, String)>,
    /// The folder of the recipe's file. A built-in has none.
    pub folder: Option<String>,
}

/// A flow's use of a stack.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Stack {
    /// How to run the stack.
    pub recipe: Arc<Recipe>,
    /// The algorithm by our name for it, if the recipe has any.
    pub cc: Option<String>,
    /// What to transfer. Without it the flow runs until it is stopped.
    pub size: Option<Bytes>,
    /// The version that the stack reports, once it has been asked.
    pub version: Option<String>,
}

impl Recipe {
    /// The `transport` column of the stack's flows.
    pub(crate) fn transport(&self) -> &'static str {
        if self.quic {
            "quic"
        } else if self.plain_udp {
            "udp"
        } else {
            "tcp"
        }
    }

    /// Whether the stack uses the kernel's TCP, and so the kernel's algorithms.
    pub fn is_tcp(&self) -> bool {
        !self.quic && !self.plain_udp
    }

    /// Whether the sender's or the receiver's command, or a variable, has `{placeholder}`.
    pub fn uses(&self, placeholder: &str) -> bool {
        let mut words = self.commands.iter().flatten().chain(self.environment.iter().map(|(_, value)| value));
        words.any(|word| placeholders(word).any(|name| name == placeholder))
    }

    /// Whether the stack transfers as much as it is told to.
    pub fn takes_size(&self) -> bool {
        self.uses("size") || self.uses("file")
    }
}

impl Stack {
    /// The stack's own name for the algorithm.
    pub fn algorithm(&self) -> Option<&str> {
        let cc = self.cc.as_deref()?;
        Some(self.recipe.algorithms.iter().find(|(ours, _)| ours == cc).map_or(cc, |(_, theirs)| theirs))
    }

    /// The `cc_version` column.
    pub fn label(&self) -> String {
        match &self.version {
            Some(version) => format!("{} {version}", self.recipe.name),
            None => self.recipe.name.clone(),
        }
    }
}

/// The names in braces in a word. Those after a dollar sign are a shell's.
pub(crate) fn placeholders(word: &str) -> impl Iterator<Item = &str> {
    word.match_indices('{').filter(|(at, _)| !word[..*at].ends_with('$')).filter_map(|(at, _)| {
        let (name, _) = word[at + 1..].split_once('}')?;
        (!name.is_empty() && name.chars().all(|c| c.is_ascii_lowercase() || c == '_')).then_some(name)
    })
}

/// A word with each placeholder that `value` knows filled in.
pub fn fill(word: &str, value: impl Fn(&str) -> Option<String>) -> String {
    let mut filled = String::new();
    let mut rest = word;
    while let Some(name) = placeholders(rest).next() {
        // `name` is a slice of `rest`, and its opening brace is the byte before it.
        let start = name.as_ptr() as usize - rest.as_ptr() as usize - 1;
        let end = start + name.len() + 2;
        filled.push_str(&rest[..start]);
        filled.push_str(value(name).as_deref().unwrap_or(&rest[start..end]));
        rest = &rest[end..];
    }
    filled + rest
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_known_placeholders_are_filled_and_only_once() {
        let value = |name: &str| (name == "port").then(|| "{port}4".to_owned());
        assert_eq!(super::fill("é{port}:${port}:{peer}:{{port}}:{", value), "é{port}4:${port}:{peer}:{{port}4}:{");
    }
}
