//! Flows on real sockets, driven by one thread's epoll.

mod agent;
mod cc_info;
mod clock;
mod command;
mod datagram;
mod host;
mod message;
mod namespace;
mod registry;
mod ring;
mod stack;
mod tcp;
mod tcp_info;
mod tcp_option;

pub use agent::Agent;
pub use cc_info::CcInfo;
pub use clock::Clock;
pub use command::{CommandAgent, CommandSpec, Identity, PathBytes};
pub use datagram::DatagramAgent;
pub use host::{Addressing, Host, PORT, enlarge_receive_buffer};
pub use namespace::Namespace;
pub use registry::Registry;
pub use ring::Ring;
pub use stack::{QlogUnits, RateUnit, RttUnit, StackAgent, StackSpec, Workspace};
pub use tcp::{TcpAgent, TcpSettings, algorithms as tcp_algorithms, check_algorithm};
