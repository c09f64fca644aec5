//! Names for a plan's hosts, and for the directions of its links.

use std::ops::Index;

use netem_profiles::Direction;

use crate::{DIRECTIONS, Flow, Plan};

/// One end of a flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct HostId(usize);

impl HostId {
    /// The sender and the receiver of the flow at this index of [`Plan::flows`].
    pub fn of_flow(flow: usize) -> [Self; 2] {
        [Self(2 * flow), Self(2 * flow + 1)]
    }

    /// The inverse of [`Self::index`].
    pub fn from_index(index: usize) -> Self {
        Self(index)
    }

    /// Its place among [`Plan::hosts`], which is also that of its route among [`Plan::routes`].
    pub fn index(self) -> usize {
        self.0
    }

    /// An index into [`Plan::flows`].
    pub fn flow(self) -> usize {
        self.0 / 2
    }

    /// Whether it sends the flow's data.
    pub fn is_sender(self) -> bool {
        self.0.is_multiple_of(2)
    }

    /// The other end of its flow.
    pub fn peer(self) -> Self {
        Self(self.0 ^ 1)
    }
}

/// One direction of a link. Indexing a [`Plan`] with it gives what that direction does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct DirectionId(usize);

impl DirectionId {
    /// The inverse of [`Self::index`].
    pub fn from_index(index: usize) -> Self {
        Self(index)
    }

    /// Its place among [`Plan::directions`].
    pub fn index(self) -> usize {
        self.0
    }

    /// An index into [`Plan::links`].
    pub fn link(self) -> usize {
        self.0 / 2
    }

    /// Whether it leads from its link's `from` to its `to`.
    pub fn is_forward(self) -> bool {
        self.0.is_multiple_of(2)
    }

    /// The other direction of its link.
    pub fn opposite(self) -> Self {
        Self(self.0 ^ 1)
    }

    /// The `direction` column.
    pub fn name(self) -> &'static str {
        DIRECTIONS[usize::from(!self.is_forward())]
    }
}

impl Index<DirectionId> for Plan {
    type Output = Direction;

    fn index(&self, direction: DirectionId) -> &Direction {
        let link = &self.links[direction.link()];
        if direction.is_forward() { &link.forward } else { &link.reverse }
    }
}

impl Plan {
    /// Each flow's sender, then its receiver.
    pub fn hosts(&self) -> impl Iterator<Item = HostId> + use<> {
        (0..self.flows.len()).flat_map(HostId::of_flow)
    }

    /// Those of [`Self::directions`], in the same order.
    pub fn direction_ids(&self) -> impl Iterator<Item = DirectionId> + use<> {
        (0..2 * self.links.len()).map(DirectionId)
    }

    /// The node that a host hangs from, as an index into [`Self::nodes`].
    pub fn node_of(&self, host: HostId) -> usize {
        let flow = &self.flows[host.flow()];
        if host.is_sender() { flow.from } else { flow.to }
    }

    /// The node that a direction starts from, as an index into [`Self::nodes`].
    pub fn start_of(&self, direction: DirectionId) -> usize {
        let link = &self.links[direction.link()];
        if direction.is_forward() { link.from } else { link.to }
    }
}

impl Flow {
    /// The directions that its data crosses, in order.
    pub fn hops(&self) -> impl DoubleEndedIterator<Item = DirectionId> {
        self.path.iter().copied().map(DirectionId)
    }
}
