//! What a user says about the format of a trace file.

use std::time::Duration;

use super::columns::Column;
use super::identity::file_name;
use super::limits::SHORTEST_STEP;
use super::quantity::Quantity;
use crate::reader::choice::choose;
use crate::reader::error::Result;
use crate::reader::from_node::FromNode;
use crate::reader::node::{Node, Value};
use crate::reader::table::Table;

/// What a user has said of a file that does not describe itself.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Format {
    pub(super) columns: Option<Naming>,
    /// How long each row lasts, in a file without times.
    pub(super) step: Option<Duration>,
    /// The decimal mark.
    pub(super) decimal: Option<char>,
}

/// The value of `columns`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Naming {
    /// A name for each column, from the left.
    ByPlace(Vec<String>),
    /// The columns to read. All others are skipped.
    ByHeader(Vec<Pick>),
}

/// A column that is picked by its name in the file's header.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Pick {
    pub heading: String,
    /// What the column holds, as a name such as `rate_kbps`.
    pub meaning: String,
}

impl FromNode for Naming {
    fn from_node(node: &Node) -> Result<Self> {
        let meaning = |node: &Node| {
            let name = String::from_node(node)?;
            Column::named(&name).map_err(|cause| node.error(cause))?;
            Ok(name)
        };
        match &node.value {
            Value::List(items) if !items.is_empty() => {
                Ok(Self::ByPlace(items.iter().map(meaning).collect::<Result<_>>()?))
            }
            Value::Table(entries) if !entries.is_empty() => {
                let mut picks = Vec::new();
                for (heading, node) in entries {
                    picks.push(Pick { heading: heading.clone(), meaning: meaning(node)? });
                }
                Ok(Self::ByHeader(picks))
            }
            _ => Err(node.error(
                "write a list with a name for each column, as in [\"time_s\", \"rate_mbps\"], or a table of the \
                 header's names, as in { Timestamp = \"time_s\", DL_bitrate = \"rate_kbps\" }",
            )),
        }
    }
}

impl Format {
    pub(super) fn from_table(table: &Table<'_>) -> Result<Self> {
        let columns = table.get("columns")?;
        let step = table.time("step", Duration::from_nanos(SHORTEST_STEP)..=Duration::MAX)?;
        let decimal = table.raw("decimal").map(|node| choose(node, &[(".", '.'), (",", ',')])).transpose()?;
        Ok(Self { columns, step, decimal })
    }

    /// Whether the user has said that the file is one column of milliseconds, which is Mahimahi's format.
    pub(super) fn is_mahimahi(&self) -> bool {
        let Some(Naming::ByPlace(names)) = &self.columns else { return false };
        self.step.is_none() && names.len() == 1 && Column::headed(&names[0]) == Column::Of(Quantity::Time, 1e-3)
    }

    /// The `trace` key that says this of the file `source`.
    pub(super) fn line_to_write(&self, source: &str) -> String {
        let mut keys = vec![format!("file = {:?}", file_name(source))];
        match &self.columns {
            Some(Naming::ByPlace(names)) => keys.push(format!("columns = {names:?}")),
            Some(Naming::ByHeader(picks)) => {
                let picks: Vec<String> =
                    picks.iter().map(|pick| format!("{:?} = {:?}", pick.heading, pick.meaning)).collect();
                keys.push(format!("columns = {{ {} }}", picks.join(", ")));
            }
            None => {}
        }
        if let Some(step) = self.step {
            keys.push(format!("step = \"{}s\"", step.as_secs_f64()));
        }
        if let Some(mark) = self.decimal {
            keys.push(format!("decimal = \"{mark}\""));
        }
        format!("trace = {{ {} }}", keys.join(", "))
    }
}
