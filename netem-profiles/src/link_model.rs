//! The link model. A packet meets, in order: bleaching, queue, rate, propagation delay with jitter,
//! loss, aggregation, and then duplication, corruption and reordering.

mod bucket;
mod census;
mod counters;
mod egress;
mod link;
pub(crate) mod link_rate;
mod network;
mod packet;
pub mod queue;
mod random;
mod shaper;
mod wire;

pub use counters::Counters;
pub use link::{Link, Observer};
pub use network::{Delivery, Network, Route};
pub use packet::{Ecn, Packet, Waiting};
