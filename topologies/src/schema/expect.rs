//! `[[expect]]`.

use netem_profiles::document::{Node, Result, Table, Value, choose, suggest};
use netem_profiles::units::Fraction;

use crate::{Columns, DIRECTIONS, Expectation, Flow, Plan, Rows, Workload};

const KEYS: &[&str] = &["flow", "track", "link", "direction", "metric", "above", "below", "in", "known"];

pub fn read(node: &Node, plan: &Plan, columns: &Columns) -> Result<Expectation> {
    let table = Table::open(node, "[[expect]]", KEYS)?;
    let metric = table.require::<String>("metric")?.trim().to_lowercase();
    let (above, below) = (table.get::<f64>("above")?, table.get::<f64>("below")?);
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

pub fn read_rows(table: &Table<'_>, metric: &str, plan: &Plan, columns: &Columns) -> Result<Rows> {
    let (in_flows, in_media) = (columns.flows.contains(&metric), columns.media.contains(&metric));
    let Some(name) = table.get::<String>("flow")? else {
        table.forbid(&["track"], "name the track's flow too")?;
        if columns.links.contains(&metric) {
            return read_links(table, plan);
        }
        table.forbid(
            &["link", "direction"],
            &format!("\"{metric}\" is not a column of links.csv; {}", suggest(metric, &columns.links)),
        )?;
        return match columns.trials.contains(&metric) {
            true => Ok(Rows::Trial),
            false if in_flows || in_media => Err(table
                .error("metric", format!("\"{metric}\" belongs to a flow; add flow = \"{}\"", plan.flows[0].group))),
            false => Err(table.error(
                "metric",
                format!(
                    "\"{metric}\" is not a result column; {}",
                    suggest(metric, &[&columns.trials[..], &columns.links, &columns.flows].concat())
                ),
            )),
        };
    };
    table.forbid(&["link", "direction"], "an expectation is about a flow or a link, not both")?;
    let name = name.trim();
    let members: Vec<&Flow> = plan.flows.iter().filter(|flow| flow.name == name || flow.group == name).collect();
    let Some(first) = members.first() else {
        let mut groups: Vec<&str> = plan.flows.iter().map(|flow| flow.group.as_str()).collect();
        groups.dedup();
        return Err(table.error("flow", format!("no flow is named \"{name}\"; {}", suggest(name, &groups))));
    };
    let flows = members.iter().map(|flow| flow.name.clone()).collect();
    if in_media {
        return Ok(Rows::Tracks { flows, tracks: read_tracks(table, first)? });
    }
    if !in_flows {
        let hint = suggest(metric, &[&columns.flows[..], &columns.media].concat());
        return Err(table.error("metric", format!("\"{metric}\" is not a column of flows.csv or media.csv; {hint}")));
    }
    table.forbid(&["track"], &format!("\"{metric}\" is not a column of media.csv"))?;
    Ok(Rows::Flows(flows))
}

/// The names under `key`, which holds one or a list; all of `known` if it is absent.
fn some_of(table: &Table<'_>, key: &str, known: Vec<String>) -> Result<Vec<String>> {
    let names: Vec<String> = match table.raw(key).map(|node| &node.value) {
        None => return Ok(known),
        Some(Value::List(items)) if items.is_empty() => return Err(table.error(key, "the list is empty")),
        Some(Value::List(_)) => table.require(key)?,
        Some(_) => vec![table.require(key)?],
    };
    match names.iter().find(|name| !known.contains(name)) {
        Some(name) => Err(table.error(key, format!("no {key} is named \"{name}\"; {}", suggest(name, &known)))),
        None => Ok(names),
    }
}

fn read_tracks(table: &Table<'_>, flow: &Flow) -> Result<Vec<String>> {
    let Some(Workload::Media { tracks, .. }) = flow.traffic.workload() else {
        return Err(table.error("metric", format!("is a column of media.csv, and \"{}\" sends no media", flow.name)));
    };
    some_of(table, "track", tracks.iter().map(|track| track.name.clone()).collect())
}

fn read_links(table: &Table<'_>, plan: &Plan) -> Result<Rows> {
    let direction =
        table.raw("direction").map(|node| choose(node, &DIRECTIONS.map(|name| (name, name)))).transpose()?;
    let links = some_of(table, "link", plan.links.iter().map(|link| link.name.clone()).collect())?;
    Ok(Rows::Links { links, direction: direction.unwrap_or(DIRECTIONS[0]).to_owned() })
}
