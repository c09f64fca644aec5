//! A flow's transport.

use netem_profiles::units::{Bytes, Rate};
use serde::{Deserialize, Serialize};

use super::quic_cc::QuicCc;
use super::released_workload::Workload;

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
            Self::Quic { cc: QuicCc::Rtp(_), .. } => "rtp",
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

    /// The flow's `receive_window`.
    pub(crate) fn receive_window(&self) -> Option<Bytes> {
        match self {
            Self::Tcp { receive_window, .. } | Self::Quic { receive_window, .. } => *receive_window,
            Self::Udp { .. } | Self::Command { .. } => None,
        }
    }

    /// Whether the flow is a latency probe, which takes no part in `share` and `jain`.
    pub fn is_probe(&self) -> bool {
        matches!(self, Self::Udp { echo: true, .. })
    }
}
