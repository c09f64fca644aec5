//! A qlog's events in one form, whichever draft's names and units it has.

use serde_json::{Map, Value};

use super::dialects::{self, RateUnit, RttUnit};

/// The names of an event's fields are copied for each event, so longer ones are cut.
const LONGEST_FIELD: usize = 32;

/// What a header says about the events.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Layout {
    /// Whether times and RTTs are in microseconds, and not milliseconds.
    microseconds: bool,
    /// Whether each time counts from the event before.
    deltas: bool,
    /// The names of an event's fields, where events are arrays.
    fields: Vec<String>,
    /// The unit of the pacing rate, if the header names a known stack.
    pub pacing_unit: Option<RateUnit>,
}

/// A number, which some stacks write as text.
pub fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.parse().ok()).filter(|number: &f64| number.is_finite() && *number >= 0.0)
}

pub fn whole(value: &Value) -> Option<u64> {
    value.as_u64().or_else(|| number(value).map(|number| number as u64))
}

/// The first of `keys` that an object has.
pub fn either<'a>(object: &'a Value, keys: &[&str]) -> &'a Value {
    keys.iter().find_map(|key| object.get(key)).unwrap_or(&Value::Null)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Sent,
    Received,
    Lost,
    Metrics,
    State,
    Other,
}

pub struct Event {
    /// In milliseconds, from wherever the log counts.
    pub time: f64,
    pub kind: Kind,
    pub data: Value,
}

impl Layout {
    /// `None` if the record is no header.
    pub fn of(record: &Value) -> Option<Self> {
        let known = ["qlog_version", "file_schema", "qlog_format", "trace", "traces"];
        known.iter().find(|key| record.get(key).is_some())?;
        let trace = record.get("trace").or(record["traces"].get(0)).unwrap_or(record);
        let units = [trace, record].into_iter().find_map(|part| part["configuration"]["time_units"].as_str());
        let format = trace["common_fields"]["time_format"].as_str();
        let fields = trace["event_fields"].as_array().into_iter().flatten();
        let titles = [&record["title"], &trace["title"], &trace["vantage_point"]["name"]];
        let field_name = |field: &Value| {
            field.as_str().unwrap_or_default().chars().take(LONGEST_FIELD).collect::<String>().to_lowercase()
        };
        Some(Self {
            microseconds: units == Some("us"),
            deltas: matches!(format, Some("delta" | "relative_to_previous_event")),
            fields: fields.map(field_name).collect(),
            pacing_unit: titles.into_iter().filter_map(Value::as_str).find_map(dialects::pacing_unit),
        })
    }

    /// The unit of the log's times, which by qlog's rules is that of its RTTs too.
    pub fn time_unit(&self) -> RttUnit {
        if self.microseconds { RttUnit::Microseconds } else { RttUnit::Milliseconds }
    }

    /// An event's time, or an ACK's delay.
    pub fn milliseconds(&self, value: &Value) -> Option<f64> {
        number(value).map(|time| if self.microseconds { time / 1e3 } else { time })
    }

    /// `before` is the time of the event before.
    pub fn event(&self, record: Value, before: f64) -> Option<Event> {
        let mut record = match record {
            Value::Array(values) => self.fields.iter().cloned().zip(values).collect::<Map<_, _>>().into(),
            other => other,
        };
        let time = self.milliseconds(either(&record, &["time", "relative_time", "delta_time"]))?;
        let time = if self.deltas || record.get("delta_time").is_some() { before + time } else { time };
        if !time.is_finite() {
            return None;
        }
        let name = either(&record, &["name", "event", "event_type", "type"]).as_str()?;
        let kind = match &*name.rsplit(':').next()?.to_lowercase() {
            "packet_sent" => Kind::Sent,
            "packet_received" => Kind::Received,
            "packet_lost" | "packets_lost" => Kind::Lost,
            "metrics_updated" | "recovery_metrics_updated" | "metric_update" => Kind::Metrics,
            "congestion_state_updated" => Kind::State,
            _ => Kind::Other,
        };
        Some(Event { time, kind, data: record.get_mut("data").map(Value::take).unwrap_or_default() })
    }
}

/// Whether an event says which packet it is about.
pub fn has_packet_number(data: &Value) -> bool {
    data["header"].get("packet_number").or(data.get("packet_number")).is_some()
}

/// The number of a packet that can carry streams.
pub fn application_packet(data: &Value) -> Option<u64> {
    let field = |name| data["header"].get(name).or(data.get(name)).unwrap_or(&Value::Null);
    let kind = field("packet_type").as_str().unwrap_or("1RTT").to_lowercase();
    let carries_streams = ["1rtt", "0rtt", "onertt", "zerortt"].contains(&kind.as_str());
    if carries_streams { whole(field("packet_number")) } else { None }
}

/// The frames of a packet that are of one `kind`.
pub fn frames<'a>(data: &'a Value, kind: &'a str) -> impl Iterator<Item = &'a Value> {
    let all = data["frames"].as_array().into_iter().flatten();
    all.filter(move |frame| frame["frame_type"].as_str().is_some_and(|name| name.eq_ignore_ascii_case(kind)))
}

/// The ACK frames of a packet. mvfst has a name for each variant, such as `ack_ecn` and `ack_receive_timestamps`.
pub fn ack_frames(data: &Value) -> impl Iterator<Item = &Value> {
    data["frames"].as_array().into_iter().flatten().filter(|frame| {
        let name = frame["frame_type"].as_str().unwrap_or_default().to_lowercase();
        name == "ack" || (name.starts_with("ack_") && frame.get("acked_ranges").is_some())
    })
}

/// The bytes in a packet's DATAGRAM frames (RFC 9221).
pub fn datagram_bytes(data: &Value) -> u64 {
    frames(data, "datagram").filter_map(payload_length).fold(0, u64::saturating_add)
}

/// The packets that a loss event tells of. mvfst logs one event for a batch.
pub fn lost_in_event(data: &Value) -> u64 {
    whole(&data["lost_packets"]).unwrap_or(1)
}

/// The packets lost so far, which quiche logs among its metrics.
pub fn lost_in_all(data: &Value) -> Option<u64> {
    let counter = data.get("cf_lost_packets")?;
    whole(counter.get("total").unwrap_or(counter))
}

fn payload_length(frame: &Value) -> Option<u64> {
    whole(frame.get("length").unwrap_or(either(&frame["raw"], &["payload_length", "length"])))
}

/// A stream frame's stream, and the bytes that it has of that.
pub fn stream_piece(frame: &Value) -> Option<(u64, std::ops::Range<u64>)> {
    let offset = whole(&frame["offset"]).unwrap_or(0);
    let length = payload_length(frame)?;
    Some((whole(either(frame, &["stream_id", "id"]))?, offset..offset.saturating_add(length)))
}

/// The packets that an ACK frame covers.
pub fn acked_ranges(frame: &Value) -> impl Iterator<Item = std::ops::RangeInclusive<u64>> {
    frame["acked_ranges"].as_array().into_iter().flatten().filter_map(|range| {
        let first = whole(range.get(0).unwrap_or(range))?;
        let last = range.get(1).map_or(Some(first), whole)?;
        Some(first.min(last)..=first.max(last))
    })
}
