//! Lines of tc-netem(8).

use std::time::Duration;

use netem_profiles::link::{Limit, Loss, QueueSpec};
use netem_profiles::link_model::Ecn;
use netem_profiles::units::Rate;

use crate::{assert_near, both_ways, link, refusal, run, steady};

#[test]
fn a_line_is_the_keys_that_it_stands_for() {
    let unshaped = "rate = 'unlimited'";
    for (line, keys) in [
        ("delay 10ms 1ms rate 20mbit", "delay = '10ms'; jitter = '1ms'; rate = '20Mbit'; buffer = '1000p'".to_owned()),
        (
            "sudo tc qdisc add dev eth0 root handle 1: netem latency 10000 rate 2MBps 14 limit 50",
            "delay = '10ms'; rate = '16Mbit'; overhead = 14; buffer = '50p'".to_owned(),
        ),
        (
            "qdisc netem 8001: root refcnt 2 limit 1000 delay 1s  5ms 0% distribution normal",
            format!("{unshaped}; delay = '1s'; jitter = {{ model = 'normal', stddev = '5ms' }}; reorder = true"),
        ),
        (
            "rate 1kibit slot 8ms duplicate 1 corrupt 0.1%",
            "delay = 0; rate = '1024bit'; buffer = '1000p'; aggregation = '8ms'; duplicate = '1%'; corrupt = '0.1%'"
                .to_owned(),
        ),
        (
            "delay 10ms reorder 25% gap 1",
            format!("{unshaped}; delay = 0; reorder = {{ share = '75%', delay = '10ms' }}"),
        ),
        (
            "loss gemodel 1% 10% 70%",
            format!("{unshaped}; delay = 0; loss = {{ p = '1%', r = '10%', bad_loss = '70%' }}"),
        ),
        ("loss gemodel p 25%", format!("{unshaped}; delay = 0; loss = {{ p = '25%', r = '75%' }}")),
    ] {
        assert_eq!(link(&format!("netem = '{line}'")), link(&keys), "{line}");
    }
}

#[test]
fn a_line_is_for_the_direction_that_it_is_written_on() {
    let values = |keys: &str| {
        let link = both_ways(keys);
        [link.forward, link.reverse].map(|way| (way.phases[0].rate, way.phases[0].delay, way.phases[0].loss))
    };
    let line = "netem = 'delay 10ms loss 1% rate 20mbit'";
    let shaped = (Rate(20_000_000), Duration::from_millis(10), Loss::Random(0.01));
    let bare = (Rate::UNLIMITED, Duration::ZERO, Loss::NONE);
    assert_eq!(values(line), [shaped, bare]);
    assert_eq!(values(&format!("reverse = {{ {line} }}")), [bare, shaped]);
    assert_eq!(
        values(&format!("{line}; rate = '1Mbit'; rtt = '4ms'")),
        [shaped, (Rate(1_000_000), Duration::from_millis(2), Loss::NONE)]
    );
}

#[test]
fn a_comment_ends_with_its_line() {
    assert_eq!(link(r#"netem = "delay 10ms # one way\nloss 1%""#), link("netem = 'delay 10ms loss 1%'"));
}

#[test]
fn a_bdp_has_the_delay_that_most_packets_have() {
    let buffer = |line| link(&format!("rate = '10Mbit'; rtt = '40ms'; netem = '{line}'")).phases[0].buffer;
    assert_eq!(buffer("delay 20ms reorder 1%"), buffer("delay 20ms"));
    assert_ne!(buffer("delay 20ms reorder 99%"), buffer("delay 20ms"));
}

#[test]
fn a_step_s_rtt_is_never_half_applied_without_a_word() {
    let link = "rate = '1Mbit'; delay = '15ms'";
    let step = "schedule = [{ at = '1s', rtt = '100ms' }]";
    assert!(refusal(&format!("{link}; reverse = {{ {step} }}")).contains("give its \"delay\""));
    let warnings = |reverse| both_ways(&format!("{link}; {step}; reverse = {{ {reverse} }}")).warnings.concat();
    assert!(warnings("delay = '5ms'").contains("only the forward delay") && warnings("rate = '2Mbit'").is_empty());
}

#[test]
fn what_cannot_be_honoured_is_refused_by_name() {
    for (line, name) in [
        ("delay 10ms 1ms 25%", "correlation of 25% after \"delay\""),
        ("loss 1% 25%", "correlation of 25% after \"loss\""),
        ("delay 10ms 1ms distribution pareto", "\"distribution pareto\""),
        ("loss state 1%", "\"loss state\""),
        ("loss 1% ecn", "\"ecn\""),
        ("delay 10ms reorder 25% gap 5", "\"gap\""),
        ("reorder 25%", "\"reorder\" needs a delay"),
        ("slot 1ms 10ms", "\"slot\" between two times"),
        ("slot 1ms packets 4", "\"packets\""),
        ("rate 1mbit 0 48", "cell size"),
        ("dealy 10ms", "did you mean \"delay\""),
        ("delay 10min", "not a time that tc knows"),
        ("delay 1ms delay 2ms", "twice"),
        ("delay 10 ms", "without a space"),
        ("tc qdisc add dev eth0 root tbf rate 1mbit", "another qdisc"),
        ("# delay 10ms", "sets nothing"),
        ("slot 8000", "needs its unit"),
        ("rate 1mbit netem delay 1ms", "\"rate\" must come after"),
        (
            "tc qdisc add dev a root tbf rate 1mbit && tc qdisc add dev a parent 1: netem delay 1ms",
            "more than one qdisc",
        ),
    ] {
        let message = refusal(&format!("netem = '{line}'"));
        assert!(message.starts_with("test, line 1: netem: ") && message.contains(name), "{line}: {message}");
    }
    assert!(refusal("netem = 'loss 1%'; loss = '2%'").contains("keep one"));
}

#[test]
fn a_line_s_losses_take_no_capacity() {
    // 6 Mbit/s for 20 s, of which 3 reach a queue that sends 2.
    let mbps = |keys: &str| {
        let outcome = run(&link(keys), steady(10_000, 2.0, 0, Ecn::NotEct), 1);
        assert_eq!(outcome.delivered.len() as u64 + outcome.counters.drops + outcome.counters.losses, 10_000);
        outcome.times_ms().iter().filter(|&&at| at <= 20_000.0).count() as f64 * 12e-3 / 20.0
    };
    assert_near(mbps("netem = 'rate 2mbit delay 10ms loss 50%'"), 2.0, 0.01);
    assert_near(mbps("rate = '2Mbit'; delay = '10ms'; loss = '50%'"), 1.0, 0.05);
}

#[test]
fn a_limit_that_binds_in_netem_gets_a_warning() {
    let warnings = |keys: &str| both_ways(keys).warnings.concat();
    assert!(warnings("netem = 'delay 100ms rate 200mbit'").contains("carries at most 120 Mbit/s"));
    assert!(warnings("netem = 'delay 100ms'; rate = '200Mbit'").contains("carries at most 120 Mbit/s"));
    assert!(warnings("netem = 'delay 100ms rate 60mbit'").contains("a queue of 500"));
    assert_eq!(warnings("netem = 'delay 100ms rate 200mbit limit 100000'"), "");
    assert_eq!(warnings("netem = 'delay 10ms rate 20mbit'; reverse = { netem = 'delay 10ms' }"), "");
}

#[test]
fn tc_s_sizes_short_words_and_seed_are_accepted() {
    assert_eq!(link("netem = 'rate 1mbit limit 10k'").phases[0].buffer, Limit::Packets(10_240));
    assert_eq!(
        link("netem = 'del 5ms dup 1% lim 9 ra 1mbit'"),
        link("netem = 'delay 5ms duplicate 1% limit 9 rate 1mbit'")
    );
    let seeded = both_ways("netem = 'loss 1% seed 7'");
    assert_eq!(seeded.forward, link("netem = 'loss 1%'"));
    assert!(seeded.warnings.concat().contains("seed = 7"));
    assert!(refusal(&format!("netem = 'loss 1%{}'", " ".repeat(10_000))).contains("limit of 10000 bytes"));
}

#[test]
fn both_directions_cross_the_loopback_interface() {
    let delays = |keys: &str| {
        let link = both_ways(keys);
        [link.forward, link.reverse].map(|way| way.phases[0].delay.as_millis())
    };
    let line = "netem = 'tc qdisc add dev lo root netem delay 40ms'";
    assert_eq!(delays(line), [40, 40]);
    assert_eq!(delays(&line.replace(" lo ", " eth0 ")), [40, 0]);
    assert_eq!(delays(&format!("{line}; reverse = {{ delay = '5ms' }}")), [40, 5]);
}

#[test]
fn a_time_without_a_unit_gets_a_warning() {
    let warnings = |line: &str| both_ways(&format!("netem = '{line} rate 1mbit'")).warnings.concat();
    assert!(warnings("delay 50000").contains("write 50000us or 50000ns"));
    assert!(warnings("delay 50ms 300").contains("write 300us"));
    assert_eq!(warnings("delay 50ms 0"), "");
}

#[test]
fn red_with_a_weight_of_1_is_a_step() {
    let red = "queue = { kind = 'red', min = '15kB', max = '15kB', weight = 1, ecn = true }";
    let outcome =
        run(&link(&format!("rate = '12Mbit'; rtt = 0; buffer = '1MB'; {red}")), steady(30, 0.0, 0, Ecn::Ect0), 1);
    // One packet is being sent, and the next ten find under 15 kB waiting.
    let marked: Vec<bool> = outcome.delivered.iter().map(|(_, packet)| packet.ecn == Ecn::Ce).collect();
    assert_eq!(marked, [&[false; 11][..], &[true; 19]].concat());
}

#[test]
fn cake_takes_tc_s_words_for_its_ack_filter() {
    for (option, expected) in
        [("ack_filter = 'ack-filter'", true), ("ack-filter = true", true), ("ack_filter = 'no-ack-filter'", false)]
    {
        let queue = link(&format!("rate = '1Mbit'; rtt = 0; queue = {{ kind = 'cake', {option} }}")).queue;
        assert!(matches!(queue, QueueSpec::Cake(cake) if cake.ack_filter == expected), "{option}");
    }
}
