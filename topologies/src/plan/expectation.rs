//! What an experiment expects of its results.

use serde::{Deserialize, Serialize};

/// A bound on a result column.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Expectation {
    pub rows: Rows,
    pub metric: String,
    pub above: Option<f64>,
    pub below: Option<f64>,
    /// The share of trials in which the bound must hold.
    pub share: f64,
    /// Why the bound is known to be missed, so that a miss fails no run.
    #[serde(default)]
    pub known: Option<String>,
}

/// The rows of a trial that an expectation covers. It must hold in each.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Rows {
    Trial,
    Flows(Vec<String>),
    Tracks { flows: Vec<String>, tracks: Vec<String> },
    Links { links: Vec<String>, direction: String },
}

impl Rows {
    /// A group's row in `groups.csv`. This type cannot gain a variant, so a group is a flow with one nameless track.
    pub fn group(name: &str) -> Self {
        Self::Tracks { flows: vec![name.to_owned()], tracks: vec![String::new()] }
    }

    /// The name of the group, if these are its rows.
    pub fn as_group(&self) -> Option<&str> {
        match self {
            Self::Tracks { flows, tracks } if tracks == &[""] => flows.first().map(String::as_str),
            _ => None,
        }
    }
}
