//! A validated experiment, with every default filled in.

use std::time::Duration;

use netem_profiles::model::Route;
use netem_profiles::{Bytes, Direction, Rate};
use serde::{Deserialize, Serialize};

use crate::stack::Stack;
use crate::{DirectionId, Registered};

/// Everything that one case asks for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub duration: Duration,
    pub repeat: u32,
    /// The first trial's seed. Each later trial takes the next number.
    pub seed: u64,
    pub sample_interval: Duration,
    pub ipv6: bool,
    pub mtu: u32,
    pub nodes: Vec<String>,
    pub links: Vec<Link>,
    pub flows: Vec<Flow>,
    pub expectations: Vec<Expectation>,
    /// The start of a trial, which rates, delays and shares leave out.
    #[serde(default)]
    pub warmup: Duration,
    /// For the guest's kernel: each as `module.parameter`, with its value.
    #[serde(default)]
    pub module_parameters: Vec<(String, String)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Link {
    pub name: String,
    /// Indices into [`Plan::nodes`].
    pub from: usize,
    pub to: usize,
    pub forward: Direction,
    pub reverse: Direction,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Flow {
    pub name: String,
    /// The name in the file, which the flows of one `count` share.
    pub group: String,
    /// The nodes that the sender and the receiver hang from.
    pub from: usize,
    pub to: usize,
    /// The directions that its data crosses, as indices into [`Plan::directions`]. ACKs retrace it.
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
    /// The outside stack whose commands are its traffic.
    #[serde(default)]
    pub stack: Option<Stack>,
    /// Its first window in packets, if not its transport's own.
    #[serde(default)]
    pub initial_window: Option<u32>,
    /// Settings for its two hosts, by their dotted names.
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

impl Flow {
    /// The `transport` column.
    pub fn transport(&self) -> &'static str {
        self.stack.as_ref().map_or(self.traffic.transport(), |stack| if stack.recipe.quic { "quic" } else { "tcp" })
    }

    /// The `cc` column.
    pub fn cc(&self) -> Option<&str> {
        self.stack.as_ref().map_or(self.traffic.cc(), |stack| stack.cc.as_deref())
    }
}

/// When a QUIC sender takes a packet for lost (RFC 9002, section 6.1). `None` is the RFC's value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LossThresholds {
    /// Once a packet this much later has been acknowledged.
    pub packets: Option<u32>,
    /// Once a later packet has been acknowledged, and this many RTTs have passed.
    pub time: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Traffic {
    Tcp {
        cc: String,
        ecn: bool,
        receive_window: Option<Bytes>,
        workload: Workload,
    },
    Quic {
        cc: QuicCc,
        ecn: bool,
        receive_window: Option<Bytes>,
        workload: Workload,
    },
    /// Numbered datagrams at a constant `rate` of IP bytes. With `echo`, a latency probe.
    Udp {
        rate: Rate,
        packet: Bytes,
        codepoint: u8,
        size: Option<Bytes>,
        echo: bool,
    },
    /// Outside programs. `cc` becomes the default TCP algorithm of their hosts.
    Command {
        sender: Vec<String>,
        receiver: Vec<String>,
        cc: Option<String>,
        ecn: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum QuicCc {
    C4 {
        variant: C4Variant,
        remembered: Option<(Bytes, Duration)>,
        rate_limited: bool,
    },
    /// noq's own CUBIC.
    Cubic(Increase),
    /// noq's own NewReno.
    Reno(Increase),
    /// noq's own BBRv3.
    Bbr,
    /// Any other of the program's [`Catalog`](crate::Catalog).
    Registered(Registered),
    /// One of the testbed's own models of a deployed controller.
    Baseline(Baseline, Increase),
}

/// A controller that behaves over QUIC as its namesake does over Linux's TCP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Baseline {
    /// RFC 9438.
    Cubic,
    /// RFC 5681.
    Reno,
    /// BBR version 1, which mainline Linux has.
    Bbr1,
    /// BBR version 3, as Google's Linux has it.
    Bbr3,
}

impl Baseline {
    /// The flow's `cc`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Cubic => "cubic",
            Self::Reno => "reno",
            Self::Bbr1 => "bbr1",
            Self::Bbr3 => "bbr",
        }
    }
}

impl QuicCc {
    /// Other names of the built-in algorithms, each with the usual one.
    pub(crate) const ALIASES: [(&str, &str); 3] = [("newreno", "reno"), ("bbr3", "bbr"), ("bbrv3", "bbr")];

    /// The `cc` column.
    pub fn name(&self) -> &str {
        match self {
            Self::C4 { .. } => "c4",
            Self::Cubic(_) => "cubic",
            Self::Reno(_) => "reno",
            Self::Bbr => "bbr",
            Self::Registered(registered) => registered.name(),
            Self::Baseline(baseline, _) => baseline.name(),
        }
    }

    /// The flow's `increase`.
    pub fn increase(&self) -> Increase {
        match *self {
            Self::C4 { rate_limited: true, .. } => Increase::RateLimited,
            Self::Cubic(increase) | Self::Reno(increase) | Self::Baseline(_, increase) => increase,
            Self::C4 { .. } | Self::Bbr | Self::Registered(_) => Increase::Default,
        }
    }

    /// Whether a file can write `name` for an algorithm that has another.
    pub fn is_alias(name: &str) -> bool {
        Self::ALIASES.iter().any(|&(alias, _)| alias == name)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum C4Variant {
    Draft,
    Picoquic,
}

/// How a window grows while the sender does not fill it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Increase {
    /// The algorithm's own rule.
    Default,
    RateLimited,
    Unconstrained,
}

/// What the application gives a connection to send.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Workload {
    Download {
        size: Option<Bytes>,
        rate: Option<Rate>,
        on_off: Option<(Duration, Duration)>,
    },
    /// Downloads that arrive as a Poisson process, each on a connection of its own.
    Short {
        per_second: f64,
        sizes: Sizes,
    },
    Media {
        length: Duration,
        measure_from: Duration,
        tracks: Vec<Track>,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Sizes {
    /// One of these, each as likely as the next.
    OneOf(Vec<Bytes>),
    Exponential {
        mean: Bytes,
    },
    Pareto {
        mean: Bytes,
        shape: f64,
    },
    LogNormal {
        mean: Bytes,
        sigma: f64,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Track {
    pub name: String,
    pub fps: f64,
    pub frame: Bytes,
    /// `None` for a track of QUIC datagrams.
    pub groups: Option<Groups>,
}

/// A track that is sent as one stream for each group of frames.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Groups {
    pub frames: u32,
    pub key_frame: Bytes,
    /// Lower goes first.
    pub priority: u8,
    /// The receiver stops a group once a frame is this late.
    pub cancel_after: Option<Duration>,
}

/// A bound on a result column.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Expectation {
    pub rows: Rows,
    pub metric: String,
    pub above: Option<f64>,
    pub below: Option<f64>,
    /// The share of trials in which it must hold.
    pub share: f64,
    /// Why it is known to be missed, so that a miss fails no run.
    #[serde(default)]
    pub known: Option<String>,
}

/// The rows of a trial that an expectation covers. It must hold in each.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Rows {
    Trial,
    Flows(Vec<String>),
    Tracks { flows: Vec<String>, tracks: Vec<String> },
    Links { links: Vec<String>, direction: String },
}

/// The two directions of a link, as results name them.
pub const DIRECTIONS: [&str; 2] = ["forward", "reverse"];

impl Plan {
    /// Each link's forward direction, then its reverse.
    pub fn directions(&self) -> impl Iterator<Item = &Direction> {
        self.links.iter().flat_map(|link| [&link.forward, &link.reverse])
    }

    pub fn direction(&self, index: usize) -> &Direction {
        &self[DirectionId::from_index(index)]
    }

    /// Each flow's route for data, then its route for ACKs.
    pub fn routes(&self) -> Vec<Route> {
        let both = |flow: &Flow| {
            let back = flow.hops().rev().map(|hop| hop.opposite().index()).collect();
            [flow.path.clone(), back].map(|hops| Route { hops, extra_delay: flow.extra_rtt / 2 })
        };
        self.flows.iter().flat_map(both).collect()
    }

    /// The propagation delay of `flow`'s round trip at `time`.
    pub fn base_rtt(&self, flow: &Flow, time: Duration) -> Duration {
        let hops = flow.hops().flat_map(|hop| [hop, hop.opposite()]);
        flow.extra_rtt
            + hops.map(|hop| self[hop].conditions(time).delay + self[hop].mishaps.usual_hold()).sum::<Duration>()
    }

    /// The shortest that its round trip can ever be.
    pub fn least_rtt(&self, flow: &Flow) -> Duration {
        let hops = flow.hops().flat_map(|hop| [hop, hop.opposite()]);
        flow.extra_rtt + hops.map(|hop| self[hop].least_delay()).sum::<Duration>()
    }

    /// When `flow` is stopped, unless it has finished by then.
    pub fn end_of(&self, flow: &Flow) -> Duration {
        flow.stop.unwrap_or(self.duration).min(self.duration)
    }

    /// The fastest that `flow`'s path ever is.
    pub fn path_rate(&self, flow: &Flow) -> Rate {
        flow.hops().map(|hop| self[hop].peak_rate()).min().unwrap_or(Rate::UNLIMITED)
    }

    pub fn has_commands(&self) -> bool {
        self.flows.iter().any(|flow| matches!(flow.traffic, Traffic::Command { .. }))
    }

    /// Whether any flow is an outside stack's.
    pub fn has_stacks(&self) -> bool {
        self.flows.iter().any(|flow| flow.stack.is_some())
    }

    /// The seed of a trial, counted from 1.
    pub fn trial_seed(&self, trial: u32) -> u64 {
        self.seed + u64::from(trial) - 1
    }
}

impl Traffic {
    /// The `transport` column.
    pub fn transport(&self) -> &'static str {
        match self {
            Self::Tcp { .. } => "tcp",
            Self::Quic { .. } => "quic",
            Self::Udp { .. } => "udp",
            Self::Command { .. } => "command",
        }
    }

    /// The `cc` column.
    pub fn cc(&self) -> Option<&str> {
        match self {
            Self::Tcp { cc, .. } => Some(cc),
            Self::Quic { cc, .. } => Some(cc.name()),
            Self::Udp { .. } => None,
            Self::Command { cc, .. } => cc.as_deref(),
        }
    }

    pub fn workload(&self) -> Option<&Workload> {
        match self {
            Self::Tcp { workload, .. } | Self::Quic { workload, .. } => Some(workload),
            Self::Udp { .. } | Self::Command { .. } => None,
        }
    }

    /// Whether it is a latency probe, which takes no part in `share` and `jain`.
    pub fn is_probe(&self) -> bool {
        matches!(self, Self::Udp { echo: true, .. })
    }

    /// Whether the experiment itself holds the sender below its window.
    pub fn is_rate_limited(&self) -> bool {
        matches!(self, Self::Tcp { receive_window: Some(_), .. } | Self::Quic { receive_window: Some(_), .. })
            || matches!(
                self.workload(),
                Some(Workload::Download { rate: Some(_), .. } | Workload::Download { on_off: Some(_), .. })
            )
    }

    /// Whether it sends as fast as the network lets it.
    pub fn is_greedy(&self) -> bool {
        matches!(self, Self::Command { .. })
            || (matches!(self.workload(), Some(Workload::Download { .. })) && !self.is_rate_limited())
    }
}
