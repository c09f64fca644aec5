//! What a link counts.

/// Totals since the link was made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    /// Bytes that have left the shaper whole, overhead included.
    pub sent_bytes: u64,
    /// Packets that the queue dropped.
    pub drops: u64,
    /// Packets that the queue changed to CE.
    pub marks: u64,
    /// Packets lost on the wire, at random or by their numbers.
    pub losses: u64,
}
