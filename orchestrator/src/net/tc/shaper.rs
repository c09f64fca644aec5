//! HTB, which sets the rate, and a TBF above it that stops the link during an outage.
//!
//! HTB takes a packet from its leaf only when the link is free, so an AQM sees the same waiting
//! times as in the model. But it has no rate 0, and a tiny rate leaves it in debt for a minute. TBF
//! forgets its debt whenever it is changed, which makes it a gate.

use std::time::Duration;

use netem_profiles::units::Rate;

use super::options::{Field, Options};

/// Bytes a second that stand for no limit.
pub const UNLIMITED: u64 = 1 << 40;

pub fn bytes_a_second(rate: Rate) -> u64 {
    rate.0.div_ceil(8).clamp(1, UNLIMITED)
}

/// `struct tc_ratespec` for Ethernet, as three 32-bit fields.
fn ratespec(name: &'static str, rate: u64, overhead: u16) -> [Field; 3] {
    const TC_LINKLAYER_ETHERNET: u8 = 1;
    let [low, high] = overhead.to_ne_bytes();
    let framing = Field::unchecked(u32::from_ne_bytes([0, TC_LINKLAYER_ETHERNET, low, high]));
    [framing, Field::ZERO, Field::checked(name, rate.try_into().unwrap_or(u32::MAX))]
}

/// The qdisc, which sends everything to its class 1.
pub fn htb() -> Options {
    const TCA_HTB_INIT: u16 = 2;
    const TCA_HTB_DIRECT_QLEN: u16 = 5;
    // `struct tc_htb_glob`.
    let version = Field::unchecked(3);
    let rate_to_quantum = Field::unchecked(10);
    let fields = [version, rate_to_quantum, Field::checked("default class", 1), Field::ZERO, Field::ZERO];
    Options::new("htb").fields(TCA_HTB_INIT, &fields).u32("direct queue", TCA_HTB_DIRECT_QLEN, 16u32)
}

/// The class that sets the rate. `burst` is the lateness of a timer that HTB makes up for, and it also hides that much
/// of the queue.
pub fn htb_class(rate: Rate, burst: Duration) -> Options {
    const TCA_HTB_PARMS: u16 = 1;
    const TCA_HTB_RATE64: u16 = 6;
    const TCA_HTB_CEIL64: u16 = 7;
    let rate = bytes_a_second(rate);
    // In ticks of 64 ns.
    let burst = (burst.as_nanos() / 64) as u32;
    let fields = [
        &ratespec("rate", rate, 0)[..],
        &ratespec("ceil", rate, 0),
        &[Field::checked("burst", burst), Field::checked("cburst", burst), Field::checked("quantum", 100_000)],
        &[Field::ZERO; 2],
    ]
    .concat();
    let options = Options::new("htb").fields(TCA_HTB_PARMS, &fields);
    if rate <= u32::MAX.into() {
        return options;
    }
    options.near("rate", TCA_HTB_RATE64, &rate.to_ne_bytes(), 0).near("ceil", TCA_HTB_CEIL64, &rate.to_ne_bytes(), 0)
}

/// A TBF that holds nothing back.
pub fn open_gate() -> Options {
    tbf(UNLIMITED, 0, 1 << 30)
}

/// A TBF with tokens for exactly one packet of any size, which the caller must use up.
pub fn closed_gate() -> Options {
    tbf(1, u16::MAX, 16_000)
}

/// A TBF with `rate` in bytes a second, which adds `overhead` to each packet and saves up to `burst` bytes.
fn tbf(rate: u64, overhead: u16, burst: u32) -> Options {
    const TCA_TBF_PARMS: u16 = 1;
    const TCA_TBF_RATE64: u16 = 4;
    const TCA_TBF_BURST: u16 = 6;
    let fields = [&ratespec("rate", rate, overhead)[..], &[Field::ZERO; 6]].concat();
    Options::new("tbf")
        .fields(TCA_TBF_PARMS, &fields)
        .unchecked(TCA_TBF_RATE64, &rate.to_ne_bytes())
        .unchecked(TCA_TBF_BURST, &burst.to_ne_bytes())
}
