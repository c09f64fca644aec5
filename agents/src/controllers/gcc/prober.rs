//! Probes for capacity: clusters of packets at a rate that the estimator has asked for.

use std::collections::VecDeque;

use goog_cc::transport::{PacedPacketInfo, ProbeClusterConfig};

/// If more clusters wait, the oldest is dropped.
const MOST_WAITING: usize = 5;

#[derive(Default)]
pub struct Prober {
    clusters: VecDeque<ProbeClusterConfig>,
    /// Whether the first cluster has begun. Probing waits for a video frame, so a paused call does none.
    is_active: bool,
    /// What the first cluster has sent.
    bytes: i64,
    bursts: i32,
    bytes_in_burst: i64,
}

impl Prober {
    pub fn add(&mut self, clusters: Vec<ProbeClusterConfig>) {
        self.clusters.extend(clusters);
        while !self.is_active && self.clusters.len() > MOST_WAITING {
            self.clusters.pop_front();
        }
    }

    pub fn on_media(&mut self) {
        self.is_active = !self.clusters.is_empty();
    }

    fn active(&self) -> Option<&ProbeClusterConfig> {
        if self.is_active { self.clusters.front() } else { None }
    }

    /// The rate of the cluster that is under way, in bytes a second.
    pub fn rate(&self) -> Option<f64> {
        Some(self.active()?.target_data_rate.bps_float() / 8.0)
    }

    /// Counts a packet towards the cluster that is under way, and returns that cluster.
    pub fn on_sent(&mut self, bytes: u64) -> Option<PacedPacketInfo> {
        let cluster = self.active()?.clone();
        let least_bytes = (cluster.target_data_rate * cluster.target_duration).bytes().max(1);
        let mut info = PacedPacketInfo::new(cluster.id, cluster.target_probe_count.into(), least_bytes);
        info.send_bitrate = cluster.target_data_rate;
        info.probe_cluster_bytes_sent = self.bytes;
        self.bytes += bytes as i64;
        self.bytes_in_burst += bytes as i64;
        if self.bytes_in_burst >= (cluster.target_data_rate * cluster.min_probe_delta).bytes() {
            self.bursts += 1;
            self.bytes_in_burst = 0;
        }
        if self.bytes >= least_bytes && self.bursts >= cluster.target_probe_count {
            self.clusters.pop_front();
            self.is_active = !self.clusters.is_empty();
            self.bytes = 0;
            self.bursts = 0;
            self.bytes_in_burst = 0;
        }
        Some(info)
    }
}
