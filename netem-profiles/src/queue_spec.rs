//! What all queues' options have in common. Each queue's own are in its file under `model/queue/`.

use std::time::Duration;

use crate::document::{FromNode, Node, Result, Table, Value, choose};
use crate::model::queue::READERS;
use crate::units::Time;
use crate::{QueueSpec, Rate};

impl QueueSpec {
    /// Fits the queue to a link's lowest rate, and says what was done or is amiss.
    ///
    /// CoDel takes one waiting packet for a standing queue if that packet takes longer than the
    /// target. RFC 8290, section 5.2.2, has the target raised then.
    pub(crate) fn adapt(&mut self, slowest: Rate, packet: u32) -> Option<String> {
        let name = self.name();
        let (Self::Codel(codel) | Self::FqCodel { codel, .. }) = self else { return None };
        let packet_time = slowest.time_for(packet.into());
        if packet_time <= codel.target {
            return None;
        }
        let why = format!("one packet takes {:.1} ms at {slowest}", packet_time.as_secs_f64() * 1e3);
        if !codel.default_target {
            return Some(format!("{name}'s target of {} is too low, since {why}", Time(codel.target)));
        }
        let target = Duration::from_micros((packet_time.as_micros() * 3 / 2) as u64).min(Duration::from_secs(1));
        (codel.interval, codel.target) = (codel.interval + target - codel.target, target);
        Some(format!(
            "{name}'s target was raised to {} and its interval to {}, since {why}",
            Time(target),
            Time(codel.interval)
        ))
    }
}

impl FromNode for QueueSpec {
    fn from_node(node: &Node) -> Result<Self> {
        let reader = |kind: &Node| match kind.label().trim().to_lowercase().replace(['-', '_', ' '], "").as_str() {
            // The names of other tools.
            "droptail" | "taildrop" | "pfifo" | "bfifo" => Ok(READERS[0].1),
            "infinite" | "unlimited" => {
                Err(kind.error("that is a size; write queue = \"fifo\" and buffer = \"unlimited\""))
            }
            _ => choose(kind, READERS),
        };
        if !matches!(node.value, Value::Table(_)) {
            return reader(node)?(&Node { value: Value::Table(Vec::new()), place: node.place.clone() });
        }
        let kind = node
            .get("kind")
            .ok_or_else(|| node.error("needs a kind, as in { kind = \"fq_codel\", target = \"5ms\" }"))?;
        reader(kind)?(node)
    }
}

pub(crate) fn time(table: &Table<'_>, key: &str, default_ms: u64) -> Result<Duration> {
    Ok(table
        .time(key, Duration::from_micros(10)..=Duration::from_secs(2))?
        .unwrap_or(Duration::from_millis(default_ms)))
}

pub(crate) fn tupdate(table: &Table<'_>, default_ms: u64) -> Result<Duration> {
    table.time("tupdate", Duration::from_millis(1)..=Duration::MAX).and_then(|_| time(table, "tupdate", default_ms))
}
