//! Rattan's traces: the JSON of the netem-trace crate, with its quantities in words or in fields.

use std::collections::HashMap;

use tinyjson::{JsonParseError, JsonValue as Value};

use super::columns::Quantity;
use super::feed::Feed;
use super::format::Format;
use super::limits::{LONGEST, MOST_ROWS, SHORTEST_STEP};
use super::series::Builder;
use crate::reader::error::{Place, Result};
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
    let config = parse_json(&file, text)?;
    let mut steps = Steps::default();
    let is_whole_trace = true;
    steps.add(&config, is_whole_trace).map_err(|cause| file.error(cause))?;
    steps.into_feed(source).map_err(|cause| file.error(cause))
}

fn parse_json(file: &Place, text: &str) -> Result<Value> {
    if let Some(index) = text.lines().position(is_comment) {
        return Err(file.at_line(index + 1).error("JSON has no comments; remove this line"));
    }
    if text.contains('\\') {
        return Err(file.error("this JSON has a backslash, and Rattan's traces have none"));
    }
    if is_too_deep(text) {
        return Err(file.error(format!("this JSON is nested beyond the limit of {DEEPEST} deep")));
    }
    text.parse().map_err(|error: JsonParseError| {
        file.at_line(error.line().max(1)).error(format!("this is not whole JSON, at column {}", error.column()))
    })
}

/// Whether brackets nest deeper than [`DEEPEST`]. Brackets inside strings do not count.
fn is_too_deep(text: &str) -> bool {
    let outside_strings = text.split('"').step_by(2);
    let mut depth = 0;
    for byte in outside_strings.flat_map(str::bytes) {
        match byte {
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth -= 1,
            _ => {}
        }
        if depth > DEEPEST {
            return true;
        }
    }
    false
}

#[derive(Default)]
struct Steps {
    quantity: Option<Quantity>,
    /// Each step's length in nanoseconds, and its value.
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

/// Reads text such as "1s 500ms", or an object with a field for the billions and one for the rest.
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
    // In Rattan, an m alone is a minute.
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
    fn into_feed(self, source: &str) -> Outcome<Feed> {
        let mut builder = Builder::default();
        let mut period = 0u64;
        for &(nanos, value) in &self.all {
            builder.push(period, value);
            period = period.saturating_add(nanos);
        }
        let quantity = match self.quantity {
            Some(quantity) if period > 0 => quantity,
            _ => return Err("the trace is empty".to_owned()),
        };
        if period > LONGEST {
            return Err("the trace is over the limit of 30 days".to_owned());
        }
        if period / (self.all.len() as u64) < SHORTEST_STEP {
            return Err("its steps are under 10 us long, which is the limit".to_owned());
        }
        let mut feed = Feed::default();
        *feed.varying.of(quantity) = Some(builder.finish(source, period));
        Ok(feed)
    }

    fn push(&mut self, quantity: Quantity, nanos: f64, value: f64) -> Outcome<()> {
        if *self.quantity.get_or_insert(quantity) != quantity {
            return Err("it mixes rates, delays and losses; give each a file, and list the files".to_owned());
        }
        let value = quantity.check(value).map_err(|cause| format!("the value {value} {cause}"))?;
        if nanos > 0.0 {
            self.all.push((nanos as u64, value));
        }
        self.check_room(0)
    }

    fn check_room(&self, more: usize) -> Outcome<()> {
        if self.all.len().saturating_add(more) > MOST_ROWS {
            return Err(format!("it is over the limit of {MOST_ROWS} steps"));
        }
        Ok(())
    }

    /// Adds the steps of one part of a trace. `whole` says that nothing comes before or after this part.
    fn add(&mut self, config: &Value, whole: bool) -> Outcome<()> {
        let only =
            config.get::<HashMap<_, _>>().filter(|object| object.len() == 1).and_then(|object| object.iter().next());
        let (kind, body) = only.ok_or_else(|| format!("{} is not one of Rattan's traces: {KINDS}", shown(config)))?;
        let duration = || nanos(field(body, "duration")?);
        match kind.as_str() {
            "StaticBwConfig" => self.push(Quantity::Rate, duration()?, rate(field(body, "bw")?)?),
            "StaticDelayConfig" => self.push(Quantity::Delay, duration()?, nanos(field(body, "delay")?)? / 1e9),
            "StaticLossConfig" => self.push(Quantity::Loss, duration()?, loss(field(body, "loss")?)?),
            "TraceBwConfig" => self.add_rates(optional(body, "pattern").unwrap_or(body)),
            "RepeatedBwPatternConfig" | "RepeatedDelayPatternConfig" | "RepeatedLossPatternConfig" => {
                self.repeat(body, whole)
            }
            _ => Err(format!("{} cannot be read; these can: {KINDS}", shown(&kind.clone().into()))),
        }
    }

    /// Adds a list of runs, each of which is a step's length and the rates of its steps.
    fn add_rates(&mut self, runs: &Value) -> Outcome<()> {
        for run in list(runs)? {
            let [step, rates] = list(run)? else {
                return Err(format!("{} is not a time and its rates", shown(run)));
            };
            let step = nanos(step)?;
            for value in list(rates)? {
                self.push(Quantity::Rate, step, rate(value)?)?;
            }
        }
        Ok(())
    }

    fn repeat(&mut self, body: &Value, whole: bool) -> Outcome<()> {
        let pattern = list(field(body, "pattern")?)?;
        let start = self.all.len();
        for part in pattern {
            self.add(part, whole && pattern.len() == 1)?;
        }
        let once = start..self.all.len();
        let count = match optional(body, "count") {
            Some(count) => natural(count).ok_or("a count must be a whole number")? as usize,
            None => 0,
        };
        // Every trace repeats as a whole.
        if whole || once.is_empty() {
            return Ok(());
        }
        if count == 0 {
            return Err("a count of 0 repeats one part for ever, and only a whole trace can repeat".to_owned());
        }
        self.check_room(once.len().saturating_mul(count - 1))?;
        for _ in 1..count {
            self.all.extend_from_within(once.clone());
        }
        Ok(())
    }
}
