//! Rattan's traces: the JSON of the netem-trace crate, with its quantities in words or in fields.

use std::collections::HashMap;

use tinyjson::JsonValue as Value;

use super::feed::Feed;
use super::identity::file_name;
use super::json::{Outcome, keys, list, optional, shown};
use super::limits::{LONGEST, MOST_ROWS, SHORTEST_STEP};
use super::quantity::Quantity;
use super::series::Builder;
use crate::units;

const KINDS: &str =
    "StaticBwConfig, TraceBwConfig, StaticDelayConfig, StaticLossConfig, and their Repeated…PatternConfig";

// What netem-trace takes for a field that a static model leaves out.
const DEFAULT_NANOS: f64 = 1e9;
const DEFAULT_RATE: f64 = 12e6;
const DEFAULT_DELAY_NANOS: f64 = 10e6;

pub(super) fn read(source: &str, config: &Value) -> Outcome<Feed> {
    let mut steps = Steps::default();
    let is_whole_trace = true;
    steps.add(config, is_whole_trace)?;
    steps.into_feed(source)
}

fn field<'a>(object: &'a Value, key: &str) -> Outcome<&'a Value> {
    optional(object, key).ok_or_else(|| format!("{} needs \"{key}\"", shown(object)))
}

#[derive(Default)]
struct Steps {
    quantity: Option<Quantity>,
    /// Each step's length in nanoseconds, and its value.
    all: Vec<(u64, f64)>,
    /// A key that no static model has. It may be a slip for one whose default was then taken.
    unknown_key: Option<String>,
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
    // Rattan reads times with humantime too.
    amount(value, ["secs", "nanos"], |text| match humantime::parse_duration(text) {
        Ok(time) => Ok(time.as_nanos() as f64),
        Err(_) => Ok(units::parse_duration(text)?.as_nanos() as f64),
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
        let reading = format!("Rattan's JSON gives the {}", quantity.noun());
        *feed.varying.of(quantity) = Some(builder.finish(source, period, &reading));
        if let Some(key) = self.unknown_key {
            feed.warnings.push(format!("the key \"{key}\" of {} is left out, as in Rattan", file_name(source)));
        }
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
        let (kind, body) = only.ok_or_else(|| {
            format!("{} is not AlphaRTC's or Sabre's JSON, nor one of Rattan's traces: {KINDS}", shown(config))
        })?;
        match kind.as_str() {
            "StaticBwConfig" => {
                let bits = optional(body, "bw").map_or(Ok(DEFAULT_RATE), rate)?;
                self.add_static(body, Quantity::Rate, bits)
            }
            "StaticDelayConfig" => {
                let delay = optional(body, "delay").map_or(Ok(DEFAULT_DELAY_NANOS), nanos)?;
                self.add_static(body, Quantity::Delay, delay / 1e9)
            }
            "StaticLossConfig" => self.add_static(body, Quantity::Loss, loss(field(body, "loss")?)?),
            "TraceBwConfig" => self.add_rates(optional(body, "pattern").unwrap_or(body)),
            "RepeatedBwPatternConfig" | "RepeatedDelayPatternConfig" | "RepeatedLossPatternConfig" => {
                self.repeat(body, whole)
            }
            _ => Err(format!("{} cannot be read; these can: {KINDS}", shown(&kind.clone().into()))),
        }
    }

    /// Adds the one step of a static model, whose fields are in `body`.
    fn add_static(&mut self, body: &Value, quantity: Quantity, value: f64) -> Outcome<()> {
        if !body.is_object() {
            return Err(format!("{} is not an object with a model's fields", shown(body)));
        }
        if self.unknown_key.is_none() {
            let unknown = keys(body).filter(|key| !["duration", "bw", "delay", "loss"].contains(key));
            self.unknown_key = unknown.min().map(str::to_owned);
        }
        let length = optional(body, "duration").map_or(Ok(DEFAULT_NANOS), nanos)?;
        self.push(quantity, length, value)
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
