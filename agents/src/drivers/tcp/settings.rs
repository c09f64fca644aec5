//! What a TCP flow is.

use std::time::Duration;

use crate::drivers::host::Addressing;
use crate::workloads::AnyWorkload;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TcpSettings {
    pub start: Duration,
    pub algorithm: String,
    pub ecn: bool,
    /// Whether the sender's interface has the `fq` qdisc, which paces every algorithm.
    pub has_fq: bool,
    pub workload: AnyWorkload,
    pub receive_window: Option<u64>,
    /// The fastest that the path can be, in bytes a second.
    pub path_rate: f64,
    /// Whether to check the window against the rate-limited increase rule.
    pub watch_window: bool,
    pub seed: u64,
    pub addressing: Addressing,
}

impl TcpSettings {
    /// A flow without ECN that starts at once, on a path of `path_rate` bytes a second.
    pub fn new(workload: AnyWorkload, algorithm: &str, path_rate: f64) -> Self {
        Self {
            start: Duration::ZERO,
            algorithm: algorithm.to_owned(),
            ecn: false,
            has_fq: false,
            workload,
            receive_window: None,
            path_rate,
            watch_window: false,
            seed: 0,
            addressing: Addressing::default(),
        }
    }
}
