//! CAKE's options. Only the kernel has the queue.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::discipline::Queue;
use super::options::time;
use crate::link_model::link_rate::{ETHERNET_HEADER, LinkRate};
use crate::link_model::random::Random;
use crate::reader::choice::choose;
use crate::reader::error::Result;
use crate::reader::node::Node;
use crate::reader::table::Table;
use crate::units::Rate;

/// The options of tc-cake(8). The modes are the numbers of `linux/pkt_sched.h`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CakeSpec {
    pub rtt: Duration,
    pub flow_mode: u32,
    pub diffserv: u32,
    pub ack_filter: bool,
}

/// The most that CAKE holds by default. Its default limit on memory is usually reached first.
const MOST_PACKETS: u64 = 10_240;
pub(super) const DEFAULT_PACKETS: Option<u64> = Some(MOST_PACKETS);
/// CAKE's default limit on memory is never below this.
const LEAST_MEMORY: u64 = 4 << 20;

impl CakeSpec {
    /// The kernel's memory for one full packet, which is what CAKE's limit counts.
    pub fn packet_memory(mtu: u32) -> u64 {
        u64::from(mtu) + 804
    }

    /// The full packets that fit in Linux's default limit on memory: what `rate` carries in four times CAKE's `rtt`.
    pub(crate) fn default_packets(&self, rate: Rate, mtu: u32) -> u64 {
        let most = MOST_PACKETS * u64::from(mtu + ETHERNET_HEADER);
        let memory = rate.bytes_in(4 * self.rtt).max(LEAST_MEMORY).min(most);
        memory / Self::packet_memory(mtu)
    }
}

/// The flow modes, each at the index that is its number.
const FLOW_MODES: &[&str] =
    &["flowblind", "srchost", "dsthost", "hosts", "flows", "dual-srchost", "dual-dsthost", "triple-isolate"];
const TRIPLE_ISOLATE: u32 = 7;
/// The Diffserv modes, each at the index that is its number.
const DIFFSERV_MODES: &[&str] = &["diffserv3", "diffserv4", "diffserv8", "besteffort", "precedence"];
const DIFFSERV3: u32 = 0;

impl CakeSpec {
    /// tc's word for the flow mode.
    pub fn flow_mode_name(&self) -> &'static str {
        FLOW_MODES.get(self.flow_mode as usize).unwrap_or(&"unknown")
    }

    /// tc's word for the Diffserv mode.
    pub fn diffserv_name(&self) -> &'static str {
        DIFFSERV_MODES.get(self.diffserv as usize).unwrap_or(&"unknown")
    }
}

pub(super) fn read(node: &Node) -> Result<CakeSpec> {
    let table = Table::open(node, "cake", &["kind", "rtt", "flow_mode", "diffserv", "ack_filter", "ack-filter"])?;
    Ok(CakeSpec {
        rtt: time(&table, "rtt", 100)?,
        flow_mode: read_mode(&table, "flow_mode", FLOW_MODES, TRIPLE_ISOLATE)?,
        diffserv: read_mode(&table, "diffserv", DIFFSERV_MODES, DIFFSERV3)?,
        ack_filter: read_ack_filter(&table)?,
    })
}

/// Whether ACKs are filtered. Both the key and its value may be spelled as in tc.
fn read_ack_filter(table: &Table<'_>) -> Result<bool> {
    if table.raw("ack_filter").is_some() {
        table.forbid(&["ack-filter"], "this is the same key as \"ack_filter\"; keep one")?;
    }
    let Some(node) = table.raw("ack_filter").or(table.raw("ack-filter")) else { return Ok(false) };
    if node.label().contains("aggressive") {
        return Err(
            node.error("the aggressive filter is not supported; ack_filter = \"ack-filter\" is the careful one")
        );
    }
    choose(node, &[("true", true), ("false", false), ("ack-filter", true), ("no-ack-filter", false)])
}

/// The index in `names` of the word under `key`.
fn read_mode(table: &Table<'_>, key: &str, names: &[&str], default: u32) -> Result<u32> {
    let Some(node) = table.raw(key) else { return Ok(default) };
    let numbered: Vec<(&str, u32)> = names.iter().copied().zip(0..).collect();
    choose(node, &numbered)
}

pub(super) fn build<T: 'static>(_: CakeSpec, _: &impl LinkRate, _: &mut Random) -> Option<Box<dyn Queue<T>>> {
    None
}
