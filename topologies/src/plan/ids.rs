//! Names for a plan's hosts, and for the directions of its links.

/// One end of a flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct HostId(usize);

impl HostId {
    /// The sender and the receiver of the flow at this index of [`Plan::flows`](crate::plan::Plan::flows).
    pub fn of_flow(flow: usize) -> [Self; 2] {
        [Self(2 * flow), Self(2 * flow + 1)]
    }

    /// The inverse of [`Self::index`].
    pub fn from_index(index: usize) -> Self {
        Self(index)
    }

    /// The host's place among [`Plan::hosts`](crate::plan::Plan::hosts), which is also the place of its route among
    /// [`Plan::routes`](crate::plan::Plan::routes).
    pub fn index(self) -> usize {
        self.0
    }

    /// The host's flow, as an index into [`Plan::flows`](crate::plan::Plan::flows).
    pub fn flow(self) -> usize {
        self.0 / 2
    }

    /// Whether this host sends the flow's data.
    pub fn is_sender(self) -> bool {
        self.0.is_multiple_of(2)
    }

    /// The other end of this host's flow.
    pub fn peer(self) -> Self {
        Self(self.0 ^ 1)
    }
}

/// One direction of a link. Indexing a [`Plan`](crate::plan::Plan) with it gives what that direction does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct DirectionId(usize);

impl DirectionId {
    /// The inverse of [`Self::index`].
    pub fn from_index(index: usize) -> Self {
        Self(index)
    }

    /// The direction's place among [`Plan::directions`](crate::plan::Plan::directions).
    pub fn index(self) -> usize {
        self.0
    }

    /// The direction's link, as an index into [`Plan::links`](crate::plan::Plan::links).
    pub fn link(self) -> usize {
        self.0 / 2
    }

    /// Whether this direction leads from its link's `from` to its `to`.
    pub fn is_forward(self) -> bool {
        self.0.is_multiple_of(2)
    }

    /// The other direction of the same link.
    pub fn opposite(self) -> Self {
        Self(self.0 ^ 1)
    }

    /// The `direction` column.
    pub fn name(self) -> &'static str {
        let [forward, reverse] = DIRECTIONS;
        if self.is_forward() { forward } else { reverse }
    }
}

/// The two directions of a link, as results name them.
pub const DIRECTIONS: [&str; 2] = ["forward", "reverse"];
