//! Reno (RFC 5681), as Linux has it. `tcp/loss_based.rs` has its slow start and its recovery.

use std::time::Duration;

use agents::controller::Growth;
use anyhow::Result;
use topologies::Baseline;

use super::tcp::loss_based::{Avoidance, HyStartKind, LossBased};
use super::{Registry, Setup};

pub fn register(registry: &mut Registry) {
    registry.add_baseline(Baseline::Reno, new);
}

pub fn new(setup: &Setup<'_>) -> Result<LossBased<Reno>> {
    LossBased::new(Reno, HyStartKind::Off, setup)
}

pub struct Reno;

impl Avoidance for Reno {
    /// Equation 4. Linux halves the window, where the RFC halves the flight.
    fn on_congestion(&mut self, cwnd: f64) -> f64 {
        cwnd / 2.0
    }

    /// One segment for each window that is acknowledged (section 3.1).
    fn segments_per_increase(&mut self, cwnd: f64, _acked: f64, _now: Duration, _min_rtt: Duration) -> f64 {
        cwnd
    }

    fn growth(&self, smss: u64) -> Growth {
        Growth::Additive(smss)
    }
}
