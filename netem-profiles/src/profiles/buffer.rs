//! A link's `buffer`.

use std::time::Duration;

use crate::link::direction::Direction;
use crate::link::limit::Limit;
use crate::link_model::queue::QueueSpec;
use crate::reader::error::Result;
use crate::reader::from_node::FromNode;
use crate::reader::node::Node;
use crate::units::{self, Bytes, Rate};

/// No packet waits behind a policer, so any limit would do.
const POLICED_PACKETS: u64 = 1000;
/// The largest buffer: what the kernel's byte FIFO can count.
const MAX_BUFFER_BYTES: u64 = u32::MAX as u64;

/// A buffer as written, before the rate and the RTT turn it into a [`Limit`].
#[derive(Clone, Copy, Debug)]
pub(super) enum Buffer {
    Bdp(f64),
    Time(Duration),
    Fixed(Limit),
    /// The largest buffer that there can be.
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
                Ok(Self::Fixed(Limit::Bytes(Bytes::from_node(node)?.0)))
            }
            _ => match units::parse_duration(&text) {
                Ok(time) => Ok(Self::Time(time)),
                Err(_) => Err(node.error(format!("unknown unit \"{unit}\" in \"{text}\"; write it like {FORMS}"))),
            },
        }
    }
}

/// Turns a `buffer` as written into a limit, at `rate` and `rtt`. An error is a cause, without a place.
pub(super) fn limit(
    direction: &Direction,
    buffer: Option<Buffer>,
    rate: Rate,
    rtt: Duration,
    warnings: &mut Vec<String>,
) -> std::result::Result<Limit, String> {
    let packet = u64::from(direction.full_packet());
    if direction.is_policed() {
        return Ok(Limit::Packets(POLICED_PACKETS));
    }
    let own_limit = match direction.queue {
        QueueSpec::Cake(cake) => Some(Limit::Packets(cake.default_packets(rate, direction.mtu))),
        _ => direction.queue.default_packets().map(Limit::Packets),
    };
    let bytes = match buffer.or(own_limit.map(Buffer::Fixed)).unwrap_or(Buffer::Bdp(1.0)) {
        // RED counts bytes.
        Buffer::Fixed(Limit::Packets(packets)) if matches!(direction.queue, QueueSpec::Red(_)) => packets * packet,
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
        return Err(format!("{} is over the limit of 4.29 GB", Bytes(bytes)));
    }
    if bytes < packet {
        warnings.push(format!("at {rate} the buffer comes to {bytes} bytes, so it was raised to one packet"));
    }
    // Linux's AQMs and its head-drop FIFO count their limit in packets, and the model does as they do.
    if own_limit.is_some() || direction.queue == QueueSpec::HeadDrop {
        return Ok(Limit::Packets((bytes / packet).max(1)));
    }
    Ok(Limit::Bytes(bytes.max(packet)))
}
