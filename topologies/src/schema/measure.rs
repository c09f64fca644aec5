//! `question`, and the `metrics` that answer it.

use netem_profiles::reader::{FromNode, Node, Result, Table, Value, choose};

use super::rows::read_rows;
use crate::options::Columns;
use crate::plan::Plan;
use crate::plan::expectation::Rows;
use crate::plan::flow::Flow;
use crate::plan::ids::DIRECTIONS;
use crate::source::BUILT_IN;

const MOST: usize = 20;

/// A result column of some rows of a trial, by a name such as `flow.main.rtt_p95_ms`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Measure {
    /// The metric's name, as it was written.
    pub name: String,
    /// The rows whose column is measured.
    pub rows: Rows,
    /// The column, or `harm`.
    pub column: String,
    /// Whether a higher value is better, if the file says.
    pub higher_is_better: Option<bool>,
    /// The least difference that matters, if the file says.
    pub least: Option<f64>,
}

pub fn question(root: &Table<'_>) -> Result<Option<String>> {
    let words = root.get::<String>("question")?.map(|text| text.replace(char::is_control, " "));
    Ok(words.map(|text| text.split_whitespace().collect::<Vec<_>>().join(" ")).filter(|text| !text.is_empty()))
}

pub fn read_all(root: &Table<'_>, plan: &Plan, columns: &Columns) -> Result<Vec<Measure>> {
    let nodes = root.list("metrics")?;
    let measures_harm = root.get("harm")?.unwrap_or(false);
    if nodes.len() > MOST {
        return Err(root.error("metrics", format!("is over the limit of {MOST}")));
    }
    // A caller that names no columns has no use for metrics.
    if columns.flows.is_empty() {
        return Ok(Vec::new());
    }
    let check_harm = |node: &Node, measure: Measure| {
        if measure.column == "harm" && !measures_harm {
            return Err(node.error("metrics: harm is measured only with harm = true, at the top of the file"));
        }
        Ok(measure)
    };
    let mut measures: Vec<Measure> = Vec::new();
    for node in nodes {
        // A built-in's metrics must not keep `--set` from renaming or removing what they are of.
        let measure = match read(node, plan, columns).and_then(|measure| check_harm(node, measure)) {
            Err(_) if node.place.source.starts_with(BUILT_IN) => continue,
            measure => measure?,
        };
        if measures.iter().any(|other| other.name == measure.name) {
            return Err(node.error(format!("metrics: {} is there twice", measure.name)));
        }
        measures.push(measure);
    }
    Ok(measures)
}

fn read(node: &Node, plan: &Plan, columns: &Columns) -> Result<Measure> {
    if !matches!(node.value, Value::Table(_)) {
        return named(node, plan, columns);
    }
    let table = Table::open(node, "a metric", &["name", "better", "least"])?;
    table.require::<String>("name")?;
    let better = table.raw("better").map(|node| choose(node, &[("higher", true), ("lower", false)]));
    Ok(Measure {
        higher_is_better: better.transpose()?,
        least: table.within("least", 0.0..=1e15)?,
        ..named(table.raw("name").unwrap_or(node), plan, columns)?
    })
}

/// Reads a metric's name: `flow.NAME.COLUMN` with a track after the name or none, `group.NAME.COLUMN`,
/// `link.NAME.COLUMN` with a direction or none, or a column of the trial.
fn named(node: &Node, plan: &Plan, columns: &Columns) -> Result<Measure> {
    let name = String::from_node(node)?.trim().to_owned();
    let (owner, column) = name.rsplit_once('.').unwrap_or(("trial", &name));
    let Some(keys) = owner_keys(owner, column, plan, columns) else {
        let flow = &plan.flows[0].group;
        let link = &plan.links[0].name;
        return Err(node.error(format!(
            "\"{name}\" does not say whose it is; \
             a metric is like flow.{flow}.rtt_p95_ms, link.{link}.utilization or jain"
        )));
    };
    let node_with = |value| Node { value, place: node.place.clone() };
    let entries = keys.into_iter().map(|(key, value)| (key.to_owned(), node_with(Value::Text(value.to_owned()))));
    let spelled = node_with(Value::Table(entries.collect()));
    let table = Table::open(&spelled, "a metric", &["flow", "group", "track", "link", "direction"])?;
    let mut columns = columns.clone();
    columns.flows.push("harm");
    let rows = read_rows(&table, column, plan, &columns)?;
    let is_measured = |flow: &&Flow| match &rows {
        Rows::Flows(names) => names.contains(&flow.name),
        _ => rows.as_group() == Some(&flow.group),
    };
    for flow in plan.flows.iter().filter(is_measured) {
        if let Some(key) = missing_key(flow, column) {
            return Err(node.error(format!("flow {} has no {column}, since it has no \"{key}\"", flow.name)));
        }
    }
    Ok(Measure { rows, column: column.to_owned(), higher_is_better: None, least: None, name })
}

/// The keys with which an expectation would pick the rows of `owner`, which is a metric's name up to its `column`.
/// `None` if that does not say whose column it is.
fn owner_keys<'a>(
    owner: &'a str,
    column: &str,
    plan: &Plan,
    columns: &Columns,
) -> Option<Vec<(&'static str, &'a str)>> {
    let is_flow = |name: &str| plan.flows.iter().any(|flow| flow.name == name || flow.group == name);
    match owner.split_once('.').unwrap_or((owner, "")) {
        ("trial", "") if columns.flows.contains(&column) || columns.links.contains(&column) || column == "harm" => None,
        ("trial", "") => Some(Vec::new()),
        ("flow", rest) => match rest.rsplit_once('.') {
            Some((flow, track)) if !is_flow(rest) => Some(vec![("flow", flow), ("track", track)]),
            _ => Some(vec![("flow", rest)]),
        },
        ("group", rest) => Some(vec![("group", rest)]),
        ("link", rest) => match rest.rsplit_once('.') {
            Some((link, direction)) if DIRECTIONS.contains(&direction) => {
                Some(vec![("link", link), ("direction", direction)])
            }
            _ => Some(vec![("link", rest)]),
        },
        _ => None,
    }
}

/// The key that `flow` would need in order to have `column`.
///
/// Without that key the completion would never come, and so would always count as the time that there was.
fn missing_key(flow: &Flow, column: &str) -> Option<&'static str> {
    match column {
        "completion_s" if flow.is_endless() => Some("size"),
        "fct_p50_ms" | "fct_p95_ms" if !flow.has_transfers() => Some("arrivals"),
        "latency_under_load_ms" if !flow.traffic.is_probe() => Some("probe"),
        _ => None,
    }
}
