//! Reading the `queue` key, and fitting a queue to its link. Each queue's options are in its file under `link_model/queue/`.

use std::time::Duration;

use crate::link_model::queue::{QueueSpec, READERS, Reader};
use crate::reader::choice::choose;
use crate::reader::error::Result;
use crate::reader::from_node::FromNode;
use crate::reader::node::{Node, Value};
use crate::units::{Rate, Time};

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
        codel.interval = codel.interval + target - codel.target;
        codel.target = target;
        Some(format!(
            "{name}'s target was raised to {} and its interval to {}, since {why}",
            Time(target),
            Time(codel.interval)
        ))
    }
}

impl FromNode for QueueSpec {
    fn from_node(node: &Node) -> Result<Self> {
        if !matches!(node.value, Value::Table(_)) {
            let read = reader_for(node)?;
            let no_options = Node { value: Value::Table(Vec::new()), place: node.place.clone() };
            return read(&no_options);
        }
        let kind = node
            .get("kind")
            .ok_or_else(|| node.error("needs a kind, as in { kind = \"fq_codel\", target = \"5ms\" }"))?;
        let read = reader_for(kind)?;
        read(node)
    }
}

/// The function that reads the options of the queue that `kind` names.
fn reader_for(kind: &Node) -> Result<Reader> {
    match kind.label().trim().to_lowercase().replace(['-', '_', ' '], "").as_str() {
        // Other tools' names for the FIFO, which is the first queue in the list.
        "droptail" | "taildrop" | "pfifo" | "bfifo" => Ok(READERS[0].1),
        "drophead" | "pfifoheaddrop" => {
            choose(&Node { value: Value::Text("head_drop".to_owned()), ..kind.clone() }, READERS)
        }
        "infinite" | "unlimited" => {
            Err(kind.error("that is a size; write queue = \"fifo\" and buffer = \"unlimited\""))
        }
        _ => choose(kind, READERS),
    }
}
