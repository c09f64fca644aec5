//! C4, with the flow's keys `variant`, `remembered` and `increase`. Each of its rules is an option.
//!
//! The algorithm is the crate `c4`, which any QUIC stack could use.

pub mod adapter;

use anyhow::Result;
use c4::{C4, Config, Rule, Rules, Variant};

use super::built_in::BuiltIn;
use super::increase::Increase;
use super::setup::Setup;
use crate::controller::Controller;

pub const BUILT_IN: BuiltIn = BuiltIn { name: "c4", version: "draft, or picoquic", make };

fn make(setup: &Setup<'_>) -> Result<Box<dyn Controller>> {
    let keys = setup.keys();
    let config = Config {
        variant: keys.variant.unwrap_or(Variant::DRAFT),
        remembered: keys.remembered,
        rate_limited_increase: keys.increase == Increase::RateLimited,
        ..Config::new(setup.mtu())
    };
    let mut rules = Rules::from(config.variant);
    for &rule in Rule::ALL {
        rules = rules.with(rule, setup.switch(rule.name(), rules.has(rule))?);
    }
    let mut c4 = C4::with_rules(config, rules);
    if setup.opening().initial_packets.is_some() {
        c4 = c4.with_first_window(setup.initial_window());
    }
    Ok(adapter::from_c4(c4))
}
