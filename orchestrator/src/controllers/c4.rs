//! C4, with the flow's keys `variant`, `remembered` and `increase`.

use agents::c4::{Config, Remembered, Variant};
use agents::controller::Controller;
use agents::quic::Algorithm;
use anyhow::{Result, bail};
use topologies::{C4Variant, QuicCc};

use super::{Registry, Setup};

pub fn register(registry: &mut Registry) {
    registry.add_boxed("c4", "draft, or picoquic", Box::new(make));
}

fn make(setup: &Setup<'_>) -> Result<Box<dyn Controller>> {
    let QuicCc::C4 { variant, remembered, rate_limited } = setup.cc else { bail!("this flow's controller is not C4") };
    let config = Config {
        variant: if variant == C4Variant::Draft { Variant::DRAFT } else { Variant::PICOQUIC },
        remembered: remembered.map(|(window, rtt)| Remembered { cwnd: window.0, rtt }),
        rate_limited_increase: rate_limited,
        ..Config::new(setup.mtu())
    };
    Algorithm::C4(config).controller(setup.opening)
}
