//! Parts of a plan in words, for `check`, the console and the report.

mod queues;
mod traces;

use std::fmt;

use netem_profiles::link::{Direction, Jitter, Loss, Phase, QueueSpec};
use netem_profiles::traces::Series;
use netem_profiles::units::{Fraction, Rate, Time};

use crate::plan::Plan;
use crate::plan::expectation::{Expectation, Rows};
use crate::plan::flow::Flow;
use crate::plan::ids::DirectionId;
use crate::plan::quic_cc::{Baseline, C4Variant, Increase, QuicCc};
use crate::plan::traffic::Traffic;
use crate::recipes::Stack;

impl Plan {
    /// One line for each direction of each link.
    pub fn describe_links(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for link in &self.links {
            let from = &self.nodes[link.from];
            let to = &self.nodes[link.to];
            lines.push(format!("{} ({from} → {to}): {}", link.name, describe_direction(&link.forward)));
            lines.push(format!("{} ({to} → {from}): {}", link.name, describe_direction(&link.reverse)));
        }
        lines
    }

    /// One line for each phase of a direction after the first, which [`Self::describe_links`] gives.
    pub fn describe_phases(&self, direction: usize) -> impl Iterator<Item = String> {
        let direction = self.direction(direction);
        let line = |phase: &Phase| format!("from {}: {}", Time(phase.at), describe_phase(direction, phase).join(", "));
        direction.phases[1..].iter().map(line)
    }

    /// What the reader concluded of each trace of a direction: its columns, its length and its values.
    ///
    /// A reverse direction has lines only for the traces that differ from the forward direction's.
    pub fn describe_traces(&self, direction: usize) -> Vec<String> {
        let id = DirectionId::from_index(direction);
        let mut lines = traces::describe(&self[id]);
        if !id.is_forward() {
            let forward = traces::describe(&self[id.opposite()]);
            lines.retain(|line| !forward.contains(line));
        }
        lines
    }

    /// One line for a flow.
    pub fn describe_flow(&self, flow: &Flow) -> String {
        let mut parts = Vec::new();
        if let Some(stack) = &flow.stack {
            parts.extend(describe_stack(stack));
        }
        let workload = flow.workload.as_ref().map(|workload| workload.to_string());
        parts.push(describe_traffic(&flow.traffic, workload));
        if self.links.len() > 1 || flow.from != 0 {
            parts.push(format!("{} → {}", self.nodes[flow.from], self.nodes[flow.to]));
        }
        parts.push(format!("base RTT {}", Time(self.base_rtt(flow, flow.start))));
        parts.extend(flow.options.lines().filter(|line| !line.is_empty()).map(str::to_owned));
        if let Some(packets) = flow.initial_window {
            parts.push(format!("a first window of {packets} packets"));
        }
        parts.extend(flow.sysctl.iter().map(|(name, value)| format!("{name} = {value}")));
        if flow.sender_qdisc.is_some() {
            parts.push("paced by fq".to_owned());
        }
        if let Some(packets) = flow.ack_frequency {
            parts.push(format!("an ACK for every {packets} packets"));
        }
        if let Some(packets) = flow.loss_thresholds.packets {
            parts.push(format!("packet threshold {packets}"));
        }
        if let Some(rtts) = flow.loss_thresholds.time {
            parts.push(format!("time threshold {rtts} RTTs"));
        }
        if flow.dscp != 0 {
            parts.push(format!("DSCP {}", flow.dscp));
        }
        if let Some(host) = &flow.sender_host {
            parts.push(format!("sent by the host {host}"));
        }
        if let Some(host) = &flow.receiver_host {
            parts.push(format!("received by the host {host}"));
        }
        if !flow.start_spread.is_zero() {
            parts.push(format!(
                "from a time between {} and {}",
                Time(flow.start),
                Time(flow.start + flow.start_spread)
            ));
        } else if !flow.start.is_zero() {
            parts.push(format!("from {}", Time(flow.start)));
        }
        if let Some(stop) = flow.stop {
            parts.push(format!("until {}", Time(stop)));
        }
        format!("{}: {}", flow.name, parts.join(", "))
    }
}

fn describe_stack(stack: &Stack) -> Vec<String> {
    let recipe = &stack.recipe;
    let cc = stack.cc.as_deref().unwrap_or("its own algorithm");
    let mut parts = vec![format!("{cc} in the stack {}, over {}", stack.label(), recipe.transport().to_uppercase())];
    if let Some(size) = stack.size {
        parts.push(size.to_string());
    }
    if !recipe.version.is_empty() && recipe.folder.is_some() {
        parts.push(format!("its version from {:?}", recipe.version));
    }
    for (name, value) in &recipe.environment {
        parts.push(format!("{name}={value:?}"));
    }
    parts
}

/// `value` as it is, or as the mean of the trace that it comes from.
fn with_trace(trace_name: Option<&str>, value: String) -> String {
    match trace_name {
        Some(name) => format!("the trace {name} (mean {value})"),
        None => value,
    }
}

fn series_name(series: &Option<Series>) -> Option<&str> {
    series.as_ref().map(|series| series.name.as_str())
}

fn describe_phase(direction: &Direction, phase: &Phase) -> Vec<String> {
    let varying = &direction.varying;
    let rate_trace = match &direction.trace {
        Some(trace) => Some(trace.name.as_str()),
        None => series_name(&varying.rate),
    };
    let mut parts = vec![
        with_trace(rate_trace, phase.rate.to_string()),
        with_trace(series_name(&varying.delay), format!("{} one way", Time(phase.delay))),
    ];
    if let Some(burst) = direction.burst {
        parts.push(format!("a token bucket of {burst}"));
    }
    match direction.queue {
        QueueSpec::Policer { burst, .. } => parts.push(format!("policer with a bucket of {burst}")),
        _ if direction.peak_rate() == Rate::UNLIMITED && direction.phases.len() == 1 => {}
        queue => {
            let buffer_trace = series_name(&varying.buffer_bytes).or(series_name(&varying.buffer_packets));
            parts.push(format!("{} of {}", queue.name(), with_trace(buffer_trace, phase.buffer.to_string())));
        }
    }
    if phase.loss != Loss::NONE {
        parts.push(with_trace(series_name(&varying.loss), phase.loss.to_string()));
    }
    if phase.jitter != Jitter::None {
        parts.push(with_trace(series_name(&varying.jitter), phase.jitter.to_string()));
    }
    parts
}

fn describe_direction(direction: &Direction) -> String {
    let mut parts = describe_phase(direction, &direction.phases[0]);
    parts.extend(queues::options(direction));
    if direction.reorder {
        parts.push("may reorder".to_owned());
    }
    if let Some(period) = direction.aggregation {
        parts.push(format!("in batches every {}", Time(period)));
    }
    parts.extend(direction.mishaps.describe());
    if direction.overhead != 0 {
        parts.push(format!("overhead {} B", direction.overhead));
    }
    if direction.framing.mpu > 0 {
        parts.push(format!("mpu {} B", direction.framing.mpu));
    }
    if direction.framing.atm {
        parts.push("ATM cells".to_owned());
    }
    if direction.phases.len() > 1 {
        parts.push(format!("{} phases", direction.phases.len()));
    }
    if let Some(period) = direction.period {
        parts.push(format!("repeating every {}", Time(period)));
    }
    parts.join(", ")
}

impl QuicCc {
    /// Which version of the algorithm runs: the `cc_version` column.
    pub fn version(&self) -> String {
        let name = match self {
            Self::C4 { variant: C4Variant::Draft, .. } => "draft",
            Self::C4 { variant: C4Variant::Picoquic, .. } => "picoquic",
            Self::Cubic(_) => "noq 1.6 CUBIC",
            Self::Reno(_) => "noq 1.6 NewReno",
            Self::Bbr => "noq 1.6 BBRv3",
            Self::Registered(registered) | Self::Resuming(registered, _) | Self::Rtp(registered) => {
                registered.version()
            }
            Self::Baseline(Baseline::Cubic, _) => "testbed CUBIC",
            Self::Baseline(Baseline::Reno, _) => "testbed Reno",
            Self::Baseline(Baseline::Bbr1, _) => "testbed BBRv1",
            Self::Baseline(Baseline::Bbr3, _) => "testbed BBRv3",
        };
        match self.increase() {
            Increase::Default => name.to_owned(),
            Increase::RateLimited => format!("{name} + rate-limited increase"),
            Increase::Unconstrained => format!("{name} + unconstrained increase"),
        }
    }
}

/// A flow's transport, with the words for its `workload` if it has one.
pub(crate) fn describe_traffic(traffic: &Traffic, workload: Option<String>) -> String {
    let mut text = match traffic {
        Traffic::Tcp { cc, .. } => format!("{cc} over kernel TCP"),
        Traffic::Quic { cc, .. } => {
            format!("{} ({}) over {}", cc.name(), cc.version(), traffic.transport().to_uppercase())
        }
        Traffic::Udp { rate, packet, echo: true, .. } => {
            format!("UDP latency probe, every {}", Time(rate.time_for(packet.0)))
        }
        Traffic::Udp { rate, packet, codepoint, .. } => {
            let codepoint = ["Not-ECT", "ECT(1)", "ECT(0)", "CE"][usize::from(*codepoint)];
            format!("UDP at {rate}, packets of {packet}, {codepoint}")
        }
        Traffic::Command { sender, receiver, .. } => {
            format!("outside commands: the sender runs {sender:?}, the receiver runs {receiver:?}")
        }
    };
    if matches!(traffic, Traffic::Tcp { ecn: true, .. } | Traffic::Quic { ecn: true, .. }) {
        text += " with ECN";
    }
    if let Some(workload) = workload {
        text += &format!(", {workload}");
    }
    if let Some(window) = traffic.receive_window() {
        text += &format!(", receive window {window}");
    }
    text
}

impl fmt::Display for Rows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let abridged = |names: &[String]| match names {
            [first, _, .., last] => format!("{first}…{last}"),
            _ => names.join("+"),
        };
        if let Some(group) = self.as_group() {
            return write!(f, "group {group}");
        }
        match self {
            Self::Trial => f.write_str("trial"),
            Self::Flows(flows) => f.write_str(&abridged(flows)),
            Self::Tracks { flows, tracks } => write!(f, "{} {}", abridged(flows), abridged(tracks)),
            Self::Links { links, direction } => write!(f, "{} {direction}", abridged(links)),
        }
    }
}

impl fmt::Display for Expectation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.rows, self.metric)?;
        if let Some(bound) = self.above {
            write!(f, " above {bound}")?;
        }
        if let Some(bound) = self.below {
            write!(f, " below {bound}")?;
        }
        if self.share < 1.0 {
            write!(f, " in {} of trials", Fraction(self.share))?;
        }
        if let Some(why) = &self.known {
            write!(f, " (a known miss: {why})")?;
        }
        Ok(())
    }
}
