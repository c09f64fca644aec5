//! The six states.

/// The state of a controller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// Looks for the path's rate, much as slow start does.
    Initial,
    /// Sends a remembered window, in place of Initial.
    Resuming,
    /// Sends below the nominal rate for one era, to drain the backlog.
    Recovery,
    /// Sends at the nominal rate.
    Cruising,
    /// Sends a little above the nominal rate for one era.
    Probing,
    /// Sends well above the nominal rate, for as long as the rate grows fast.
    Pushing,
}

impl State {
    /// The state's name in samples and logs.
    pub fn name(self) -> &'static str {
        match self {
            Self::Initial => "initial",
            Self::Resuming => "resuming",
            Self::Recovery => "recovery",
            Self::Cruising => "cruising",
            Self::Probing => "probing",
            Self::Pushing => "pushing",
        }
    }
}
