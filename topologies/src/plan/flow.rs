//! One flow of a plan.

use std::time::Duration;

use agents::workloads::{AnyWorkload, Demand, Tracks};
use serde::{Deserialize, Serialize};

use super::traffic::Traffic;
use crate::plan::ids::DirectionId;
use crate::recipes::Stack;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Flow {
    pub name: String,
    /// The name in the file, which the flows of one `count` share.
    pub group: String,
    /// The nodes that the sender and the receiver hang from.
    pub from: usize,
    pub to: usize,
    /// The directions that the flow's data crosses, as indices into [`Plan::directions`](super::Plan::directions).
    /// ACKs retrace them.
    pub path: Vec<usize>,
    pub extra_rtt: Duration,
    pub start: Duration,
    pub stop: Option<Duration>,
    pub traffic: Traffic,
    /// What a flow over the testbed's own TCP, QUIC or RTP sends. Other flows have none.
    #[serde(default)]
    pub workload: Option<AnyWorkload>,
    #[serde(default)]
    pub loss_thresholds: LossThresholds,
    /// What the flow tells its controller or its kernel module, as a TOML file.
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
    /// Each trial draws the flow's start from `start` to this much later.
    #[serde(default)]
    pub start_spread: Duration,
    /// The Diffserv codepoint of its packets, both ways.
    #[serde(default)]
    pub dscp: u8,
    /// The name of the sender's host, if other flows may share it.
    #[serde(default)]
    pub sender_host: Option<String>,
    /// The name of the receiver's host, if other flows may share it.
    #[serde(default)]
    pub receiver_host: Option<String>,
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
    /// The flow in a sentence that holds for others of its `count` too.
    pub fn in_words(&self) -> String {
        if self.name == self.group { self.name.clone() } else { format!("a flow of {}", self.group) }
    }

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

    /// Whether it is over the kernel's TCP and has `options`, which are then a module's parameters.
    pub fn has_module_options(&self) -> bool {
        matches!(self.traffic, Traffic::Tcp { .. }) && !self.options.trim().is_empty()
    }

    /// What decides how much its workload sends.
    pub fn demand(&self) -> Option<Demand> {
        self.workload.as_ref().map(|workload| workload.demand())
    }

    /// Whether the experiment itself holds the sender below its window.
    pub fn is_rate_limited(&self) -> bool {
        self.traffic.receive_window().is_some() || self.demand() == Some(Demand::RateLimited)
    }

    /// Whether the flow sends as fast as the network lets it.
    pub fn is_greedy(&self) -> bool {
        let is_command = matches!(self.traffic, Traffic::Command { .. });
        is_command || (self.demand() == Some(Demand::Greedy) && !self.is_rate_limited())
    }

    /// Whether the flow is one download that goes on until it is stopped.
    pub fn is_endless(&self) -> bool {
        self.workload.as_ref().is_some_and(|workload| workload.is_endless())
    }

    /// Whether the flow is one transfer of a given size, which is to complete.
    pub fn has_size(&self) -> bool {
        if let Some(stack) = &self.stack {
            return stack.size.is_some();
        }
        match &self.workload {
            Some(workload) => workload.demand() != Demand::Scheduled && !workload.is_endless(),
            None => matches!(self.traffic, Traffic::Udp { size: Some(_), .. }),
        }
    }

    /// Whether the flow is many downloads, each on a connection of its own.
    pub fn has_many_connections(&self) -> bool {
        self.workload.as_ref().is_some_and(|workload| !workload.is_one_connection())
    }

    /// Whether the flow reports a completion time for each of many transfers.
    pub fn has_transfers(&self) -> bool {
        self.workload.as_ref().is_some_and(|workload| workload.has_transfers())
    }

    /// Whether the flow is a video player.
    pub fn is_streaming(&self) -> bool {
        matches!(self.workload, Some(AnyWorkload::Streaming(_)))
    }

    /// Whether either end is on a host with a name.
    pub fn shares_a_host(&self) -> bool {
        self.sender_host.is_some() || self.receiver_host.is_some()
    }

    /// The flow's tracks, if it reports frames.
    pub fn tracks(&self) -> Option<Tracks<'_>> {
        self.workload.as_ref()?.tracks()
    }

    /// The directions that the flow's data crosses, in order.
    pub fn hops(&self) -> impl DoubleEndedIterator<Item = DirectionId> {
        self.path.iter().copied().map(DirectionId::from_index)
    }
}
