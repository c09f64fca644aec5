//! What a user says about the format of a trace file.

use std::time::Duration;

use super::columns::Column;
use super::identity::file_name;
use super::limits::SHORTEST_STEP;
use crate::reader::choice::choose;
use crate::reader::error::Result;
use crate::reader::table::Table;

/// What a user has said of a file that does not describe itself.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Format {
    /// The name of each column.
    pub(super) columns: Option<Vec<String>>,
    /// How long each row lasts, in a file without times.
    pub(super) step: Option<Duration>,
    /// The decimal mark.
    pub(super) decimal: Option<char>,
}

impl Format {
    pub(super) fn from_table(table: &Table<'_>) -> Result<Self> {
        let columns: Option<Vec<String>> = table.get("columns")?;
        let step = table.time("step", Duration::from_nanos(SHORTEST_STEP)..=Duration::MAX)?;
        if let Some(names) = &columns {
            for name in names {
                Column::named(name).map_err(|cause| table.error("columns", cause))?;
            }
        }
        let decimal = table.raw("decimal").map(|node| choose(node, &[(".", '.'), (",", ',')])).transpose()?;
        Ok(Self { columns, step, decimal })
    }
}

/// The `trace` key that would describe the file `source`, for an error to suggest.
pub(super) fn line_to_write(source: &str, columns: &[impl std::fmt::Debug], needs_step: bool) -> String {
    let step = if needs_step { ", step = \"1s\"" } else { "" };
    format!("trace = {{ file = {:?}, columns = {columns:?}{step} }}", file_name(source))
}
