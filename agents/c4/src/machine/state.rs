//! The four states (section 4).

/// The state of a controller (section 4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Initial,
    Recovery,
    Cruising,
    Pushing,
}

impl State {
    pub fn name(self) -> &'static str {
        match self {
            Self::Initial => "initial",
            Self::Recovery => "recovery",
            Self::Cruising => "cruising",
            Self::Pushing => "pushing",
        }
    }
}
