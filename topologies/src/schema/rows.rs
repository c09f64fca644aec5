//! Which rows of a trial's results an expectation or a metric is about.

use netem_profiles::reader::{Result, Table, Value, choose, suggest};

use crate::options::Columns;
use crate::plan::Plan;
use crate::plan::expectation::Rows;
use crate::plan::flow::Flow;
use crate::plan::ids::DIRECTIONS;

/// The numeric columns of `groups.csv`.
const GROUP_COLUMNS: &[&str] = &[
    "flows",
    "bytes",
    "goodput_mbps",
    "share",
    "fair_share",
    "lost_packets",
    "loss_share",
    "dropped_packets",
    "ce_marks",
    "rtt_min_ms",
    "rtt_p50_ms",
    "rtt_p95_ms",
    "rtt_p99_ms",
    "rtt_max_ms",
    "rtt_mean_ms",
    "delay_p50_ms",
    "delay_p95_ms",
    "delay_p99_ms",
    "delay_variation_ms",
    "transfers",
    "transfers_unfinished",
    "fct_p50_ms",
    "fct_p95_ms",
    "fct_longest_ms",
];
/// The numeric columns of `streaming.csv`, which count as those of a player's flow.
const STREAMING_COLUMNS: &[&str] = &["bitrate_mbps", "startup_s", "stalls", "stalled_s", "switches"];
/// The columns of `media.csv` that only the video of an adaptive call has.
const FREEZE_COLUMNS: &[&str] = &["freezes", "frozen_share"];

/// The rows that the keys `flow`, `group`, `track`, `link` and `direction` pick. They must have the column `metric`.
pub fn read_rows(table: &Table<'_>, metric: &str, plan: &Plan, columns: &Columns) -> Result<Rows> {
    if let Some(name) = table.get::<String>("group")? {
        return read_group_row(table, name.trim(), metric, plan);
    }
    match table.get::<String>("flow")? {
        Some(name) => read_flow_rows(table, name.trim(), metric, plan, columns),
        None => read_link_or_trial_rows(table, metric, plan, columns),
    }
}

fn read_group_row(table: &Table<'_>, name: &str, metric: &str, plan: &Plan) -> Result<Rows> {
    table.forbid(&["flow", "track", "link", "direction"], "this is about a group already")?;
    let mut groups: Vec<&str> = plan.flows.iter().map(|flow| flow.group.as_str()).collect();
    groups.dedup();
    if !groups.contains(&name) {
        return Err(table.error("group", format!("no [[flow]] is named \"{name}\"; {}", suggest(name, &groups))));
    }
    if !GROUP_COLUMNS.contains(&metric) {
        let hint = suggest(metric, GROUP_COLUMNS);
        return Err(table.error("metric", format!("\"{metric}\" is not a column of groups.csv; {hint}")));
    }
    Ok(Rows::group(name))
}

fn read_link_or_trial_rows(table: &Table<'_>, metric: &str, plan: &Plan, columns: &Columns) -> Result<Rows> {
    table.forbid(&["track"], "name the track's flow too")?;
    if columns.links.contains(&metric) {
        return read_links(table, plan);
    }
    table.forbid(
        &["link", "direction"],
        &format!("\"{metric}\" is not a column of links.csv; {}", suggest(metric, &columns.links)),
    )?;
    if columns.trials.contains(&metric) {
        return Ok(Rows::Trial);
    }
    if columns.flows.contains(&metric) || columns.media.contains(&metric) || STREAMING_COLUMNS.contains(&metric) {
        let group = &plan.flows[0].group;
        return Err(table.error("metric", format!("\"{metric}\" belongs to a flow; add flow = \"{group}\"")));
    }
    let hint = suggest(metric, &[&columns.trials[..], &columns.links, &columns.flows].concat());
    Err(table.error("metric", format!("\"{metric}\" is not a result column; {hint}")))
}

/// The rows of the flow or the group called `name`, or those of its tracks.
fn read_flow_rows(table: &Table<'_>, name: &str, metric: &str, plan: &Plan, columns: &Columns) -> Result<Rows> {
    table.forbid(&["link", "direction"], "an expectation is about a flow or a link, not both")?;
    let members: Vec<&Flow> = plan.flows.iter().filter(|flow| flow.name == name || flow.group == name).collect();
    let Some(first) = members.first() else {
        let mut groups: Vec<&str> = plan.flows.iter().map(|flow| flow.group.as_str()).collect();
        groups.dedup();
        return Err(table.error("flow", format!("no flow is named \"{name}\"; {}", suggest(name, &groups))));
    };
    let flows = members.iter().map(|flow| flow.name.clone()).collect();
    if is_of_tracks(table, metric, first, columns) {
        return Ok(Rows::Tracks { flows, tracks: read_tracks(table, metric, first)? });
    }
    if STREAMING_COLUMNS.contains(&metric) {
        if !first.is_streaming() {
            let cause = format!("\"{metric}\" is a column of streaming.csv, and \"{name}\" has no \"streaming\"");
            return Err(table.error("metric", cause));
        }
        table.forbid(&["track"], "a player has no tracks")?;
        return Ok(Rows::Flows(flows));
    }
    if !columns.flows.contains(&metric) {
        let hint = suggest(metric, &[&columns.flows[..], &columns.media, STREAMING_COLUMNS].concat());
        return Err(table.error("metric", format!("\"{metric}\" is not a column of flows.csv or media.csv; {hint}")));
    }
    table.forbid(&["track"], &format!("\"{metric}\" is not a column of media.csv"))?;
    Ok(Rows::Flows(flows))
}

/// Whether `metric` is a column of `media.csv` here. One that `flows.csv` has too is that only if a track is named.
fn is_of_tracks(table: &Table<'_>, metric: &str, flow: &Flow, columns: &Columns) -> bool {
    if !columns.media.contains(&metric) {
        false
    } else if columns.flows.contains(&metric) {
        table.raw("track").is_some()
    } else {
        flow.tracks().is_some() || !STREAMING_COLUMNS.contains(&metric)
    }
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

fn read_tracks(table: &Table<'_>, metric: &str, flow: &Flow) -> Result<Vec<String>> {
    let Some(tracks) = flow.tracks() else {
        return Err(table.error("metric", format!("is a column of media.csv, and \"{}\" sends no media", flow.name)));
    };
    let all: Vec<String> = tracks.all.iter().map(|track| track.name.to_owned()).collect();
    let video: Vec<String> =
        tracks.all.iter().filter(|track| track.can_freeze).map(|track| track.name.to_owned()).collect();
    let named = some_of(table, "track", all)?;
    let is_of_freezes = FREEZE_COLUMNS.contains(&metric);
    // The worst bitrate among a call's tracks would always be that of its audio.
    if table.raw("track").is_none() && !video.is_empty() && (is_of_freezes || metric == "bitrate_mbps") {
        return Ok(video);
    }
    if is_of_freezes && named.iter().any(|name| !video.contains(name)) {
        return Err(table.error("metric", format!("only the video of a flow with \"call\" has {metric}")));
    }
    Ok(named)
}

fn read_links(table: &Table<'_>, plan: &Plan) -> Result<Rows> {
    let direction =
        table.raw("direction").map(|node| choose(node, &DIRECTIONS.map(|name| (name, name)))).transpose()?;
    let links = some_of(table, "link", plan.links.iter().map(|link| link.name.clone()).collect())?;
    Ok(Rows::Links { links, direction: direction.unwrap_or(DIRECTIONS[0]).to_owned() })
}
