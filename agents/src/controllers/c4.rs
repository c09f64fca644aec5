//! C4, with the flow's keys `variant`, `remembered` and `increase`. Each of its rules and constants is an option.
//!
//! The algorithm is the crate `c4`, which any QUIC stack could use.

pub mod adapter;
pub(super) mod settings;

use anyhow::Result;
use c4::{C4, Config, Constants, Rule, Rules, Variant};

use super::built_in::BuiltIn;
use super::increase::Increase;
use super::setup::Setup;
use crate::controller::Controller;
use settings::Options;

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
    let constants = Constants::read(&Options(setup), rules)?;
    let mut c4 = C4::with_constants(config, rules, constants);
    if setup.opening().initial_packets.is_some() {
        c4 = c4.with_first_window(setup.initial_window());
    }
    Ok(adapter::from_c4(c4))
}
