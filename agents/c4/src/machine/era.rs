//! Eras (section 3.4), and the attempts at a higher rate that they make up.

use std::time::Duration;

/// About one round trip in one state (section 3.4).
#[derive(Clone, Copy, Debug)]
pub(super) struct Era {
    /// The first packet sent in the era.
    pub sequence: u64,
    /// Whether the era's first packet has been acknowledged.
    pub answered: bool,
    pub alpha_previous: f64,
    pub min_rtt: Duration,
    pub max_rtt: Duration,
    /// Whether the window or the pacer held the sender back at some point.
    pub blocked: bool,
}

impl Era {
    pub fn new(sequence: u64, alpha_previous: f64) -> Self {
        Self {
            sequence,
            answered: false,
            alpha_previous,
            min_rtt: Duration::MAX,
            max_rtt: Duration::ZERO,
            blocked: false,
        }
    }
}

/// A try for a higher rate: one era of Initial, or all from the end of one recovery to the end of the next.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Attempt {
    pub rate_before: f64,
    /// The alpha of Initial or of the push, if the attempt has had either.
    pub alpha: Option<f64>,
    /// Whether the network, and not the application, limited the attempt.
    pub network_limited: bool,
    pub delay_or_loss: bool,
    pub excess_marks: bool,
}
