//! `[[expect]]`.

use netem_profiles::reader::{Node, Result, Table, Value};
use netem_profiles::units::Fraction;

use super::rows::read_rows;
use crate::options::Columns;
use crate::plan::Plan;
use crate::plan::expectation::Expectation;

const KEYS: &[&str] = &["flow", "group", "track", "link", "direction", "metric", "above", "below", "in", "known"];

pub fn read(node: &Node, plan: &Plan, columns: &Columns) -> Result<Expectation> {
    let table = Table::open(node, "[[expect]]", KEYS)?;
    let metric = table.require::<String>("metric")?.trim().to_lowercase();
    let above = table.get::<f64>("above")?;
    let below = table.get::<f64>("below")?;
    match (above, below) {
        (None, None) => return Err(node.error("an expectation needs \"below\" or \"above\"")),
        (Some(above), Some(below)) if above >= below => {
            return Err(table.error("above", format!("nothing is above {above} and below {below}")));
        }
        _ => {}
    }
    let share = table.within("in", Fraction(0.0001)..=Fraction(1.0))?.map_or(1.0, |share| share.0);
    let known = read_known(&table)?;
    Ok(Expectation { rows: read_rows(&table, &metric, plan, columns)?, metric, above, below, share, known })
}

/// The cause of a known miss, on one line.
fn read_known(table: &Table<'_>) -> Result<Option<String>> {
    let Some(node) = table.raw("known") else { return Ok(None) };
    match &node.value {
        Value::Text(why) if !why.trim().is_empty() => Ok(Some(why.split_whitespace().collect::<Vec<_>>().join(" "))),
        _ => Err(table.error("known", "must say why the bound is missed, as in known = \"the queue marks too early\"")),
    }
}
