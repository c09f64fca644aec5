//! Parts of a plan in words, for `check`, the console and the report.

use std::fmt;

use netem_profiles::units::{Fraction, Time};
use netem_profiles::{Bytes, Direction, Jitter, Loss, Phase, QueueSpec, Rate};

use crate::{Baseline, C4Variant, Expectation, Flow, Increase, Plan, QuicCc, Rows, Traffic, Workload};

impl Plan {
    /// One line for each direction of each link.
    pub fn describe_links(&self) -> Vec<String> {
        let ends = self.links.iter().flat_map(|link| [(link, link.from, link.to), (link, link.to, link.from)]);
        let line = |((link, from, to), direction): ((&crate::Link, usize, usize), _)| {
            format!("{} ({} → {}): {}", link.name, self.nodes[from], self.nodes[to], describe_direction(direction))
        };
        ends.zip(self.directions()).map(line).collect()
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
            let cc = stack.cc.as_deref().unwrap_or("its own algorithm");
            parts.push(format!("{cc} in the stack {}, over {}", stack.label(), flow.transport().to_uppercase()));
            parts.extend(stack.size.map(|size| size.to_string()));
            parts.extend(
                stack
                    .recipe
                    .version
                    .first()
                    .map(|_| format!("its version from {:?}", stack.recipe.version))
                    .filter(|_| stack.recipe.folder.is_some()),
            );
            parts.extend(stack.recipe.environment.iter().map(|(name, value)| format!("{name}={value:?}")));
        }
        parts.push(flow.traffic.to_string());
        if self.links.len() > 1 || flow.from != 0 {
            parts.push(format!("{} → {}", self.nodes[flow.from], self.nodes[flow.to]));
        }
        parts.push(format!("base RTT {}", Time(self.base_rtt(flow, flow.start))));
        parts.extend(flow.options.lines().filter(|line| !line.is_empty()).map(str::to_owned));
        parts.extend(flow.initial_window.map(|packets| format!("a first window of {packets} packets")));
        parts.extend(flow.sysctl.iter().map(|(name, value)| format!("{name} = {value}")));
        if flow.sender_qdisc.is_some() {
            parts.push("paced by fq".to_owned());
        }
        parts.extend(flow.ack_frequency.map(|packets| format!("an ACK for every {packets} packets")));
        parts.extend(flow.loss_thresholds.packets.map(|packets| format!("packet threshold {packets}")));
        parts.extend(flow.loss_thresholds.time.map(|rtts| format!("time threshold {rtts} RTTs")));
        parts.extend((!flow.start.is_zero()).then(|| format!("from {}", Time(flow.start))));
        parts.extend(flow.stop.map(|stop| format!("until {}", Time(stop))));
        format!("{}: {}", flow.name, parts.join(", "))
    }
}

fn describe_phase(direction: &Direction, phase: &Phase) -> Vec<String> {
    let varying = &direction.varying;
    let traced = |name: Option<&String>, value: String| {
        name.map_or(value.clone(), |name| format!("the trace {name} (mean {value})"))
    };
    let [rate, delay, loss] =
        [&varying.rate, &varying.delay, &varying.loss].map(|series| series.as_ref().map(|series| &series.name));
    let mut parts = vec![
        traced(direction.trace.as_ref().map(|trace| &trace.name).or(rate), phase.rate.to_string()),
        traced(delay, format!("{} one way", Time(phase.delay))),
    ];
    parts.extend(direction.burst.map(|burst| format!("a token bucket of {burst}")));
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
    parts.extend((phase.loss != Loss::NONE).then(|| traced(loss, phase.loss.to_string())));
    parts.extend((phase.jitter != Jitter::None).then(|| phase.jitter.to_string()));
    parts
}

fn describe_direction(direction: &Direction) -> String {
    let mut parts = describe_phase(direction, &direction.phases[0]);
    parts.extend(direction.reorder.then(|| "may reorder".to_owned()));
    parts.extend(direction.aggregation.map(|period| format!("in batches every {}", Time(period))));
    parts.extend(direction.mishaps.describe());
    parts.extend((direction.overhead != 0).then(|| format!("overhead {} B", direction.overhead)));
    parts.extend((direction.phases.len() > 1).then(|| format!("{} phases", direction.phases.len())));
    parts.extend(direction.period.map(|period| format!("repeating every {}", Time(period))));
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
        let (ecn, window, workload) = match self {
            Self::Tcp { cc, ecn, receive_window, workload } => {
                write!(f, "{cc} over kernel TCP")?;
                (ecn, receive_window, workload)
            }
            Self::Quic { cc, ecn, receive_window, workload } => {
                write!(f, "{} ({}) over QUIC", self.cc().unwrap_or_default(), cc.version())?;
                (ecn, receive_window, workload)
            }
            Self::Udp { rate, packet, echo: true, .. } => {
                return write!(f, "UDP latency probe, every {}", Time(rate.time_for(packet.0)));
            }
            Self::Udp { rate, packet, codepoint, .. } => {
                return write!(
                    f,
                    "UDP at {rate}, packets of {packet}, {}",
                    ["Not-ECT", "ECT(1)", "ECT(0)", "CE"][usize::from(*codepoint)]
                );
            }
            Self::Command { sender, receiver, .. } => {
                return write!(f, "outside commands: the sender runs {sender:?}, the receiver runs {receiver:?}");
            }
        };
        write!(f, "{}, {workload}", if *ecn { " with ECN" } else { "" })?;
        window.map_or(Ok(()), |window| write!(f, ", receive window {window}"))
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Download { size, rate, on_off } => {
                f.write_str(&size.map_or("no size limit".to_owned(), |size| size.to_string()))?;
                rate.map_or(Ok(()), |rate| write!(f, ", at most {rate}"))?;
                on_off.map_or(Ok(()), |(on, off)| write!(f, ", {} on and {} off", Time(on), Time(off)))
            }
            Self::Short { per_second, .. } => write!(f, "{per_second} short downloads a second"),
            Self::Media { length, tracks, .. } => write!(f, "{} of media in {} tracks", Time(*length), tracks.len()),
        }
    }
}

impl fmt::Display for Rows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let some = |names: &[String]| match names {
            [first, _, .., last] => format!("{first}…{last}"),
            _ => names.join("+"),
        };
        match self {
            Self::Trial => f.write_str("trial"),
            Self::Flows(flows) => f.write_str(&some(flows)),
            Self::Tracks { flows, tracks } => write!(f, "{} {}", some(flows), some(tracks)),
            Self::Links { links, direction } => write!(f, "{} {direction}", some(links)),
        }
    }
}

impl fmt::Display for Expectation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.rows, self.metric)?;
        self.above.map_or(Ok(()), |bound| write!(f, " above {bound}"))?;
        self.below.map_or(Ok(()), |bound| write!(f, " below {bound}"))?;
        if self.share < 1.0 {
            write!(f, " in {} of trials", Fraction(self.share))?;
        }
        self.known.as_ref().map_or(Ok(()), |why| write!(f, " (a known miss: {why})"))
    }
}
