//! A TCP flow of downloads, as it was released.

use std::time::Duration;

use anyhow::Result;

use super::downloads::Downloads;
use crate::drivers::{Addressing, Host, Registry, TcpAgent, TcpSettings};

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

impl TcpAgent {
    pub fn new(spec: TcpSpec, hosts: [&Host; 2], registry: Registry) -> Result<Self> {
        let TcpSpec { start, algorithm, ecn, downloads, receive_window, path_rate, watch_window, seed } = spec;
        let workload = downloads.into_workload();
        let settings = TcpSettings {
            start,
            algorithm,
            ecn,
            has_fq: false,
            workload,
            receive_window,
            path_rate,
            watch_window,
            seed,
            addressing: Addressing::default(),
        };
        Self::listen(settings, hosts, registry)
    }
}
