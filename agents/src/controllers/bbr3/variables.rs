//! The variables of BBRv3 (section 2), and their first values.

use std::time::Duration;

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::filters::{MaxBwFilter, MinRtt};
use super::signals::{FullBw, LossRound};
use super::state::State;
use crate::controllers::bbr::ack_aggregation::AckAggregation;
use crate::controllers::bbr::pacing_rate::PacingRate;
use crate::controllers::bbr::probe_rtt::ProbeRtt;
use crate::controllers::bbr::round::Round;
use crate::controllers::setup::Setup;
use crate::controllers::tcp::offload::Offload;
use crate::controllers::tcp::recovery::Recovery;
use crate::controllers::tcp::window_usage::WindowUsage;

/// The variables of ProbeBW (section 2.14).
#[derive(Default)]
pub struct Probe {
    pub cycle_stamp: Duration,
    pub bw_probe_wait: Duration,
    pub rounds_since_probe_up: u64,
    pub bw_probe_up_rounds: i32,
    pub bw_probe_up_acked: f64,
    pub probe_up_acked_per_inc: f64,
    /// Whether `BBR.ack_phase` is `ACKS_PROBE_STOPPING`. No rule depends on its other values.
    pub is_stopping: bool,
    pub is_bw_probe_sample: bool,
    pub prev_probe_too_high: bool,
    pub prev_probe_precautionary: bool,
}

/// What to go back to if a loss recovery proves spurious (section 2.15).
#[derive(Default)]
pub struct Undo {
    /// The state that the losses ended, if it was probing.
    pub state: Option<State>,
    pub bw_shortterm: f64,
    pub inflight_shortterm: f64,
    pub inflight_longterm: f64,
}

pub struct Bbr3 {
    // The connection (section 2.2).
    pub smss: f64,
    pub initial_cwnd: f64,
    pub random: Pcg64Mcg,
    pub delivered: u64,
    pub usage: WindowUsage,
    pub recovery: Recovery,
    /// Whether the last acknowledgement left the connection in loss recovery.
    pub was_in_recovery: bool,
    pub offload: Offload,

    // The control parameters (section 5.6).
    pub state: State,
    /// Why the flow entered its state.
    pub cause: &'static str,
    pub cwnd: f64,
    pub prior_cwnd: f64,
    pub pacing_rate: PacingRate,

    // The model of the path (section 5.5).
    pub round: Round,
    pub max_bw: MaxBwFilter,
    pub min_rtt: MinRtt,
    pub aggregation: AckAggregation,
    pub bw_shortterm: f64,
    pub inflight_shortterm: f64,
    pub inflight_longterm: f64,
    pub loss_round: LossRound,
    pub undo: Undo,

    // The states' own variables (section 5.3).
    pub full_bw: FullBw,
    pub full_bw_reached: bool,
    pub probe: Probe,
    pub probe_rtt: ProbeRtt,
    pub idle_restart: bool,
}

impl Bbr3 {
    /// `OnInit` (section 5.2.1).
    pub fn new(setup: &Setup<'_>) -> Self {
        let initial_cwnd = setup.tcp_initial_window() as f64;
        Self {
            smss: setup.mtu() as f64,
            initial_cwnd,
            random: Pcg64Mcg::seed_from_u64(setup.seed()),
            delivered: 0,
            usage: WindowUsage::default(),
            recovery: Recovery::default(),
            was_in_recovery: false,
            offload: Offload::new(setup.mtu()),
            state: State::Startup,
            cause: "start",
            cwnd: initial_cwnd,
            prior_cwnd: 0.0,
            pacing_rate: PacingRate::new(initial_cwnd, State::Startup.pacing_gain()),
            round: Round::default(),
            max_bw: MaxBwFilter::default(),
            min_rtt: MinRtt::new(Duration::ZERO, None),
            aggregation: AckAggregation::default(),
            bw_shortterm: f64::INFINITY,
            inflight_shortterm: f64::INFINITY,
            inflight_longterm: f64::INFINITY,
            loss_round: LossRound::default(),
            undo: Undo::default(),
            full_bw: FullBw::default(),
            full_bw_reached: false,
            probe: Probe::default(),
            probe_rtt: ProbeRtt::default(),
            idle_restart: false,
        }
    }
}
