//! What queues and token buckets know of their link.

use std::time::Duration;

use crate::link::selector::Selector;

/// The rate of one direction of a link, over time.
///
/// `Direction` implements this. Queues cannot name that type, because it holds their options.
pub(crate) trait LinkRate: Clone + 'static {
    /// The bytes that the largest packet counts as.
    fn full_packet(&self) -> u32;
    /// The largest IP packet.
    fn mtu(&self) -> u32;
    /// The packets that fq_codel's `ce_threshold` applies to, if not all.
    fn ce_selector(&self) -> Option<Selector>;

    /// Whether the rate is unlimited at `time`.
    fn is_unshaped_at(&self, time: Duration) -> bool;

    /// The bytes that the rate carries from `from` to `to`, or `None` if it is unlimited for part of that time.
    fn capacity(&self, from: Duration, to: Duration) -> Option<f64>;
}

/// What Linux's qdiscs add to an interface's MTU when they size a threshold, whatever the link's overhead is.
pub const ETHERNET_HEADER: u32 = 14;
