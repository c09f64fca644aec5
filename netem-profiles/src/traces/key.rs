//! Reading a link's `trace` key.

use std::time::Duration;

use super::feed::Feed;
use super::format::Format;
use crate::reader::error::Result;
use crate::reader::node::{Node, Value};
use crate::reader::table::Table;
use crate::units::Time;

impl Feed {
    /// Reads a `trace` key: one file or a list.
    ///
    /// `load` fetches the file that a value names, and passes its text to [`Format::read`].
    pub fn from_key(node: &Node, mut load: impl FnMut(&Node, &Format) -> Result<Self>) -> Result<Self> {
        let items = if let Value::List(items) = &node.value { &items[..] } else { std::slice::from_ref(node) };
        if items.is_empty() {
            return Err(node.error("trace: this list is empty; name a file, or remove the key"));
        }
        let mut all = Self::default();
        for item in items {
            let one = match item.value {
                Value::Table(_) => Self::from_table(item, &mut load)?,
                _ => load(item, &Format::default())?,
            };
            all.add(one).map_err(|what| item.error(format!("trace: two of these files give the {what}")))?;
        }
        Ok(all)
    }

    fn from_table(item: &Node, load: &mut impl FnMut(&Node, &Format) -> Result<Self>) -> Result<Self> {
        let table = Table::open(item, "trace", &["file", "columns", "step", "offset", "decimal"])?;
        table.require::<String>("file")?;
        let mut feed = load(table.raw("file").unwrap_or(item), &Format::from_table(&table)?)?;
        if let Some(offset) = table.get::<Duration>("offset")? {
            feed.start_at(offset)
                .map_err(|length| table.error("offset", format!("the trace is only {} long", Time(length))))?;
        }
        Ok(feed)
    }
}
