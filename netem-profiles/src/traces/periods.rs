//! Traces in JSON that list periods, each with its length and its values: AlphaRTC's and Sabre's.

use tinyjson::JsonValue as Value;

use super::feed::Feed;
use super::identity::file_name;
use super::json::{Outcome, keys, list, optional, shown};
use super::limits::{LONGEST, SHORTEST_STEP};
use super::quantity::Quantity;
use super::series::Builder;

/// One project's keys for a period.
struct Dialect {
    project: &'static str,
    duration: Field,
    values: &'static [Field],
}

struct Field {
    key: &'static str,
    quantity: Quantity,
    /// The factor that turns the number into the unit that its quantity is kept in.
    scale: f64,
}

/// The units are those of the trace player in OpenNetLab's gym.
const ALPHA_RTC: Dialect = Dialect {
    project: "AlphaRTC",
    duration: Field { key: "duration", quantity: Quantity::Duration, scale: 1e-3 },
    values: &[
        Field { key: "capacity", quantity: Quantity::Rate, scale: 1e3 },
        Field { key: "loss", quantity: Quantity::Loss, scale: 1.0 },
        Field { key: "rtt", quantity: Quantity::Rtt, scale: 1e-3 },
    ],
};

/// Sabre's latency is the wait from a request to its first bit, which is a round trip.
const SABRE: Dialect = Dialect {
    project: "Sabre",
    duration: Field { key: "duration_ms", quantity: Quantity::Duration, scale: 1e-3 },
    values: &[
        Field { key: "bandwidth_kbps", quantity: Quantity::Rate, scale: 1e3 },
        Field { key: "latency_ms", quantity: Quantity::Rtt, scale: 1e-3 },
    ],
};

pub(super) fn recognizes(document: &Value) -> bool {
    document.is_array() || optional(document, "uplink").is_some() || optional(document, "downlink").is_some()
}

pub(super) fn read(source: &str, document: &Value) -> Outcome<Feed> {
    if document.is_array() {
        return SABRE.read(source, list(document)?);
    }
    let pattern = |direction| optional(optional(document, direction)?, "trace_pattern");
    let uplink = pattern("uplink").ok_or("AlphaRTC's JSON needs a list under \"uplink\" and \"trace_pattern\"")?;
    let mut feed = ALPHA_RTC.read(source, list(uplink)?)?;
    if pattern("downlink").is_some() {
        feed.warnings.push(format!("the downlink of {} is left out, as in AlphaRTC's gym", file_name(source)));
    }
    Ok(feed)
}

impl Field {
    /// This field's value in a `period`, if it has one.
    fn read(&self, period: &Value) -> Outcome<Option<f64>> {
        let Some(value) = optional(period, self.key) else { return Ok(None) };
        let refuse = |cause: &str| format!("\"{}\": {} {cause}", self.key, shown(value));
        let number: f64 = *value.get().ok_or_else(|| refuse("is not a number"))?;
        let checked = self.quantity.check(number * self.scale).map_err(refuse)?;
        Ok(Some(self.quantity.one_way(checked)))
    }

    fn describe(&self) -> String {
        format!("\"{}\" is the {} in {}", self.key, self.quantity.noun(), self.quantity.unit_name(self.scale))
    }
}

impl Dialect {
    fn read(&self, source: &str, periods: &[Value]) -> Outcome<Feed> {
        let mut builders: Vec<Builder> = self.values.iter().map(|_| Builder::default()).collect();
        let mut now = 0;
        for (number, period) in (1..).zip(periods) {
            now = self
                .add(period, now, &mut builders)
                .map_err(|cause| format!("period {number} of this trace in {}'s JSON: {cause}", self.project))?;
        }
        if now == 0 {
            return Err("the trace is empty".to_owned());
        }
        if now / (periods.len() as u64) < SHORTEST_STEP {
            return Err("its periods are under 10 us long, which is the limit".to_owned());
        }
        let mut parts = vec![self.duration.describe()];
        for (field, builder) in self.values.iter().zip(&builders) {
            if !builder.is_empty() {
                parts.push(field.describe());
            }
        }
        let reading = format!("in {}'s JSON {}", self.project, parts.join(", "));
        let mut feed = Feed::default();
        for (field, builder) in self.values.iter().zip(builders) {
            if !builder.is_empty() {
                *feed.varying.of(field.quantity) = Some(builder.finish(source, now, &reading));
            }
        }
        if let Some(key) = self.first_unread_key(periods) {
            feed.warnings.push(format!("the key \"{key}\" of {} is left out", file_name(source)));
        }
        Ok(feed)
    }

    /// Adds a `period` that starts at `now`, and says when it ends. A value that it leaves out stays as it was.
    fn add(&self, period: &Value, now: u64, builders: &mut [Builder]) -> Outcome<u64> {
        let lacks = |field: &Field| format!("{} needs \"{}\"", shown(period), field.key);
        let seconds = self.duration.read(period)?.ok_or_else(|| lacks(&self.duration))?;
        for (field, builder) in self.values.iter().zip(builders) {
            let value = match field.read(period)? {
                Some(value) => value,
                None if field.quantity == Quantity::Rate => return Err(lacks(field)),
                None => continue,
            };
            if builder.is_empty() && now > 0 {
                if field.quantity != Quantity::Loss {
                    return Err(format!("it has \"{}\", so the first period needs that too", field.key));
                }
                builder.push(0, 0.0);
            }
            builder.push(now, value);
        }
        let end = now.saturating_add((seconds * 1e9).round() as u64);
        if end > LONGEST { Err("it ends beyond the limit of 30 days".to_owned()) } else { Ok(end) }
    }

    /// A key that is not read, and has a value other than zero.
    fn first_unread_key<'a>(&self, periods: &'a [Value]) -> Option<&'a str> {
        let is_read = |key: &str| key == self.duration.key || self.values.iter().any(|field| field.key == key);
        periods.iter().find_map(|period| {
            keys(period).filter(|key| !is_read(key) && optional(period, key) != Some(&Value::Number(0.0))).min()
        })
    }
}
