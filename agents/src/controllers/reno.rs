//! Reno (RFC 5681), as Linux has it. `tcp/loss_based.rs` has its slow start and its recovery.

use std::time::Duration;

use crate::controller::{Controller, Growth};
use anyhow::Result;

use super::built_in::BuiltIn;
use super::setup::Setup;
use super::tcp::loss_based::{Avoidance, LossBased};

pub const BUILT_IN: BuiltIn = BuiltIn { name: "reno", version: "testbed Reno", make };

fn make(setup: &Setup<'_>) -> Result<Box<dyn Controller>> {
    Ok(Box::new(LossBased::new(Reno, "off", setup)?))
}

struct Reno;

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
