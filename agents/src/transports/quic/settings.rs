//! What a QUIC flow is.

use std::time::Duration;

use anyhow::Result;

use crate::controller::Opening;
use crate::controllers::control::Control;
use crate::workloads::{AnyWorkload, Ends};

/// Makes the congestion control of each of a flow's connections.
pub type MakeControl = Box<dyn FnMut(&Opening) -> Result<Control> + Send>;

/// All about a flow but its controller.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct QuicSettings {
    /// What the flow carries.
    pub workload: AnyWorkload,
    /// The largest UDP payload.
    pub mtu: u16,
    /// When its first connection opens.
    pub start: Duration,
    /// Whether packets have the controller's codepoint, or none.
    pub ecn: bool,
    /// `None` for flow control that never limits it.
    pub receive_window: Option<u64>,
    /// Whether to check the window against the rate-limited increase rule.
    pub watch_window: bool,
    /// For all that is random in it.
    pub seed: u64,
    /// The title of the sender's qlog, if one is to be kept.
    pub qlog: Option<String>,
    /// Whether packets are really encrypted. In virtual time that would change no result.
    pub encrypt: bool,
    /// `kPacketThreshold` of RFC 9002, if not the RFC's value.
    pub packet_threshold: Option<u32>,
    /// `kTimeThreshold` in RTTs, if not the RFC's value.
    pub time_threshold: Option<f64>,
    /// The packets for which the sender asks for one ACK, if it asks.
    pub ack_frequency: Option<u32>,
}

impl QuicSettings {
    /// A plain, encrypted flow that starts at once.
    pub fn new(workload: AnyWorkload, mtu: u16) -> Self {
        Self {
            workload,
            mtu,
            start: Duration::ZERO,
            ecn: false,
            receive_window: None,
            watch_window: false,
            seed: 0,
            qlog: None,
            encrypt: true,
            packet_threshold: None,
            time_threshold: None,
            ack_frequency: None,
        }
    }

    pub(super) fn ends(&self) -> Ends {
        Ends { start: self.start, seed: self.seed, flow_controlled: self.receive_window.is_some() }
    }
}
