//! Rattan's traces: the JSON of the netem-trace crate, with its quantities in words or in fields.

use std::collections::HashMap;

use tinyjson::{JsonParseError, JsonValue as Value};

use super::columns::Quantity;
use super::series::Builder;
use super::{Feed, Format, LONGEST, MOST_ROWS, SHORTEST_STEP};
use crate::document::{Place, Result};
use crate::units;

const KINDS: &str =
    "StaticBwConfig, TraceBwConfig, StaticDelayConfig, StaticLossConfig, and their Repeated…PatternConfig";

const DEEPEST: i32 = 64;

/// An error is a cause, without a place.
type Outcome<T> = std::result::Result<T, String>;

fn is_comment(line: &str) -> bool {
    ["//", "/*", "#"].iter().any(|mark| line.trim_start().starts_with(mark))
}

pub(super) fn recognizes(text: &str) -> bool {
    let mut start = text.trim_start();
    while is_comment(start) {
        start = start.split_once('\n').map_or("", |(_, rest)| rest.trim_start());
    }
    start.starts_with('{') || start.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with(['{', '[']))
}

pub(super) fn read(source: &str, text: &str, format: &Format) -> Result<Feed> {
    let file = Place::whole(source);
    if *format != Format::default() {
        return Err(file.error("Rattan's JSON has its own units; remove \"columns\", \"step\" and \"decimal\""));
    }
    if let Some(index) = text.lines().position(is_comment) {
        return Err(file.at_line(index + 1).error("JSON has no comments; remove this line"));
    }
    // Brackets in text do not close any.
    let mut depths = text.split('"').step_by(2).flat_map(str::bytes).scan(0, |depth, byte| {
        *depth += i32::from(b"[{".contains(&byte)) - i32::from(b"]}".contains(&byte));
        Some(*depth)
    });
    if text.contains('\\') {
        return Err(file.error("this JSON has a backslash, and Rattan's traces have none"));
    }
    if depths.any(|depth| depth > DEEPEST) {
        return Err(file.error(format!("this JSON is nested beyond the limit of {DEEPEST} deep")));
    }
    let config: Value = text.parse().map_err(|error: JsonParseError| {
        file.at_line(error.line().max(1)).error(format!("this is not whole JSON, at column {}", error.column()))
    })?;
    let mut steps = Steps::default();
    steps.add(&config, true).map_err(|cause| file.error(cause))?;
    let (mut builder, mut period) = (Builder::default(), 0u64);
    for &(nanos, value) in &steps.all {
        builder.push(period, value);
        period = period.saturating_add(nanos);
    }
    let mut feed = Feed::default();
    match steps.quantity.filter(|_| period > 0) {
        None => return Err(file.error("the trace is empty")),
        Some(_) if period > LONGEST => return Err(file.error("the trace is over the limit of 30 days")),
        Some(_) if period / (steps.all.len() as u64) < SHORTEST_STEP => {
            return Err(file.error("its steps are under 10 us long, which is the limit"));
        }
        Some(quantity) => *feed.varying.of(quantity) = Some(builder.finish(source, period)),
    }
    Ok(feed)
}

#[derive(Default)]
struct Steps {
    quantity: Option<Quantity>,
    /// Each value after its nanoseconds.
    all: Vec<(u64, f64)>,
}

fn shown(value: &Value) -> String {
    value.stringify().unwrap_or_default().chars().take(60).collect()
}

fn field<'a>(object: &'a Value, key: &str) -> Outcome<&'a Value> {
    optional(object, key).ok_or_else(|| format!("{} needs \"{key}\"", shown(object)))
}

fn optional<'a>(object: &'a Value, key: &str) -> Option<&'a Value> {
    object.get::<HashMap<_, _>>()?.get(key)
}

fn list(value: &Value) -> Outcome<&[Value]> {
    value.get::<Vec<_>>().map(Vec::as_slice).ok_or_else(|| format!("{} is not a list", shown(value)))
}

fn natural(value: &Value) -> Option<f64> {
    value.get().copied().filter(|number: &f64| *number >= 0.0 && number.fract() == 0.0)
}

/// Text such as "1s 500ms", or an object with a field for the billions and one for the rest.
fn amount(value: &Value, keys: [&str; 2], parse: fn(&str) -> Outcome<f64>) -> Outcome<f64> {
    match value.get::<String>() {
        Some(text) => parse(text).or_else(|error| text.split(' ').map(parse).sum::<Outcome<f64>>().or(Err(error))),
        None => match keys.map(|key| natural(optional(value, key)?)) {
            [Some(billions), Some(rest)] => Ok(billions * 1e9 + rest),
            _ => Err(format!("{} has no unit; write it as text with one, or with {keys:?}", shown(value))),
        },
    }
}

fn nanos(value: &Value) -> Outcome<f64> {
    // There an m alone is a minute.
    amount(value, ["secs", "nanos"], |text| {
        let text = if text.ends_with('m') { format!("{text}in") } else { text.to_owned() };
        Ok(units::parse_duration(&text)?.as_nanos() as f64)
    })
}

fn rate(value: &Value) -> Outcome<f64> {
    amount(value, ["gbps", "bps"], |text| Ok(units::parse_rate(text)?.0 as f64))
}

fn loss(value: &Value) -> Outcome<f64> {
    match list(value)? {
        [] => Ok(0.0),
        all @ [first, ..] if all.iter().all(|other| other == first) => {
            first.get().copied().ok_or_else(|| format!("{} is not a number", shown(first)))
        }
        _ => Err(format!(
            "the loss pattern {} depends on earlier losses, which a trace cannot; use Gilbert-Elliott loss",
            shown(value)
        )),
    }
}

impl Steps {
    fn push(&mut self, quantity: Quantity, nanos: f64, value: f64) -> Outcome<()> {
        if *self.quantity.get_or_insert(quantity) != quantity {
            return Err("it mixes rates, delays and losses; give each a file, and list the files".to_owned());
        }
        let value = quantity.check(value).map_err(|cause| format!("the value {value} {cause}"))?;
        self.all.extend((nanos > 0.0).then_some((nanos as u64, value)));
        self.make_room(0)
    }

    fn make_room(&self, more: usize) -> Outcome<()> {
        let fits = self.all.len().saturating_add(more) <= MOST_ROWS;
        fits.then_some(()).ok_or_else(|| format!("it is over the limit of {MOST_ROWS} steps"))
    }

    /// `whole` says that nothing comes before or after this part.
    fn add(&mut self, config: &Value, whole: bool) -> Outcome<()> {
        let only =
            config.get::<HashMap<_, _>>().filter(|object| object.len() == 1).and_then(|object| object.iter().next());
        let (kind, body) = only.ok_or_else(|| format!("{} is not one of Rattan's traces: {KINDS}", shown(config)))?;
        let duration = || nanos(field(body, "duration")?);
        match kind.as_str() {
            "StaticBwConfig" => self.push(Quantity::Rate, duration()?, rate(field(body, "bw")?)?),
            "StaticDelayConfig" => self.push(Quantity::Delay, duration()?, nanos(field(body, "delay")?)? / 1e9),
            "StaticLossConfig" => self.push(Quantity::Loss, duration()?, loss(field(body, "loss")?)?),
            "TraceBwConfig" => list(optional(body, "pattern").unwrap_or(body))?.iter().try_for_each(|run| {
                let [step, rates] = list(run)? else {
                    return Err(format!("{} is not a time and its rates", shown(run)));
                };
                let step = nanos(step)?;
                list(rates)?.iter().try_for_each(|value| self.push(Quantity::Rate, step, rate(value)?))
            }),
            "RepeatedBwPatternConfig" | "RepeatedDelayPatternConfig" | "RepeatedLossPatternConfig" => {
                self.repeat(body, whole)
            }
            _ => Err(format!("{} cannot be read; these can: {KINDS}", shown(&kind.clone().into()))),
        }
    }

    fn repeat(&mut self, body: &Value, whole: bool) -> Outcome<()> {
        let (pattern, start) = (list(field(body, "pattern")?)?, self.all.len());
        pattern.iter().try_for_each(|part| self.add(part, whole && pattern.len() == 1))?;
        let once = start..self.all.len();
        let count = optional(body, "count").map_or(Some(0.0), natural);
        match count.ok_or("a count must be a whole number")? as usize {
            // Every trace repeats as a whole.
            _ if whole || once.is_empty() => {}
            0 => return Err("a count of 0 repeats one part for ever, and only a whole trace can repeat".to_owned()),
            count => {
                self.make_room(once.len().saturating_mul(count - 1))?;
                (1..count).for_each(|_| self.all.extend_from_within(once.clone()));
            }
        }
        Ok(())
    }
}
