//! The link keys, which an experiment's links and a profile file share.

mod buffer;
mod netem;
mod schedule;

use std::sync::Arc;
use std::time::Duration;

use crate::document::{Node, Result, Table, Value};
use crate::trace::{Feed, Format};
use crate::units::Time;
use crate::{Bytes, Direction, Jitter, Loss, Mishaps, Phase, QueueSpec, Rate, Trace};
use schedule::{Schedule, Settings};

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
];
/// A netem line takes the place of these in its own direction. The reverse direction inherits them.
const SHARED_KEYS: &[&str] = &["rate", "rtt", "delay", "buffer", "jitter", "overhead"];

/// The longest round trip.
pub const MAX_RTT: Duration = Duration::from_secs(60);

/// Both directions of a link, and what the user should know about them.
#[derive(Clone, Debug)]
pub struct Profile {
    pub forward: Direction,
    pub reverse: Direction,
    pub warnings: Vec<String>,
}

/// Reads the [`LINK_KEYS`] of `link`. `load` fetches the Mahimahi trace that a value names.
pub fn read(link: &Table<'_>, mtu: u32, mut load: impl FnMut(&Node) -> Result<Arc<Trace>>) -> Result<Profile> {
    read_with(link, mtu, |node, format| match *format == Format::default() {
        true => Ok(Feed { slots: Some(load(node)?), ..Feed::default() }),
        false => Err(node.error("trace: only Mahimahi's format can be read here")),
    })
}

/// The same, for traces of any kind. `load` has [`Format::read`] read the file that a value names.
pub fn read_with(link: &Table<'_>, mtu: u32, mut load: impl FnMut(&Node, &Format) -> Result<Feed>) -> Result<Profile> {
    let mut warnings = Vec::new();
    let reverse_keys: Vec<&str> = LINK_KEYS.iter().copied().filter(|key| !["rtt", "reverse"].contains(key)).collect();
    let nothing = Node { value: Value::Table(Vec::new()), place: link.node.place.clone() };
    let written = Table::open(link.raw("reverse").unwrap_or(&nothing), "reverse", &reverse_keys)?;
    let has_buffer = link.raw("buffer").is_some();
    let ahead = netem::expand(link.node, SHARED_KEYS, has_buffer, &mut warnings)?;
    let back = netem::expand(written.node, &[], has_buffer || written.raw("buffer").is_some(), &mut warnings)?;
    let (ahead, back) = (Table::open(&ahead, "a link", LINK_KEYS)?, Table::open(&back, "reverse", &reverse_keys)?);

    let mut feed_of = |table: &Table<'_>| {
        let feed = table.raw("trace").map(|node| Feed::from_key(node, &mut load)).transpose()?.unwrap_or_default();
        let ignored = Settings::of(&feed).keys().into_iter().filter(|key| table.raw(key).is_some());
        warnings.extend(
            ignored.map(|key| format!("the trace replaces the {key}, which is ignored")).chain(feed.warnings.clone()),
        );
        Ok(feed)
    };
    let (feed, own_feed) = (feed_of(&ahead)?, feed_of(&back)?);
    let (traced, fixed) = (Settings::of(&feed), Settings::read(&back)?);
    // What a netem line leaves out is as on a bare interface.
    let bare = match link.raw("netem").or(written.raw("netem")) {
        Some(_) => Settings { rate: Some(Rate::UNLIMITED), delay: Some(Duration::ZERO), ..Settings::default() },
        None => Settings::default(),
    };
    let first = traced.over(Settings::read(&ahead)?).over(bare);
    if first.rate.is_none() {
        link.require::<Rate>("rate")?;
    }
    if first.delay.is_none() {
        return Err(link.node.error("a link needs the key \"rtt\", or \"delay\" for each way"));
    }
    let schedule = Schedule::read(&ahead, first, traced)?;
    let reverse_feed = inherit(&feed, own_feed, fixed);
    let reverse_schedule = read_reverse_schedule(link, &back, fixed, Settings::of(&reverse_feed), traced.over(bare))?;

    let mut forward = direction(&ahead, &ahead, feed, mtu)?;
    let mut reverse = direction(&back, link, reverse_feed, mtu)?;
    let held = forward.mishaps.usual_hold() + reverse.mishaps.usual_hold();
    fill(&mut forward, [&schedule, &reverse_schedule], held, &ahead, &mut warnings)?;
    fill(
        &mut reverse,
        [&reverse_schedule, &schedule],
        held,
        if back.raw("buffer").is_some() { &back } else { link },
        &mut warnings,
    )?;
    check_bucket(&forward, &ahead)?;
    check_bucket(&reverse, if back.raw("queue").or(back.raw("burst")).is_some() { &back } else { link })?;
    warnings.extend(surprises(link, [&forward, &reverse]));
    warnings.sort();
    warnings.dedup();
    Ok(Profile { forward, reverse, warnings })
}

/// The reverse direction has the link's traces of rate and delay, but for what it sets itself.
fn inherit(link: &Feed, mut own: Feed, fixed: Settings) -> Feed {
    if !own.has_rate() && fixed.rate.is_none() {
        (own.slots, own.varying.rate) = (link.slots.clone(), link.varying.rate.clone());
    }
    own.varying.delay = own.varying.delay.or(link.varying.delay.clone().filter(|_| fixed.delay.is_none()));
    own
}

/// Its own schedule may change what it has `fixed`, and the link's may not.
fn read_reverse_schedule(
    link: &Table<'_>,
    back: &Table<'_>,
    fixed: Settings,
    traced: Settings,
    base: Settings,
) -> Result<Schedule> {
    let fixed = traced.over(fixed).over(Settings { loss: Some(Loss::NONE), ..Settings::default() });
    let first = fixed.over(Settings::read(link)?).over(base);
    if let Some(rtt) = back.list("schedule")?.iter().find_map(|step| step.get("rtt")) {
        return Err(rtt.error("rtt: a step of \"reverse\" is of one direction, so give its \"delay\""));
    }
    match back.raw("schedule").or(back.raw("period")) {
        Some(_) => Schedule::read(back, first, traced),
        None => Ok(Schedule::read(link, first, Settings::default())?.under(fixed)),
    }
}

/// One without its phases. What it may inherit comes from `link` unless it has its `own`.
fn direction(own: &Table<'_>, link: &Table<'_>, feed: Feed, mtu: u32) -> Result<Direction> {
    let either = |key| if own.raw(key).is_some() { own } else { link };
    let reorder = match either("reorder").raw("reorder") {
        Some(Node { value: Value::Table(_), .. }) | None => None,
        Some(_) => either("reorder").get("reorder").map_err(|error| {
            error.place.error("reorder: write true to let jitter reorder, or { share = \"2%\", delay = \"5ms\" }")
        })?,
    };
    Ok(Direction {
        phases: Vec::new(),
        period: None,
        trace: feed.slots,
        queue: either("queue").get("queue")?.unwrap_or(QueueSpec::Fifo),
        overhead: either("overhead").within::<i64>("overhead", -128..=1000)?.unwrap_or(0) as i32,
        mtu,
        reorder: reorder.unwrap_or(false),
        varying: feed.varying,
        burst: either("burst").get::<Bytes>("burst")?.filter(|bytes| bytes.0 > 0),
        aggregation: own.time("aggregation", Duration::ZERO..=Duration::from_secs(1))?.filter(|time| !time.is_zero()),
        mishaps: Mishaps::read(own)?,
    })
}

fn check_bucket(direction: &Direction, link: &Table<'_>) -> Result<()> {
    let Some(Bytes(bucket)) = direction.bucket() else { return Ok(()) };
    let (key, packet) = (if direction.is_policed() { "queue" } else { "burst" }, direction.full_packet());
    Err(match () {
        () if direction.is_policed() && direction.burst.is_some() => {
            link.error("burst", "a policer has its own burst; remove this key")
        }
        () if bucket < packet.into() => {
            link.error(key, format!("a bucket of {bucket} bytes cannot pass one packet of {packet}"))
        }
        () if bucket > u32::MAX.into() => link.error(key, "the bucket is over the limit of 4.29 GB"),
        () if direction.trace.is_some() => {
            link.error(key, "a token bucket fills at a rate, and Mahimahi's opportunities are none")
        }
        () => return Ok(()),
    })
}

/// Where a link may not be what its keys suggest.
fn surprises(link: &Table<'_>, [forward, reverse]: [&Direction; 2]) -> impl Iterator<Item = String> {
    let steady = [forward, reverse].iter().flat_map(|way| &way.phases).all(|phase| phase.jitter == Jitter::None);
    let rtt = forward.phases[0].delay + reverse.phases[0].delay;
    let halved = link.raw("rtt").is_some() && forward.phases[0].delay != reverse.phases[0].delay;
    let unshaped = forward.phases.iter().all(|phase| phase.rate == Rate::UNLIMITED);
    let back = |key| link.raw("reverse").and_then(|reverse| reverse.get(key));
    let steps = |schedule: Option<&Node>, key| matches!(schedule, Some(Node { value: Value::List(steps), .. }) if steps.iter().any(|step| step.get(key).is_some()));
    let delays = |way: &Direction| way.phases.iter().map(|phase| (phase.at, phase.delay)).collect::<Vec<_>>();
    let half_stepped = steps(link.raw("schedule"), "rtt") && delays(forward) != delays(reverse);
    let buffered = link.raw("buffer").is_some() || steps(link.raw("schedule"), "buffer");
    let buffered_back = back("buffer").is_some() || steps(back("schedule"), "buffer");
    let spreads = link.raw("netem").is_some() && link.raw("schedule").is_some() && back("schedule").is_none();
    [
        half_stepped.then(|| "a step's \"rtt\" sets only the forward delay, to half of it, where the reverse direction has its own".to_owned()),
        spreads.then(|| "the netem line is of one direction, but the schedule of both; reverse = { schedule = [] } keeps it to one".to_owned()),
        (forward.reorder && steady).then(|| "reorder = true only lets jitter reorder packets, and this link has no jitter, so none will be; try reorder = { share = \"2%\", delay = \"5ms\" }".to_owned()),
        halved.then(|| format!("one direction has a delay of its own and the other half of \"rtt\", so the RTT is {}", Time(rtt))),
        ((forward.is_policed() && buffered) || (reverse.is_policed() && buffered_back)).then(|| "a policer has no buffer, so that key is ignored".to_owned()),
        (forward.bucket().is_some() && unshaped).then(|| "its rate is unlimited, so its token bucket never runs out".to_owned()),
    ]
    .into_iter()
    .flatten()
}

/// Adds the phases of a direction's own schedule. A BDP takes the delay of the opposite one too, and what most
/// packets are `held` for.
fn fill(
    direction: &mut Direction,
    [own, opposite]: [&Schedule; 2],
    held: Duration,
    link: &Table<'_>,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let working = own.steps.iter().filter_map(|(_, step)| step.rate).find(|&rate| rate != Rate::ZERO);
    // An outage keeps the buffer that the last working rate gave.
    let mut buffer_rate =
        working.ok_or_else(|| link.error("rate", "the link would never carry a packet; give it a rate above zero"))?;
    direction.period = own.period;
    for &(at, step) in &own.steps {
        let (rate, delay) = (step.rate.unwrap_or(Rate::ZERO), step.delay.unwrap_or_default());
        if rate != Rate::ZERO {
            buffer_rate = rate;
        }
        let buffer = buffer::limit(direction, step.buffer, buffer_rate, delay + opposite.delay_at(at) + held, warnings)
            .map_err(|message| link.error("buffer", message))?;
        let (loss, jitter) = (step.loss.unwrap_or(Loss::NONE), step.jitter.unwrap_or(Jitter::None));
        direction.phases.push(Phase { at, rate, delay, buffer, loss, jitter });
    }
    let clipped = |phase: &&Phase| !matches!(phase.jitter, Jitter::Wifi(_)) && phase.jitter.scale() > phase.delay;
    warnings.extend(direction.phases.iter().find(clipped).map(|phase| {
        let delay = Time(phase.delay);
        format!(
            "{} is more than the delay of {delay} each way, which cannot fall below zero, so its mean rises",
            phase.jitter
        )
    }));
    let slowest =
        direction.phases.iter().map(|phase| phase.rate).filter(|&rate| rate != Rate::ZERO).min().unwrap_or(buffer_rate);
    warnings.extend(direction.queue.adapt(slowest, direction.full_packet()));
    let (buffer, packet) = (direction.phases[0].buffer.bytes(direction.full_packet()), direction.full_packet());
    let least = direction.phases.iter().map(|phase| phase.buffer.bytes(packet)).fold(buffer, u64::min);
    if let QueueSpec::Red(red) = &mut direction.queue {
        warnings.extend(red.fit(buffer, least, packet.into()).map_err(|cause| link.error("queue", cause))?);
    }
    if matches!(direction.queue, QueueSpec::Cake(_)) && link.raw("buffer").is_some() {
        warnings.push("CAKE limits its memory and not its packets, so the buffer is only approximate".to_owned());
    }
    Ok(())
}
