//! The link keys, which an experiment's links and a profile file share.

mod buffer;
pub mod builtin;
mod direction;
mod netem;
mod phases;
mod schedule;
mod settings;
mod warnings;

use std::sync::Arc;
use std::time::Duration;

pub use crate::bounds::MAX_RTT;
use crate::link::direction::Direction;
use crate::link::loss::Loss;
use crate::reader::error::Result;
use crate::reader::node::{Node, Value};
use crate::reader::table::Table;
use crate::traces::feed::Feed;
use crate::traces::format::Format;
use crate::traces::slots::Trace;
use crate::units::Rate;
use schedule::Schedule;
use settings::Settings;

/// Every key that describes a link.
pub const LINK_KEYS: &[&str] = &[
    "rate",
    "rtt",
    "buffer",
    "queue",
    "loss",
    "jitter",
    "reorder",
    "overhead",
    "schedule",
    "period",
    "reverse",
    "trace",
    "delay",
    "burst",
    "aggregation",
    "duplicate",
    "corrupt",
    "drop",
    "bleach",
    "netem",
    "mpu",
    "framing",
];

/// Both directions of a link, and what the user should know about them.
#[derive(Clone, Debug)]
pub struct Profile {
    pub forward: Direction,
    pub reverse: Direction,
    pub warnings: Vec<String>,
}

/// Reads the [`LINK_KEYS`] of `link`. `load` fetches the Mahimahi trace that a value names.
pub fn read(link: &Table<'_>, mtu: u32, mut load: impl FnMut(&Node) -> Result<Arc<Trace>>) -> Result<Profile> {
    read_with(link, mtu, |node, format| {
        if *format != Format::default() {
            return Err(node.error("trace: only Mahimahi's format can be read here"));
        }
        Ok(Feed { slots: Some(load(node)?), ..Feed::default() })
    })
}

/// Reads the [`LINK_KEYS`] of `link`, whose traces may be of any kind.
///
/// `load` fetches the file that a value names, and passes its text to [`Format::read`].
pub fn read_with(link: &Table<'_>, mtu: u32, mut load: impl FnMut(&Node, &Format) -> Result<Feed>) -> Result<Profile> {
    let mut warnings = Vec::new();

    // Each direction's keys, with its netem line expanded.
    let reverse_keys: Vec<&str> = LINK_KEYS.iter().copied().filter(|key| !["rtt", "reverse"].contains(key)).collect();
    let nothing = Node { value: Value::Table(Vec::new()), place: link.node.place.clone() };
    let written_reverse = Table::open(link.raw("reverse").unwrap_or(&nothing), "reverse", &reverse_keys)?;
    let has_buffer = link.raw("buffer").is_some();
    let reverse_has_buffer = has_buffer || written_reverse.raw("buffer").is_some();
    let lines = netem::Lines::read(link.node, written_reverse.node, &mut warnings)?;
    let forward_node = netem::expand(link.node, lines.forward.as_ref(), has_buffer, &mut warnings)?;
    let reverse_node = netem::expand(written_reverse.node, lines.reverse.as_ref(), reverse_has_buffer, &mut warnings)?;
    let forward_table = Table::open(&forward_node, "a link", LINK_KEYS)?;
    let reverse_table = Table::open(&reverse_node, "reverse", &reverse_keys)?;

    // Each direction's traces and schedule.
    let forward_feed = read_feed(&forward_table, &mut load, &mut warnings)?;
    let reverse_feed = read_feed(&reverse_table, &mut load, &mut warnings)?;
    let traced = Settings::of(&forward_feed);
    let fixed = Settings::read(&reverse_table)?;
    let defaults = if link.raw("netem").is_some() || written_reverse.raw("netem").is_some() {
        // What a netem line leaves out is as on a bare interface.
        Settings { rate: Some(Rate::UNLIMITED), delay: Some(Duration::ZERO), ..Settings::default() }
    } else {
        Settings::default()
    };
    let first = traced.over(Settings::read(&forward_table)?).over(defaults);
    if first.rate.is_none() {
        link.require::<Rate>("rate")?;
    }
    if first.delay.is_none() {
        return Err(link.node.error("a link needs the key \"rtt\", or \"delay\" for each way"));
    }
    let forward_schedule = Schedule::read(&forward_table, first, traced)?;
    let reverse_feed = inherit_traces(&forward_feed, reverse_feed, fixed);
    let reverse_schedule =
        read_reverse_schedule(link, &reverse_table, fixed, Settings::of(&reverse_feed), traced.over(defaults))?;

    // The directions themselves. An error in a key that the reverse direction inherits points at the link.
    let mut forward = direction::read_without_phases(&forward_table, &forward_table, forward_feed, mtu)?;
    let mut reverse = direction::read_without_phases(&reverse_table, link, reverse_feed, mtu)?;
    let held = forward.mishaps.usual_hold() + reverse.mishaps.usual_hold();
    let buffer_table = if reverse_table.raw("buffer").is_some() { &reverse_table } else { link };
    phases::fill(&mut forward, &forward_schedule, &reverse_schedule, held, &forward_table, &mut warnings)?;
    phases::fill(&mut reverse, &reverse_schedule, &forward_schedule, held, buffer_table, &mut warnings)?;
    let has_own_bucket = reverse_table.raw("queue").is_some() || reverse_table.raw("burst").is_some();
    direction::check_bucket(&forward, &forward_table)?;
    direction::check_bucket(&reverse, if has_own_bucket { &reverse_table } else { link })?;

    lines.finish(&mut forward, &mut reverse, &mut warnings);
    warnings.extend(warnings::about_link(link, &forward, &reverse));
    warnings.sort();
    warnings.dedup();
    Ok(Profile { forward, reverse, warnings })
}

/// Loads one direction's traces, and warns of the keys that they replace.
fn read_feed(
    table: &Table<'_>,
    load: &mut impl FnMut(&Node, &Format) -> Result<Feed>,
    warnings: &mut Vec<String>,
) -> Result<Feed> {
    let Some(node) = table.raw("trace") else { return Ok(Feed::default()) };
    let feed = Feed::from_key(node, load)?;
    for key in Settings::of(&feed).keys() {
        if table.raw(key).is_some() {
            warnings.push(format!("the trace replaces the {key}, which is ignored"));
        }
    }
    warnings.extend_from_slice(&feed.warnings);
    Ok(feed)
}

/// Gives the reverse direction the link's traces of all but loss, unless it has its `own` or a `fixed` value.
fn inherit_traces(link: &Feed, mut own: Feed, fixed: Settings) -> Feed {
    if !own.has_rate() && fixed.rate.is_none() {
        own.slots = link.slots.clone();
        own.varying.rate = link.varying.rate.clone();
    }
    if own.varying.delay.is_none() && fixed.delay.is_none() {
        own.varying.delay = link.varying.delay.clone();
    }
    if own.varying.jitter.is_none() && fixed.jitter.is_none() {
        own.varying.jitter = link.varying.jitter.clone();
    }
    if !own.varying.has_buffer() && fixed.buffer.is_none() {
        own.varying.buffer_bytes = link.varying.buffer_bytes.clone();
        own.varying.buffer_packets = link.varying.buffer_packets.clone();
    }
    own
}

/// The reverse direction's own schedule, or else the link's.
///
/// `fixed` is what the `reverse` table sets: its own schedule may change that, and the link's may not. `traced` is
/// what the reverse direction's traces set, and `base` fills in what no key sets.
fn read_reverse_schedule(
    link: &Table<'_>,
    reverse: &Table<'_>,
    fixed: Settings,
    traced: Settings,
    base: Settings,
) -> Result<Schedule> {
    let fixed = traced.over(fixed).over(Settings { loss: Some(Loss::NONE), ..Settings::default() });
    let first = fixed.over(Settings::read(link)?).over(base);
    if let Some(rtt) = reverse.list("schedule")?.iter().find_map(|step| step.get("rtt")) {
        return Err(
            rtt.error("rtt: a step under \"reverse\" changes one direction only, so give its \"delay\" instead")
        );
    }
    if reverse.raw("schedule").is_some() || reverse.raw("period").is_some() {
        return Schedule::read(reverse, first, traced);
    }
    Ok(Schedule::read(link, first, Settings::default())?.under(fixed))
}
