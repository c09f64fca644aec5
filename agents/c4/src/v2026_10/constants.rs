//! The numbers that the authors choose.

use super::arithmetic::{ONE, in_1024ths};
use crate::limits::Limits;
use crate::settings::{Settings, Specified};

/// The gains, betas, thresholds and counts of the controller. The default has the authors' values.
///
/// A gain is a multiple of the nominal rate, and is rounded to the nearest 1,024th.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Constants {
    /// Alpha in Initial.
    pub(super) initial_gain: u64,
    /// Initial ends after this many flat eras.
    pub(super) initial_eras: u32,
    /// Delay can end Initial after this many flat eras.
    pub(super) initial_signal_eras: u32,
    /// Loss can end Initial once the start count is above this.
    pub(super) initial_loss_count: u32,
    /// The eras of Resuming.
    pub(super) resuming_eras: u32,
    /// Alpha in Recovery, with little or no backlog.
    pub(super) recovery_gain: u64,
    /// Alpha in Recovery with more backlog than `recovery_gain` drains in an era, or once a signal has come in it.
    pub(super) deep_recovery_gain: u64,
    /// Alpha in Recovery with more backlog than `deep_recovery_gain` drains in an era.
    pub(super) drain_gain: u64,
    /// After this many congested recoveries without growth, the rate falls to the recent rate.
    pub(super) congested_recoveries: u32,
    /// Alpha in Cruising.
    pub(super) cruising_gain: u64,
    /// The eras of Cruising at probe level 1.
    pub(super) cruising_eras: u32,
    /// Alpha in Probing at probe level 0.
    pub(super) low_probe_gain: u64,
    /// Alpha in Probing at probe level 1.
    pub(super) probe_gain: u64,
    /// Alpha in Pushing.
    pub(super) push_gain: u64,
    /// The probe level at which Initial starts again.
    pub(super) restart_level: u32,
    /// The sensitivity at 1 MB/s.
    pub(super) knee: u64,
    pub(super) limits: Limits,
}

impl Constants {
    /// Takes each constant from `settings`.
    pub fn read<S: Settings>(settings: &S) -> Result<Self, S::Error> {
        let share =
            |name, range, default: u64| settings.number(name, range, default as f64 / ONE as f64).map(in_1024ths);
        let mut constants = Self {
            initial_gain: share("initial_gain", 1.5..=4.0, 2048)?,
            initial_eras: settings.count("initial_eras", 1..=8, 3)?,
            initial_signal_eras: settings.count("initial_signal_eras", 0..=8, 2)?,
            initial_loss_count: settings.count("initial_loss_count", 0..=1000, 20)?,
            resuming_eras: settings.count("resuming_eras", 1..=8, 2)?,
            recovery_gain: share("recovery_gain", 0.5..=1.0, 960)?,
            deep_recovery_gain: share("deep_recovery_gain", 0.5..=1.0, 896)?,
            drain_gain: share("drain_gain", 0.25..=1.0, 758)?,
            congested_recoveries: settings.count("congested_recoveries", 1..=64, 2)?,
            cruising_gain: share("cruising_gain", 0.8..=1.0, 1024)?,
            cruising_eras: settings.count("cruising_eras", 1..=64, 2)?,
            low_probe_gain: share("low_probe_gain", 1.005..=1.25, 1056)?,
            probe_gain: share("probe_gain", 1.005..=1.25, 1088)?,
            push_gain: share("push_gain", 1.005..=2.0, 1256)?,
            restart_level: settings.count("restart_level", 2..=64, 4)?,
            knee: share("knee", 0.0..=1.0, 963)?,
            limits: Limits::read(settings)?,
        };
        // More backlog must never lead to a milder Recovery.
        constants.deep_recovery_gain = constants.deep_recovery_gain.min(constants.recovery_gain);
        constants.drain_gain = constants.drain_gain.min(constants.deep_recovery_gain);
        Ok(constants)
    }
}

impl Default for Constants {
    fn default() -> Self {
        let Ok(constants) = Self::read(&Specified);
        constants
    }
}
