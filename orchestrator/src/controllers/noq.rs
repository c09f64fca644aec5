//! noq's own algorithms, for a flow with `stack = "noq"`.

use agents::controller::Controller;
use agents::quic::{self, Algorithm};
use anyhow::{Result, bail};
use topologies::{Increase, QuicCc};

use super::Setup;

pub fn make(setup: &Setup<'_>) -> Result<Box<dyn Controller>> {
    let convert = |increase| match increase {
        Increase::Default => quic::Increase::Stack,
        Increase::RateLimited => quic::Increase::RateLimited,
        Increase::Unconstrained => quic::Increase::Unconstrained,
    };
    let algorithm = match setup.cc {
        QuicCc::Cubic(increase) => Algorithm::Cubic(convert(increase)),
        QuicCc::Reno(increase) => Algorithm::NewReno(convert(increase)),
        QuicCc::Bbr => Algorithm::Bbr3,
        other => bail!("{} is not one of noq's algorithms", other.name()),
    };
    algorithm.controller(setup.opening)
}
