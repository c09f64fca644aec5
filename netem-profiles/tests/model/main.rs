//! The link model in virtual time. Expected values come from arithmetic and from the RFCs.

mod formats;
mod link;
mod netem;
mod paths;
mod properties;
mod queues;
mod series;
mod traces;

use std::time::Duration;

use netem_profiles::link::Direction;
use netem_profiles::link_model::{Counters, Ecn, Link, Packet};
use netem_profiles::profiles::{self, LINK_KEYS, Profile};
use netem_profiles::reader::{Node, Result, Table};

fn ms(milliseconds: f64) -> Duration {
    Duration::from_nanos((milliseconds * 1e6).round() as u64)
}

/// The rounds of a fuzzer, which `TESTBED_FUZZ` sets.
fn fuzz_rounds() -> u32 {
    std::env::var("TESTBED_FUZZ").map_or(20_000, |rounds| rounds.parse().unwrap())
}

/// Link keys, separated by `;`.
fn read(keys: &str) -> Result<Profile> {
    let node = Node::parse("test", &keys.replace("; ", "\n"))?;
    profiles::read(&Table::open(&node, "a link", LINK_KEYS)?, 1500, |node| Err(node.error("these tests have no files")))
}

fn both_ways(keys: &str) -> Profile {
    read(keys).unwrap()
}

fn refusal(keys: &str) -> String {
    read(keys).unwrap_err().to_string()
}

fn link(keys: &str) -> Direction {
    both_ways(keys).forward
}

/// A packet to offer: when, how long, its flow and its codepoint.
type Offer = (Duration, u32, u64, Ecn);

/// `count` full packets of one flow, `gap_ms` apart.
fn steady(count: u32, gap_ms: f64, flow: u64, ecn: Ecn) -> Vec<Offer> {
    (0..count).map(|index| (ms(gap_ms * f64::from(index)), 1500, flow, ecn)).collect()
}

struct Outcome {
    /// Each packet that came out, with its time. Its payload is its place among the offers by time.
    delivered: Vec<(Duration, Packet<usize>)>,
    waits: Vec<Duration>,
    counters: Counters,
}

impl Outcome {
    fn times_ms(&self) -> Vec<f64> {
        self.delivered.iter().map(|(at, _)| at.as_nanos() as f64 / 1e6).collect()
    }

    fn numbers(&self) -> Vec<usize> {
        self.delivered.iter().map(|(_, packet)| packet.payload).collect()
    }
}

fn run(spec: &Direction, mut offers: Vec<Offer>, seed: u64) -> Outcome {
    offers.sort_by_key(|offer| offer.0);
    let mut link = Link::cloning(spec, seed, Vec::new()).unwrap();
    for (payload, (at, length, flow, ecn)) in offers.into_iter().enumerate() {
        link.send(at, Packet { length, ecn, flow, payload });
    }
    let mut delivered = Vec::new();
    while link.next_exit() != Duration::MAX {
        let now = link.next_exit();
        delivered.extend(link.receive(now).inspect(|(at, _)| assert!(*at <= now)));
    }
    Outcome { delivered, counters: link.counters(), waits: link.observer }
}

#[track_caller]
fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance, "{actual} is not within {tolerance} of {expected}");
}
