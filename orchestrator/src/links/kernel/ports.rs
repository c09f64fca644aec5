//! The interface numbers of the routers.

use topologies::plan::{DirectionId, Plan};

const FIRST_NODE_PORT: u32 = 2000;
const FIRST_MIDDLE_PORT: u32 = 3000;

/// The interface through which a direction leaves its first node, and its opposite arrives.
pub fn node_port(direction: DirectionId) -> u32 {
    FIRST_NODE_PORT + direction.index() as u32
}

/// The direction that leaves a node through `interface`. This is the inverse of [`node_port`].
pub fn leaving_through(plan: &Plan, interface: u32) -> Option<DirectionId> {
    let index = interface.checked_sub(FIRST_NODE_PORT)?;
    let direction = DirectionId::from_index(index as usize);
    if direction.link() < plan.links.len() { Some(direction) } else { None }
}

/// The interface through which a direction leaves the middle of its link.
pub fn middle_port(direction: DirectionId) -> u32 {
    FIRST_MIDDLE_PORT + direction.index() as u32
}
