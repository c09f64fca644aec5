//! Why a controller changes its state.

/// Why either version of C4 entered its present state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// The connection has just opened.
    Start,
    /// An RTT sample was too far above the nominal max RTT.
    Delay,
    /// The loss rate passed its threshold.
    Loss,
    /// The share of marked packets passed its threshold.
    Ecn,
    /// The state had lasted its eras.
    EraEnd,
    /// The rate had stopped growing, in Initial or in a series of pushes.
    NoGrowth,
    /// The rate had grown so often that the probe level called for a push, or for Initial.
    Growth,
    /// The nominal max RTT was far above the running min RTT.
    Jitter,
    /// The stack handed over a remembered window.
    Remembered,
}

impl Cause {
    /// The cause's name in samples and logs.
    pub fn name(self) -> &'static str {
        match self {
            Self::Start => "start",
            Self::Delay => "delay",
            Self::Loss => "loss",
            Self::Ecn => "ecn",
            Self::EraEnd => "era_end",
            Self::NoGrowth => "no_growth",
            Self::Growth => "growth",
            Self::Jitter => "jitter",
            Self::Remembered => "remembered",
        }
    }
}

/// A congestion signal (section 5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Signal {
    Delay,
    Loss,
    Ecn,
}

impl Signal {
    pub fn cause(self) -> Cause {
        match self {
            Self::Delay => Cause::Delay,
            Self::Loss => Cause::Loss,
            Self::Ecn => Cause::Ecn,
        }
    }
}
