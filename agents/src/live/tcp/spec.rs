//! What a TCP flow is.

use std::time::Duration;

use crate::workload::Downloads;

#[derive(Clone, Debug)]
pub struct TcpSpec {
    pub start: Duration,
    pub algorithm: String,
    pub ecn: bool,
    pub downloads: Downloads,
    pub receive_window: Option<u64>,
    /// The fastest that the path can be, in bytes a second.
    pub path_rate: f64,
    /// Whether to check the window against the rate-limited increase rule.
    pub watch_window: bool,
    pub seed: u64,
}
