//! The thresholds and the bounds that both versions of C4 have, with the same values.

use std::time::Duration;

use crate::settings::Settings;

/// Section numbers are the draft's. A threshold is given for a flow whose sensitivity is 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Limits {
    /// The excess over the nominal max RTT that signals congestion, as a share of that RTT (section 5.2).
    pub delay_threshold: f64,
    /// An excess of more than this time always signals congestion (section 5.2).
    pub max_delay_threshold: Duration,
    /// The smoothed loss rate that signals congestion (section 5.3).
    pub loss_threshold: f64,
    /// The share of marked packets that signals congestion (section 5.4).
    pub ecn_threshold: f64,
    /// The most that a loss signal cuts (section 5.5.1).
    pub loss_beta: f64,
    /// The most that a delay or ECN signal cuts (section 5.5.1).
    pub max_beta: f64,
    /// The most that the window allows for beyond the nominal max RTT (section 4.1).
    pub max_margin: Duration,
    /// The most by which an era's max RTT can exceed the running min RTT and still count (section 3.2).
    pub max_jitter: Duration,
}

impl Limits {
    pub const SPECIFIED: Self = Self {
        delay_threshold: 1.0 / 16.0,
        max_delay_threshold: Duration::from_millis(25),
        loss_threshold: 0.02,
        ecn_threshold: 3.0 / 32.0,
        loss_beta: 0.25,
        max_beta: 0.25,
        max_margin: Duration::from_millis(15),
        max_jitter: Duration::from_millis(250),
    };

    pub fn read<S: Settings>(settings: &S) -> Result<Self, S::Error> {
        let usual = Self::SPECIFIED;
        let milliseconds = |least, most| Duration::from_millis(least)..=Duration::from_millis(most);
        Ok(Self {
            delay_threshold: settings.number("delay_threshold", 0.005..=1.0, usual.delay_threshold)?,
            max_delay_threshold: settings.time(
                "max_delay_threshold",
                milliseconds(1, 1000),
                usual.max_delay_threshold,
            )?,
            loss_threshold: settings.number("loss_threshold", 0.0..=0.5, usual.loss_threshold)?,
            ecn_threshold: settings.number("ecn_threshold", 0.005..=0.5, usual.ecn_threshold)?,
            loss_beta: settings.number("loss_beta", 0.0..=0.75, usual.loss_beta)?,
            max_beta: settings.number("max_beta", 0.0..=0.75, usual.max_beta)?,
            max_margin: settings.time("max_margin", milliseconds(0, 1000), usual.max_margin)?,
            max_jitter: settings.time("max_jitter", milliseconds(0, 2000), usual.max_jitter)?,
        })
    }
}
