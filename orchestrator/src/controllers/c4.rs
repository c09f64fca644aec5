//! C4, with the flow's keys `variant`, `remembered` and `increase`. Each of its rules is an option.

use agents::c4::{C4, Config, Remembered, Rule, Rules, Variant};
use agents::controller::Controller;
use agents::quic::from_c4;
use anyhow::{Result, bail};
use topologies::{C4Variant, QuicCc};

use super::{Entry, Registry, Setup};

pub fn register(registry: &mut Registry) {
    registry.add_built_in(Entry::boxed("c4", "draft, or picoquic", Box::new(make)));
}

fn make(setup: &Setup<'_>) -> Result<Box<dyn Controller>> {
    let QuicCc::C4 { variant, remembered, rate_limited } = setup.cc else { bail!("this flow's controller is not C4") };
    let config = Config {
        variant: if variant == C4Variant::Draft { Variant::DRAFT } else { Variant::PICOQUIC },
        remembered: remembered.map(|(window, rtt)| Remembered { cwnd: window.0, rtt }),
        rate_limited_increase: rate_limited,
        ..Config::new(setup.mtu())
    };
    let mut rules = Rules::from(config.variant);
    for &rule in Rule::ALL {
        rules = rules.with(rule, setup.get(rule.name())?.unwrap_or(rules.has(rule)));
    }
    let c4 = C4::with_rules(config, rules);
    Ok(from_c4(if setup.opening.initial_packets.is_some() { c4.with_first_window(setup.initial_window()) } else { c4 }))
}
