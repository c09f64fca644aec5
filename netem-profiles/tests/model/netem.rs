//! Lines of tc-netem(8).

use std::time::Duration;

use netem_profiles::link::Loss;
use netem_profiles::units::Rate;

use crate::{both_ways, link, refusal};

#[test]
fn a_line_is_the_keys_that_it_stands_for() {
    let unshaped = "rate = 'unlimited'";
    for (line, keys) in [
        (
            "delay 10ms 1ms loss 1% rate 20mbit",
            "delay = '10ms'; jitter = '1ms'; loss = '1%'; rate = '20Mbit'; buffer = '1000p'".to_owned(),
        ),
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
        ("loss 1% seed 7", "\"seed\""),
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
