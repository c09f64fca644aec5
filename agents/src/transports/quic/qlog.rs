//! The sender's qlog: version 0.3 as a JSON text sequence (RFC 7464), which is what qvis reads.

use std::io::Write;
use std::time::Duration;

use serde_json::{Value, json};

use super::frames::{self, Frame, Space};
use crate::controller::{Ack, Loss, Point};
use crate::measuring::output::SharedBuffer;
use crate::measuring::sample::StateChange;

const RECORD_SEPARATOR: char = '\u{1e}';

/// Times count from the start of the trial.
pub struct Qlog {
    out: SharedBuffer,
    /// The last value of each metric, since only changes are written.
    metrics: Value,
}

/// What the controller allows, and what is in flight.
#[derive(Clone, Copy)]
pub struct Metrics {
    pub window: u64,
    pub flight: u64,
    /// Bytes a second.
    pub pacing_rate: Option<f64>,
}

fn milliseconds(time: Duration) -> f64 {
    time.as_nanos() as f64 / 1e6
}

fn header(space: Space, number: u64) -> Value {
    let kind = match space {
        Space::Initial => "initial",
        Space::Handshake => "handshake",
        Space::Data => "1RTT",
    };
    json!({ "packet_type": kind, "packet_number": number })
}

fn describe(frame: Frame<'_>) -> Value {
    match frame {
        Frame::Ack(ack) => {
            let mut ranges: Vec<[u64; 2]> = ack.ranges().map(|range| [*range.start(), *range.end()]).collect();
            ranges.reverse();
            let mut frame =
                json!({ "frame_type": "ack", "ack_delay": milliseconds(ack.delay), "acked_ranges": ranges });
            if let Some(counts) = ack.ecn {
                frame["ect0"] = counts.ect0.into();
                frame["ect1"] = counts.ect1.into();
                frame["ce"] = counts.ce.into();
            }
            frame
        }
        Frame::Stream { id, offset, length, fin } => {
            json!({ "frame_type": "stream", "stream_id": id, "offset": offset, "length": length, "fin": fin })
        }
        Frame::Other { name, fields, values } => {
            let numbers = fields.iter().zip(values).map(|(&field, value)| (field, Value::from(value)));
            numbers.chain([("frame_type", name.into())]).collect()
        }
    }
}

/// A `packet_sent` or `packet_received` event, but for its time.
pub struct PacketEvent {
    name: &'static str,
    data: Value,
}

impl PacketEvent {
    /// `length` is the whole packet's.
    pub fn new(sent: bool, space: Space, number: u64, length: usize, payload: &[u8]) -> Self {
        let data = json!({
            "header": header(space, number),
            "raw": { "length": length, "payload_length": payload.len() },
            "frames": frames::read(payload).map(describe).collect::<Value>(),
        });
        Self { name: if sent { "transport:packet_sent" } else { "transport:packet_received" }, data }
    }
}

impl Qlog {
    pub fn new(out: SharedBuffer, title: &str) -> Self {
        let mut qlog = Self { out, metrics: json!({}) };
        let trace = json!({
            "title": title,
            "vantage_point": { "name": "sender", "type": "server" },
            "common_fields": { "protocol_type": ["QUIC"], "time_format": "relative", "reference_time": 0 },
        });
        qlog.write(format_args!(r#"{{"qlog_version":"0.3","qlog_format":"JSON-SEQ","trace":{trace}}}"#));
        qlog
    }

    fn write(&mut self, record: std::fmt::Arguments<'_>) {
        // Writing to memory cannot fail.
        let _ = self.out.write_all(format!("{RECORD_SEPARATOR}{record}\n").as_bytes());
    }

    fn event(&mut self, now: Duration, name: &str, data: &Value) {
        self.write(format_args!(r#"{{"time":{},"name":"{name}","data":{data}}}"#, milliseconds(now)));
    }

    pub fn packet(&mut self, now: Duration, packet: &PacketEvent) {
        self.event(now, packet.name, &packet.data);
    }

    /// noq does not say in which space a packet was lost, so this is for those after the handshake.
    pub fn loss(&mut self, loss: &Loss) {
        for packet in &loss.packets {
            self.event(loss.now, "recovery:packet_lost", &json!({ "header": header(Space::Data, packet.number) }));
        }
    }

    pub fn metrics(&mut self, now: Duration, metrics: Metrics, ack: Option<&Ack>) {
        let mut values = vec![("congestion_window", metrics.window.into()), ("bytes_in_flight", metrics.flight.into())];
        if let Some(rate) = metrics.pacing_rate {
            values.push(("pacing_rate", Value::from((rate * 8.0) as u64)));
        }
        if let Some(ack) = ack {
            values.push(("min_rtt", milliseconds(ack.min_rtt).into()));
            values.push(("smoothed_rtt", milliseconds(ack.smoothed_rtt).into()));
            values.push(("latest_rtt", milliseconds(ack.rtt).into()));
        }
        let mut changed = json!({});
        for (name, value) in values {
            if self.metrics[name] != value {
                self.metrics[name] = value.clone();
                changed[name] = value;
            }
        }
        if changed != json!({}) {
            self.event(now, "recovery:metrics_updated", &changed);
        }
    }

    pub fn state(&mut self, change: &StateChange) {
        let mut data = json!({ "new": change.state });
        if let Some(previous) = change.previous {
            data["old"] = previous.into();
        }
        if let Some(cause) = change.cause {
            data["trigger"] = cause.into();
        }
        self.event(change.at, "recovery:congestion_state_updated", &data);
    }

    pub fn point(&mut self, point: &Point) {
        if !point.values.is_empty() {
            self.event(point.at, "recovery:metrics_updated", &point.values.iter().copied().collect());
        }
    }
}
