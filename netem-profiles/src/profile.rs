//! The link keys, which an experiment's links and a profile file share.

use std::sync::Arc;
use std::time::Duration;

use crate::document::{FromNode, Node, Result, Table};
use crate::units::{self, Time};
use crate::{Direction, Jitter, Limit, Loss, Phase, QueueSpec, Rate, Trace};

/// Every key that describes a link.
pub const LINK_KEYS: &[&str] = &[
    "rate", "rtt", "buffer", "queue", "loss", "jitter", "reorder", "overhead", "schedule", "period", "reverse", "trace",
];
const REVERSE_KEYS: &[&str] = &["rate", "buffer", "queue", "loss", "jitter", "trace"];
const STEP_KEYS: &[&str] = &["at", "rate", "rtt", "buffer", "loss", "jitter"];

/// The longest round trip.
pub const MAX_RTT: Duration = Duration::from_secs(60);
/// The largest buffer: what the kernel's byte FIFO can count.
const MAX_BUFFER_BYTES: u64 = u32::MAX as u64;

/// A buffer as written, before the rate and the RTT turn it into a [`Limit`].
#[derive(Clone, Copy, Debug)]
enum Buffer {
    Bdp(f64),
    Time(Duration),
    Fixed(Limit),
    /// The largest that there can be.
    Unlimited,
}

impl FromNode for Buffer {
    fn from_node(node: &Node) -> Result<Self> {
        const FORMS: &str = "\"1bdp\", \"80ms\", \"200kB\", \"100p\" or \"unlimited\"";
        let text = node.label();
        if ["unlimited", "infinite", "inf"].iter().any(|word| text.trim().eq_ignore_ascii_case(word)) {
            return Ok(Self::Unlimited);
        }
        let wordy = text.trim().starts_with(char::is_alphabetic);
        let (number, unit) = units::split(&text)
            .map_err(|message| node.error(if wordy { format!("{message}; write it like {FORMS}") } else { message }))?;
        if number == 0.0 {
            return Err(node.error(format!("a buffer of zero would drop every packet that has to wait; try {FORMS}")));
        }
        match unit.to_lowercase().as_str() {
            "bdp" => Ok(Self::Bdp(number)),
            "p" | "pkt" | "pkts" | "packet" | "packets" if number.fract() == 0.0 && number <= 1e7 => {
                Ok(Self::Fixed(Limit::Packets(number as u64)))
            }
            "p" | "pkt" | "pkts" | "packet" | "packets" => {
                Err(node.error("must be a whole number of packets, up to the limit of 10000000"))
            }
            "" => Err(node.error(format!("{text} has no unit; write it like {FORMS}"))),
            lower if lower.ends_with('b') || lower.starts_with("byte") => {
                Ok(Self::Fixed(Limit::Bytes(crate::Bytes::from_node(node)?.0)))
            }
            _ => match units::parse_duration(&text) {
                Ok(time) => Ok(Self::Time(time)),
                Err(_) => Err(node.error(format!("unknown unit \"{unit}\" in \"{text}\"; write it like {FORMS}"))),
            },
        }
    }
}

/// The keys that a schedule or the reverse direction can change.
#[derive(Clone, Copy, Default)]
struct Settings {
    rate: Option<Rate>,
    rtt: Option<Duration>,
    buffer: Option<Buffer>,
    loss: Option<Loss>,
    jitter: Option<Jitter>,
}

impl Settings {
    fn read(table: &Table<'_>) -> Result<Self> {
        Ok(Self {
            rate: table.get("rate")?,
            rtt: table.time("rtt", Duration::ZERO..=MAX_RTT)?,
            buffer: table.get("buffer")?,
            loss: table.get("loss")?,
            jitter: table.get("jitter")?,
        })
    }

    fn over(self, base: Self) -> Self {
        Self {
            rate: self.rate.or(base.rate),
            rtt: self.rtt.or(base.rtt),
            buffer: self.buffer.or(base.buffer),
            loss: self.loss.or(base.loss),
            jitter: self.jitter.or(base.jitter),
        }
    }
}

/// Both directions of a link, and what the user should know about them.
#[derive(Clone, Debug)]
pub struct Profile {
    pub forward: Direction,
    pub reverse: Direction,
    pub warnings: Vec<String>,
}

/// Reads the [`LINK_KEYS`] of `link`. `load` fetches the trace that a value names.
pub fn read(link: &Table<'_>, mtu: u32, mut load: impl FnMut(&Node) -> Result<Arc<Trace>>) -> Result<Profile> {
    let trace = link.raw("trace").map(&mut load).transpose()?;
    let mut warnings = Vec::new();
    match (&trace, link.raw("rate")) {
        (None, _) => drop(link.require::<Rate>("rate")?),
        (Some(_), Some(_)) => warnings.push("the trace replaces the rate, which is ignored".to_owned()),
        (Some(_), None) => {}
    }
    link.require::<Duration>("rtt")?;
    let (steps, period) = read_schedule(link)?;
    let mut forward = Direction {
        phases: Vec::new(),
        period,
        trace,
        queue: link.get("queue")?.unwrap_or(QueueSpec::Fifo),
        overhead: link.within::<i64>("overhead", -128..=1000)?.unwrap_or(0) as i32,
        mtu,
        reorder: link.get("reorder")?.unwrap_or(false),
    };
    let mut reverse = forward.clone();
    let mut fixed = Settings::default();
    if let Some(node) = link.raw("reverse") {
        let table = Table::open(node, "reverse", REVERSE_KEYS)?;
        fixed = Settings::read(&table)?;
        reverse.queue = table.get("queue")?.unwrap_or(forward.queue);
        reverse.trace = table.raw("trace").map(load).transpose()?.or(reverse.trace.filter(|_| fixed.rate.is_none()));
    }
    fixed.loss = fixed.loss.or(Some(Loss::NONE));
    let reverse_steps: Vec<_> = steps.iter().map(|&(at, step)| (at, fixed.over(step))).collect();

    fill(&mut forward, &steps, link, &mut warnings)?;
    fill(&mut reverse, &reverse_steps, link, &mut warnings)?;
    if forward.reorder
        && [&forward, &reverse].iter().flat_map(|way| &way.phases).all(|phase| phase.jitter == Jitter::None)
    {
        warnings
            .push("reorder only lets jitter reorder packets, and this link has no jitter, so none will be".to_owned());
    }
    warnings.sort();
    warnings.dedup();
    Ok(Profile { forward, reverse, warnings })
}

type Steps = Vec<(Duration, Settings)>;

/// The link's own settings at time zero, then each step on top of those before it.
fn read_schedule(link: &Table<'_>) -> Result<(Steps, Option<Duration>)> {
    let mut steps = vec![(Duration::ZERO, Settings::read(link)?)];
    for (index, node) in link.list("schedule")?.iter().enumerate() {
        let table = Table::open(node, "a schedule step", STEP_KEYS)?;
        let at: Duration = table.require("at")?;
        if link.raw("trace").is_some() {
            table.forbid(&["rate"], "cannot change on a link whose rate comes from a trace")?;
        }
        let (before, settings) = steps[steps.len() - 1];
        if index > 0 && at <= before {
            return Err(table.error("at", format!("must be later than the step before it, at {}", Time(before))));
        }
        if at.is_zero() {
            steps.clear();
        }
        steps.push((at, Settings::read(&table)?.over(settings)));
    }
    let period = link.time("period", Duration::from_millis(1)..=Duration::MAX)?;
    let last = steps[steps.len() - 1].0;
    match period {
        Some(_) if link.raw("schedule").is_none() => Err(link.error("period", "there is no schedule to repeat")),
        Some(period) if period <= last => {
            Err(link.error("period", format!("must be longer than the last step's time, {}", Time(last))))
        }
        _ => Ok((steps, period)),
    }
}

fn fill(direction: &mut Direction, steps: &Steps, link: &Table<'_>, warnings: &mut Vec<String>) -> Result<()> {
    let mean_rate = direction.trace.as_ref().map(|trace| trace.mean_rate());
    let rate_of = |step: &Settings| mean_rate.or(step.rate).unwrap_or(Rate::ZERO);
    let working = steps.iter().map(|(_, step)| rate_of(step)).find(|&rate| rate != Rate::ZERO);
    // An outage keeps the buffer that the last working rate gave.
    let mut buffer_rate =
        working.ok_or_else(|| link.error("rate", "the link would never carry a packet; give it a rate above zero"))?;
    for (at, step) in steps {
        let (rate, rtt) = (rate_of(step), step.rtt.unwrap_or_default());
        if rate != Rate::ZERO {
            buffer_rate = rate;
        }
        let buffer = limit(direction, step.buffer, buffer_rate, rtt, warnings)
            .map_err(|message| link.error("buffer", message))?;
        direction.phases.push(Phase {
            at: *at,
            rate,
            delay: rtt / 2,
            buffer,
            loss: step.loss.unwrap_or(Loss::NONE),
            jitter: step.jitter.unwrap_or(Jitter::None),
        });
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
    if matches!(direction.queue, QueueSpec::Cake(_)) && link.raw("buffer").is_some() {
        warnings.push("CAKE limits its memory and not its packets, so the buffer is only approximate".to_owned());
    }
    Ok(())
}

fn limit(
    direction: &Direction,
    buffer: Option<Buffer>,
    rate: Rate,
    rtt: Duration,
    warnings: &mut Vec<String>,
) -> std::result::Result<Limit, String> {
    let packet = u64::from(direction.full_packet());
    let own_limit = direction.queue.default_packets().map(Limit::Packets);
    let bytes = match buffer.or(own_limit.map(Buffer::Fixed)).unwrap_or(Buffer::Bdp(1.0)) {
        Buffer::Fixed(Limit::Packets(packets)) => return Ok(Limit::Packets(packets)),
        Buffer::Fixed(Limit::Bytes(bytes)) if bytes < packet => {
            return Err(format!("{bytes} bytes cannot hold one packet of {packet}"));
        }
        Buffer::Fixed(Limit::Bytes(bytes)) => bytes,
        Buffer::Unlimited => MAX_BUFFER_BYTES,
        _ if rate == Rate::UNLIMITED => MAX_BUFFER_BYTES,
        Buffer::Bdp(_) if rtt.is_zero() => {
            return Err("with an RTT of zero a BDP is zero too; set the buffer in time, bytes or packets".to_owned());
        }
        Buffer::Bdp(multiple) => (rate.0 as f64 / 8.0 * rtt.as_secs_f64() * multiple).round() as u64,
        Buffer::Time(time) => rate.bytes_in(time),
    };
    if bytes > MAX_BUFFER_BYTES {
        return Err(format!("{} is over the limit of 4.29 GB", crate::Bytes(bytes)));
    }
    if bytes < packet {
        warnings.push(format!("at {rate} the buffer comes to {bytes} bytes, so it was raised to one packet"));
    }
    // Linux's AQMs count their limit in packets, and the model does as they do.
    Ok(match own_limit {
        Some(_) => Limit::Packets((bytes / packet).max(1)),
        None => Limit::Bytes(bytes.max(packet)),
    })
}
