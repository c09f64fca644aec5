//! CAKE's options. Only the kernel has the queue.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Queue;
use crate::document::{Node, Result, Table, choose};
use crate::model::Random;
use crate::queue_spec::time;
use crate::{Direction, QueueSpec};

/// The options of tc-cake(8). The modes are the numbers of `linux/pkt_sched.h`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CakeSpec {
    pub rtt: Duration,
    pub flow_mode: u32,
    pub diffserv: u32,
    pub ack_filter: bool,
}

pub(super) const DEFAULT_PACKETS: Option<u64> = Some(10_240);

pub(super) fn read(node: &Node) -> Result<QueueSpec> {
    let table = Table::open(node, "cake", &["kind", "rtt", "flow_mode", "diffserv", "ack_filter"])?;
    let mode = |key, names: &[&str], default| {
        table.raw(key).map_or(Ok(default), |node| choose(node, &names.iter().copied().zip(0..).collect::<Vec<_>>()))
    };
    Ok(QueueSpec::Cake(CakeSpec {
        rtt: time(&table, "rtt", 100)?,
        flow_mode: mode(
            "flow_mode",
            &["flowblind", "srchost", "dsthost", "hosts", "flows", "dual-srchost", "dual-dsthost", "triple-isolate"],
            7,
        )?,
        diffserv: mode("diffserv", &["diffserv3", "diffserv4", "diffserv8", "besteffort", "precedence"], 0)?,
        ack_filter: table.get("ack_filter")?.unwrap_or(false),
    }))
}

pub(super) fn build<T: 'static>(_: &Direction, _: &mut Random) -> Option<Box<dyn Queue<T>>> {
    None
}
