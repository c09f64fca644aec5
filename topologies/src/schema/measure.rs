//! `question`, and the `metrics` that answer it.

use netem_profiles::document::{FromNode, Node, Result, Table, Value, choose};

use super::expect::read_rows;
use crate::{Columns, DIRECTIONS, Flow, Plan, Rows, Workload};

const MOST: usize = 20;

/// A result column of some rows of a trial, by a name such as `flow.main.rtt_p95_ms`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Measure {
    /// As it was written.
    pub name: String,
    /// Whose it is.
    pub rows: Rows,
    /// The column, or `harm`.
    pub column: String,
    /// Whether more of it is better, if the file says.
    pub higher_is_better: Option<bool>,
    /// The least difference that matters, if the file says.
    pub least: Option<f64>,
}

pub fn question(root: &Table<'_>) -> Result<Option<String>> {
    let words = root.get::<String>("question")?.map(|text| text.replace(char::is_control, " "));
    Ok(words.map(|text| text.split_whitespace().collect::<Vec<_>>().join(" ")).filter(|text| !text.is_empty()))
}

pub fn read_all(root: &Table<'_>, plan: &Plan, columns: &Columns) -> Result<Vec<Measure>> {
    let (nodes, harm) = (root.list("metrics")?, root.get("harm")?.unwrap_or(false));
    if nodes.len() > MOST {
        return Err(root.error("metrics", format!("is over the limit of {MOST}")));
    }
    let possible = |node: &Node, measure: Measure| match measure.column == "harm" && !harm {
        true => Err(node.error("metrics: harm is measured only with harm = true, at the top of the file")),
        false => Ok(measure),
    };
    let mut measures: Vec<Measure> = Vec::new();
    // A caller that names no columns has no use for metrics.
    for node in nodes.iter().filter(|_| !columns.flows.is_empty()) {
        // A built-in's metrics must not keep `--set` from renaming or removing what they are of.
        let measure = match read(node, plan, columns).and_then(|measure| possible(node, measure)) {
            Err(_) if node.place.source.starts_with("built-in ") => continue,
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

/// `flow.NAME.COLUMN` with a track after the name or none, `link.NAME.COLUMN` with a direction or
/// none, or a column of the trial.
fn named(node: &Node, plan: &Plan, columns: &Columns) -> Result<Measure> {
    let name = String::from_node(node)?.trim().to_owned();
    let (owner, column) = name.rsplit_once('.').unwrap_or(("trial", &name));
    let is_flow = |name: &str| plan.flows.iter().any(|flow| flow.name == name || flow.group == name);
    let keys = match owner.split_once('.').unwrap_or((owner, "")) {
        ("trial", "") if columns.flows.contains(&column) || columns.links.contains(&column) || column == "harm" => None,
        ("trial", "") => Some(Vec::new()),
        ("flow", flow) => Some(match flow.rsplit_once('.').filter(|_| !is_flow(flow)) {
            Some((flow, track)) => vec![("flow", flow), ("track", track)],
            None => vec![("flow", flow)],
        }),
        ("link", link) => Some(match link.rsplit_once('.').filter(|(_, way)| DIRECTIONS.contains(way)) {
            Some((link, direction)) => vec![("link", link), ("direction", direction)],
            None => vec![("link", link)],
        }),
        _ => None,
    };
    let keys = keys.ok_or_else(|| {
        let (flow, link) = (&plan.flows[0].group, &plan.links[0].name);
        node.error(format!("\"{name}\" does not say whose it is; a metric is like flow.{flow}.rtt_p95_ms, link.{link}.utilization or jain"))
    })?;
    let text =
        |(key, value): (&str, &str)| (key.to_owned(), Node { value: Value::Text(value.to_owned()), ..node.clone() });
    let spelled = Node { value: Value::Table(keys.into_iter().map(text).collect()), ..node.clone() };
    let columns = Columns { flows: [&columns.flows[..], &["harm"]].concat(), ..columns.clone() };
    let rows = read_rows(
        &Table::open(&spelled, "a metric", &["flow", "track", "link", "direction"])?,
        column,
        plan,
        &columns,
    )?;
    // These would never come, and so would always count as the time that there was.
    let lacking = |flow: &&Flow| match (column, flow.traffic.workload()) {
        ("completion_s", Some(Workload::Download { size, .. })) => size.is_none(),
        ("fct_p50_ms" | "fct_p95_ms", workload) => !matches!(workload, Some(Workload::Short { .. })),
        _ => false,
    };
    let mut flows = plan.flows.iter().filter(|flow| matches!(&rows, Rows::Flows(names) if names.contains(&flow.name)));
    if let Some(flow) = flows.find(lacking) {
        let key = if column == "completion_s" { "size" } else { "arrivals" };
        return Err(node.error(format!("flow {} has no {column}, since it has no \"{key}\"", flow.name)));
    }
    Ok(Measure { rows, column: column.to_owned(), higher_is_better: None, least: None, name })
}
