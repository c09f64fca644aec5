//! The paths under which items were released, and the released items that `testbed` has no use for.
//!
//! Nothing else in the project imports from here.

mod algorithm;
mod downloads;
mod quic_spec;
mod tcp_spec;

use std::time::Duration;

pub use ::c4;

pub use crate::measuring::event::{C4Point, Event};
pub use crate::measuring::output::SharedBuffer;
pub use crate::measuring::{FlowTimeline as Course, Measurements, Measurements as Gauge};
pub use crate::transports::{DatagramFlow, Side, Transmit};

pub mod ecn {
    pub use crate::transports::ecn::{CE, ECT0, ECT1, NOT_ECT};
}

pub mod live {
    pub use super::tcp_spec::TcpSpec;
    pub use crate::drivers::{
        Agent, Clock, CommandAgent, CommandSpec, DatagramAgent, Host, Identity, Namespace, PORT, PathBytes, Registry,
        Ring, StackAgent, StackSpec, TcpAgent, Workspace, check_algorithm, enlarge_receive_buffer, tcp_algorithms,
    };
}

pub mod quic {
    pub use super::algorithm::Algorithm;
    pub use super::quic_spec::{Content, MakeController, Settings, Spec};
    pub use crate::controllers::c4::adapter::from_c4;
    pub use crate::controllers::increase::Increase;
    pub use crate::transports::quic::QuicFlow;

    pub mod media {
        pub use crate::workloads::media::{Groups, Media, Track};
    }
}

pub mod udp {
    pub use crate::transports::udp::{UdpFlow, UdpSpec};
}

pub mod workload {
    pub use super::downloads::Downloads;
    pub use crate::workloads::Supply;
    pub use crate::workloads::sizes::Sizes;
}

impl Course {
    /// Brings measurements from the time `since` to `now`, with their samples as events. The first call has `None`.
    pub fn advance(&self, since: Option<Duration>, now: Duration, measured: &mut Measurements) {
        measured.follow(self, since, now);
        measured.with_events();
    }
}
