//! A flow's transport.

use netem_profiles::{Bytes, Rate};
use serde::{Deserialize, Serialize};

use super::quic_cc::QuicCc;
use super::workload::Workload;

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

    /// Whether the flow is a latency probe, which takes no part in `share` and `jain`.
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

    /// Whether the flow sends as fast as the network lets it.
    pub fn is_greedy(&self) -> bool {
        matches!(self, Self::Command { .. })
            || (matches!(self.workload(), Some(Workload::Download { .. })) && !self.is_rate_limited())
    }
}
