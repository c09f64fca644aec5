//! The numbers that the draft chooses.

use crate::limits::Limits;
use crate::rules::{Rule, Rules};
use crate::settings::{Settings, Specified};
use crate::signals::Sensitivity;

/// The gains, betas, thresholds and counts of [`crate::C4`]. A gain is a multiple of the nominal rate.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Constants {
    /// Alpha in Initial (section 4.2).
    pub(crate) initial_gain: f64,
    /// In Initial, an era has an increase if the rate ends above this multiple of what it was.
    pub(crate) initial_growth: f64,
    /// Initial ends after this many eras without an increase.
    pub(crate) initial_eras: u32,
    /// Delay or marks can end Initial after this many eras without an increase.
    pub(crate) initial_signal_eras: u32,
    /// Loss can end Initial after more than this many packets, or ACKs with [`Rule::InitialCountsAcks`].
    pub(crate) initial_loss_count: u32,
    /// Alpha in Recovery (section 4.3).
    pub(crate) recovery_gain: f64,
    /// Alpha after a signal in Recovery, with [`Rule::DeeperRecovery`].
    pub(crate) deep_recovery_gain: f64,
    /// Alpha in Cruising (section 4.4).
    pub(crate) cruising_gain: f64,
    /// The eras of Cruising at probe level 1.
    pub(crate) cruising_eras: u32,
    /// Alpha in a push at probe level 0 (section 4.5).
    pub(crate) low_probe_gain: f64,
    /// Alpha in a push at probe level 1.
    pub(crate) probe_gain: f64,
    /// Alpha in a push at any higher probe level.
    pub(crate) push_gain: f64,
    /// The probe level at which Initial starts again (section 4.3).
    pub(crate) restart_level: u32,
    /// The sensitivity at 1 MB/s (section 5.1).
    pub(crate) knee: f64,
    pub(crate) limits: Limits,
}

impl Constants {
    /// Takes each constant from `settings`. A few of the defaults depend on the `rules`.
    pub fn read<S: Settings>(settings: &S, rules: Rules) -> Result<Self, S::Error> {
        let initial_growth = if rules.has(Rule::GrowthOfAQuarter) { 1.25 } else { 1.0 };
        let knee = if rules.has(Rule::HigherKnee) { 963.0 / 1024.0 } else { Sensitivity::KNEE };
        Ok(Self {
            initial_gain: settings.number("initial_gain", 1.5..=4.0, 2.0)?,
            initial_growth: settings.number("initial_growth", 1.0..=1.5, initial_growth)?,
            initial_eras: settings.count("initial_eras", 1..=8, 3)?,
            initial_signal_eras: settings.count("initial_signal_eras", 0..=8, 2)?,
            initial_loss_count: settings.count("initial_loss_count", 0..=1000, 20)?,
            recovery_gain: settings.number("recovery_gain", 0.5..=1.0, 15.0 / 16.0)?,
            deep_recovery_gain: settings.number("deep_recovery_gain", 0.5..=1.0, 7.0 / 8.0)?,
            cruising_gain: settings.number("cruising_gain", 0.8..=1.0, 1.0)?,
            cruising_eras: settings.count("cruising_eras", 1..=64, 4)?,
            low_probe_gain: settings.number("low_probe_gain", 1.005..=1.25, 33.0 / 32.0)?,
            probe_gain: settings.number("probe_gain", 1.005..=1.25, 17.0 / 16.0)?,
            push_gain: settings.number("push_gain", 1.005..=2.0, 5.0 / 4.0)?,
            restart_level: settings.count("restart_level", 2..=64, 4)?,
            knee: settings.number("knee", 0.0..=1.0, knee)?,
            limits: Limits::read(settings)?,
        })
    }

    /// The values of the draft, or of those `rules` that change one.
    pub(crate) fn specified(rules: Rules) -> Self {
        let Ok(constants) = Self::read(&Specified, rules);
        constants
    }
}
