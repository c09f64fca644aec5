//! CUBIC (RFC 9438), as Linux has it. `tcp/loss_based.rs` has its slow start and its recovery.
//!
//! Windows are in segments, and times in seconds.

use std::time::Duration;

use crate::controller::{Controller, Growth};
use anyhow::Result;

use super::built_in::BuiltIn;
use super::setup::Setup;
use super::tcp::loss_based::{Avoidance, LossBased};

/// Section 5.1.
const C: f64 = 0.4;
/// Section 4.6 has 0.7, and this is Linux's fraction for it.
const BETA_CUBIC: f64 = 717.0 / 1024.0;
/// Section 4.3. Linux keeps it for good, where the RFC changes to 1 once the old window is regained.
const ALPHA_CUBIC: f64 = 3.0 * (1.0 - BETA_CUBIC) / (1.0 + BETA_CUBIC);

/// The window grows by at most a half in a round trip (section 4.2).
const FEWEST_SEGMENTS_PER_INCREASE: f64 = 2.0;
/// Until the first congestion, Linux grows the window by at least 5% in a round trip.
const MOST_SEGMENTS_PER_INCREASE_AT_FIRST: f64 = 20.0;
/// At or above its target, Linux grows the window by one segment in this many round trips.
const ROUNDS_PER_INCREASE_ON_PLATEAU: f64 = 100.0;
/// Linux sets aside the RTT samples of an epoch's beginning.
const RTT_BLACKOUT: Duration = Duration::from_secs(1);

pub const BUILT_IN: BuiltIn = BuiltIn { name: "cubic", version: "testbed CUBIC", make };

fn make(setup: &Setup<'_>) -> Result<Box<dyn Controller>> {
    Ok(Box::new(LossBased::new(Cubic::default(), "linux", setup)?))
}

/// One stage of congestion avoidance.
struct Epoch {
    t_epoch: Duration,
    /// The window at the curve's plateau.
    plateau: f64,
    /// The time from `t_epoch` to the plateau.
    k: f64,
    /// The window that Reno would have (section 4.3).
    w_est: f64,
}

impl Epoch {
    /// Figure 2. A window that is not below `w_max` starts on the plateau (sections 4.8 and 4.10).
    fn new(now: Duration, cwnd_epoch: f64, w_max: Option<f64>) -> Self {
        let plateau = w_max.unwrap_or(0.0).max(cwnd_epoch);
        Self { t_epoch: now, plateau, k: ((plateau - cwnd_epoch) / C).cbrt(), w_est: cwnd_epoch }
    }

    /// Figure 1, in whole segments from the plateau.
    fn w_cubic(&self, t: f64) -> f64 {
        self.plateau + (C * (t - self.k).powi(3)).trunc()
    }
}

#[derive(Default)]
struct Cubic {
    /// `None` before the first congestion, and after a timeout.
    w_max: Option<f64>,
    epoch: Option<Epoch>,
}

impl Avoidance for Cubic {
    /// Multiplicative decrease (section 4.6), with fast convergence (section 4.7).
    fn on_congestion(&mut self, cwnd: f64) -> f64 {
        let is_losing_share = self.w_max.is_some_and(|w_max| cwnd < w_max);
        self.w_max = Some(if is_losing_share { (cwnd * (1.0 + BETA_CUBIC) / 2.0).floor() } else { cwnd });
        self.epoch = None;
        cwnd * BETA_CUBIC
    }

    /// Sections 4.2 to 4.5. Linux looks ahead by the least RTT, where the RFC has the smoothed one. It also
    /// takes a round trip to reach `w_est`, where the RFC sets the window to it.
    fn segments_per_increase(&mut self, cwnd: f64, acked: f64, now: Duration, min_rtt: Duration) -> f64 {
        let epoch = self.epoch.get_or_insert_with(|| Epoch::new(now, cwnd, self.w_max));
        epoch.w_est += ALPHA_CUBIC * acked / cwnd;
        let t = now.saturating_sub(epoch.t_epoch).saturating_add(min_rtt);
        let target = epoch.w_cubic(t.as_secs_f64()).max(epoch.w_est.floor());

        let mut segments = if target > cwnd { cwnd / (target - cwnd) } else { ROUNDS_PER_INCREASE_ON_PLATEAU * cwnd };
        if self.w_max.is_none() {
            segments = segments.min(MOST_SEGMENTS_PER_INCREASE_AT_FIRST);
        }
        segments.floor().max(FEWEST_SEGMENTS_PER_INCREASE)
    }

    fn growth(&self, _smss: u64) -> Growth {
        Growth::Cubic
    }

    fn trusts_rtt(&self, now: Duration) -> bool {
        self.epoch.as_ref().is_none_or(|epoch| now >= epoch.t_epoch + RTT_BLACKOUT)
    }

    /// Idle time is no part of `t` (section 5.8).
    fn on_restart(&mut self, now: Duration, pause: Duration) {
        if let Some(epoch) = &mut self.epoch {
            epoch.t_epoch = (epoch.t_epoch + pause).min(now);
        }
    }

    /// Section 4.8.
    fn on_timeout(&mut self) {
        *self = Self::default();
    }

    fn values(&self, smss: f64) -> Vec<(&'static str, f64)> {
        let mut values = Vec::new();
        if let Some(w_max) = self.w_max {
            values.push(("w_max_bytes", w_max * smss));
        }
        if let Some(epoch) = &self.epoch {
            values.push(("w_est_bytes", epoch.w_est * smss));
        }
        values
    }
}
