//! The two ends of a flow.

/// The end of a flow that sends the data, or the end that asks for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Sender = 0,
    Receiver = 1,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Sender, Self::Receiver];
}
