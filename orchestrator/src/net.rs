//! Building a trial's network out of namespaces and veth pairs.

pub mod addresses;
pub mod drops;
pub mod headers;
pub mod hosts;
pub mod netlink;
pub mod settings;
pub mod tc;

pub use addresses::{address_of, socket_port};
