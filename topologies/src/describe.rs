//! Parts of a plan in words, for `check`, the console and the report.

use std::fmt;

use netem_profiles::trace::Series;
use netem_profiles::units::{Fraction, Time};
use netem_profiles::{Bytes, Direction, Jitter, Loss, Phase, QueueSpec, Rate};

use crate::plan::Plan;
use crate::plan::expectation::{Expectation, Rows};
use crate::plan::flow::Flow;
use crate::plan::quic_cc::{Baseline, C4Variant, Increase, QuicCc};
use crate::plan::traffic::Traffic;
use crate::plan::workload::Workload;
use crate::stack::Stack;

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

    /// One line for a flow.
    pub fn describe_flow(&self, flow: &Flow) -> String {
        let mut parts = Vec::new();
        if let Some(stack) = &flow.stack {
            parts.extend(describe_stack(stack));
        }
        parts.push(flow.traffic.to_string());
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
        if !flow.start.is_zero() {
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
        QueueSpec::Red(red) => parts.push(format!(
            "red of {} ({} up to {} between {} and {}, weight 1/{})",
            phase.buffer,
            if red.ecn { "marks" } else { "drops" },
            Fraction(red.probability),
            Bytes(red.min),
            Bytes(red.max),
            1u32 << red.weight_log
        )),
        queue => parts.push(format!("{} of {}", queue.name(), phase.buffer)),
    }
    if phase.loss != Loss::NONE {
        parts.push(with_trace(series_name(&varying.loss), phase.loss.to_string()));
    }
    if phase.jitter != Jitter::None {
        parts.push(phase.jitter.to_string());
    }
    parts
}

fn describe_direction(direction: &Direction) -> String {
    let mut parts = describe_phase(direction, &direction.phases[0]);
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
            Self::Registered(registered) => registered.version(),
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

impl fmt::Display for Traffic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp { cc, .. } => write!(f, "{cc} over kernel TCP")?,
            Self::Quic { cc, .. } => write!(f, "{} ({}) over QUIC", cc.name(), cc.version())?,
            Self::Udp { rate, packet, echo: true, .. } => {
                write!(f, "UDP latency probe, every {}", Time(rate.time_for(packet.0)))?;
            }
            Self::Udp { rate, packet, codepoint, .. } => {
                let codepoint = ["Not-ECT", "ECT(1)", "ECT(0)", "CE"][usize::from(*codepoint)];
                write!(f, "UDP at {rate}, packets of {packet}, {codepoint}")?;
            }
            Self::Command { sender, receiver, .. } => {
                write!(f, "outside commands: the sender runs {sender:?}, the receiver runs {receiver:?}")?;
            }
        }
        if let Self::Tcp { ecn, receive_window, workload, .. } | Self::Quic { ecn, receive_window, workload, .. } = self
        {
            if *ecn {
                f.write_str(" with ECN")?;
            }
            write!(f, ", {workload}")?;
            if let Some(window) = receive_window {
                write!(f, ", receive window {window}")?;
            }
        }
        Ok(())
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Download { size, rate, on_off } => {
                match size {
                    Some(size) => write!(f, "{size}")?,
                    None => f.write_str("no size limit")?,
                }
                if let Some(rate) = rate {
                    write!(f, ", at most {rate}")?;
                }
                if let Some((on, off)) = *on_off {
                    write!(f, ", {} on and {} off", Time(on), Time(off))?;
                }
                Ok(())
            }
            Self::Short { per_second, .. } => write!(f, "{per_second} short downloads a second"),
            Self::Media { length, tracks, .. } => write!(f, "{} of media in {} tracks", Time(*length), tracks.len()),
        }
    }
}

impl fmt::Display for Rows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let abridged = |names: &[String]| match names {
            [first, _, .., last] => format!("{first}…{last}"),
            _ => names.join("+"),
        };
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
