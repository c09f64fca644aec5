//! Each flow's losses, from the packets that the links dropped.
//!
//! A UDP receiver notices a loss only when a later packet arrives, so the links' count takes the place of its own.

use reports::store::rows::FlowRow;
use topologies::plan::{Flow, Plan, Traffic};

use crate::net::headers::udp_overhead;

/// What the path did with the packets of one flow.
#[derive(Clone, Copy)]
pub struct PacketCounts {
    /// The packets that left the sender.
    pub sent: u64,
    /// The sender's packets that the links dropped.
    pub dropped: u64,
    /// The receiver's packets that the links dropped.
    pub dropped_acks: u64,
}

/// Fills in a flow's drops, and the losses of a UDP flow.
pub fn fill(plan: &Plan, flow: &Flow, counts: PacketCounts, row: &mut FlowRow) {
    row.dropped_packets = Some(counts.dropped);
    row.dropped_acks = Some(counts.dropped_acks);
    row.loss_share = share(counts.dropped, counts.sent);
    let Traffic::Udp { packet, echo, .. } = flow.traffic else { return };
    let received = row.bytes / (packet.0 - udp_overhead(plan.ipv6) as u64);
    // A packet is not lost if only its duplicate was dropped.
    let mut lost = counts.dropped.min(counts.sent.saturating_sub(received));
    if echo {
        lost += counts.dropped_acks;
    }
    // A kernel link passes a corrupted packet on, and it is the host that discards it.
    let corrupts = flow.hops().any(|hop| plan[hop].mishaps.corrupt > 0.0 || plan[hop.opposite()].mishaps.corrupt > 0.0);
    if corrupts {
        lost = lost.max(row.lost_packets.unwrap_or(0));
    }
    row.lost_packets = Some(lost);
    row.loss_share = share(lost, counts.sent);
}

fn share(lost: u64, sent: u64) -> Option<f64> {
    (sent > 0).then(|| lost as f64 / sent as f64)
}
