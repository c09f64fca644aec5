//! One flow of a plan.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::traffic::Traffic;
use crate::ids::DirectionId;
use crate::stack::Stack;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Flow {
    pub name: String,
    /// The name in the file, which the flows of one `count` share.
    pub group: String,
    /// The nodes that the sender and the receiver hang from.
    pub from: usize,
    pub to: usize,
    /// The directions that the flow's data crosses, as indices into [`Plan::directions`](crate::Plan::directions).
    /// ACKs retrace them.
    pub path: Vec<usize>,
    pub extra_rtt: Duration,
    pub start: Duration,
    pub stop: Option<Duration>,
    pub traffic: Traffic,
    #[serde(default)]
    pub loss_thresholds: LossThresholds,
    /// What a QUIC flow tells its controller, as a TOML file.
    #[serde(default)]
    pub options: String,
    /// The packets for which a QUIC sender asks for one ACK, if it asks.
    #[serde(default)]
    pub ack_frequency: Option<u32>,
    /// The outside stack whose commands are the flow's traffic.
    #[serde(default)]
    pub stack: Option<Stack>,
    /// The flow's first window in packets, if not its transport's own.
    #[serde(default)]
    pub initial_window: Option<u32>,
    /// Kernel settings for the flow's two hosts, by their dotted names.
    #[serde(default)]
    pub sysctl: Vec<(String, String)>,
    /// The qdisc on a TCP sender's own interface, if it has one.
    #[serde(default)]
    pub sender_qdisc: Option<SenderQdisc>,
}

/// A qdisc on a TCP sender's own interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum SenderQdisc {
    /// `fq` with its defaults, which paces every algorithm.
    Fq,
}

/// When a QUIC sender takes a packet for lost (RFC 9002, section 6.1). `None` is the RFC's value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LossThresholds {
    /// A packet is lost once one this many numbers later has been acknowledged.
    pub packets: Option<u32>,
    /// A packet is lost once a later one has been acknowledged, and this many RTTs have passed.
    pub time: Option<f64>,
}

impl Flow {
    /// The `transport` column.
    pub fn transport(&self) -> &'static str {
        match &self.stack {
            Some(stack) => stack.recipe.transport(),
            None => self.traffic.transport(),
        }
    }

    /// The `cc` column.
    pub fn cc(&self) -> Option<&str> {
        match &self.stack {
            Some(stack) => stack.cc.as_deref(),
            None => self.traffic.cc(),
        }
    }

    /// The directions that the flow's data crosses, in order.
    pub fn hops(&self) -> impl DoubleEndedIterator<Item = DirectionId> {
        self.path.iter().copied().map(DirectionId::from_index)
    }
}
