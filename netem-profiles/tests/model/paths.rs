//! Token buckets, RED, aggregation, what happens to single packets, and directions that differ.

use netem_profiles::link::{Limit, Loss, QueueSpec};
use netem_profiles::link_model::{Ecn, Link};
use netem_profiles::units::Rate;

use crate::{assert_near, both_ways, link, ms, refusal, run, steady};

const POLICER: &str = "rate = '2Mbit'; rtt = '20ms'; queue = { kind = 'policer', burst = '100kB' }";
const OPEN: &str = "rate = 'unlimited'; rtt = '20ms'";

#[test]
fn a_policer_passes_its_bucket_at_once_and_then_its_rate_with_no_delay() {
    let burst = run(&link(POLICER), steady(100, 0.0, 0, Ecn::Ect0), 1);
    assert_eq!((burst.times_ms(), burst.counters.drops), (vec![10.0; 66], 34));

    let flood = run(&link(POLICER), steady(10_001, 1.0, 0, Ecn::Ect0), 1);
    assert_eq!(flood.delivered.len(), (100_000 + 250_000 * 10) / 1500);
    assert!(flood.delivered.iter().all(|(at, packet)| *at == ms(packet.payload as f64 + 10.0)));

    let tight = link(&POLICER.replace("100kB", "1500B"));
    assert_eq!(run(&tight, steady(5000, 6.0, 0, Ecn::Ect0), 1).counters.drops, 0);
}

#[test]
fn an_idle_policer_gathers_no_more_than_its_bucket_and_follows_a_schedule() {
    let late = |at| steady(100, 0.0, 0, Ecn::Ect0).into_iter().map(move |(_, a, b, c)| (ms(at), a, b, c));
    let spec = link(&format!("{POLICER}; schedule = [{{ at = '10.1s', rate = '1Mbit' }}]"));
    // 1,000 bytes are left, and then 25,000 and 12,500 gather.
    assert_eq!(run(&spec, late(10_000.0).chain(late(10_200.0)).collect(), 1).delivered.len(), 66 + 38_500 / 1500);
}

#[test]
fn a_shaper_with_a_burst_passes_that_at_once_and_queues_the_rest() {
    let outcome =
        run(&link("rate = '12Mbit'; rtt = '0s'; buffer = '100p'; burst = '6kB'"), steady(7, 0.0, 0, Ecn::NotEct), 1);
    assert_eq!(outcome.times_ms(), [0.0, 0.0, 0.0, 0.0, 1.0, 2.0, 3.0]);
    assert_eq!(outcome.waits, [0.0, 0.0, 0.0, 0.0, 1.0, 2.0, 3.0].map(ms));
}

#[test]
fn red_settles_where_its_chance_of_a_drop_matches_the_overload() {
    let red = "rate = '12Mbit'; rtt = '0s'; buffer = '200kB'; queue = { kind = 'red', min = '30kB', max = '90kB', probability = '10%'";
    // A tenth must go. Drops that are spread evenly at a chance p come every (1 + 1/p) / 2 packets, so p is 1/19.
    let outcome = run(&link(&format!("{red} }}")), steady(100_000, 0.9, 0, Ecn::Ect0), 1);
    let waited = outcome.waits[10_000..].iter().sum::<std::time::Duration>().as_secs_f64() * 1e3;
    assert_near(outcome.counters.drops as f64, 10_000.0, 100.0);
    assert_near(waited / (outcome.waits.len() - 10_000) as f64, (30.0 + 60.0 * 10.0 / 19.0) / 1.5, 1.5);

    let marking = link(&format!("{red}, ecn = true }}"));
    let counts = |ecn| run(&marking, steady(1000, 0.9, 0, ecn), 1).counters;
    assert!(counts(Ecn::Ect0).marks > 300 && counts(Ecn::Ect0).drops == 0);
    assert!(counts(Ecn::NotEct).marks == 0 && counts(Ecn::NotEct).drops > 30);
}

#[test]
fn red_has_the_defaults_of_tc() {
    let QueueSpec::Red(red) = link("rate = '10Mbit'; rtt = '0s'; buffer = '360kB'; queue = 'red'").queue else {
        panic!()
    };
    // As `tc qdisc add … red limit 360000 avpkt 1500` shows them.
    assert_eq!((red.min, red.max, red.probability, red.weight_log, red.ecn), (30_000, 90_000, 0.02, 4, false));
}

#[test]
fn a_stream_leaves_in_batches_and_no_packet_waits_for_longer_than_one() {
    let spec = link(&format!("{OPEN}; aggregation = '8ms'"));
    let outcome = run(&spec, steady(801, 1.0, 0, Ecn::NotEct), 1);
    let times = outcome.times_ms();
    let batches: Vec<&[f64]> = times.chunk_by(|a, b| a == b).collect();
    assert!(batches.windows(2).all(|pair| pair[1][0] - pair[0][0] == 8.0));
    assert_eq!(batches.iter().filter(|batch| batch.len() == 8).count(), 100);
    assert!(
        outcome.delivered.iter().all(|(at, packet)| (ms(10.0)..=ms(18.0)).contains(&(*at - ms(packet.payload as f64))))
    );
    assert_eq!(run(&spec, steady(2, 100.0, 0, Ecn::NotEct), 1).times_ms(), [18.0, 118.0]);
}

#[test]
fn shares_of_packets_are_held_back_duplicated_and_corrupted() {
    let through = |keys: &str| run(&link(&format!("{OPEN}; {keys}")), steady(100_000, 1.0, 0, Ecn::NotEct), 1);
    let held = through("reorder = { share = '2%', delay = '5ms' }").delivered;
    let late = |by| held.iter().filter(|(at, packet)| *at == ms(packet.payload as f64 + 10.0 + by)).count();
    assert_eq!(late(0.0) + late(5.0), 100_000);
    assert!(held.is_sorted_by_key(|(at, _)| *at));
    // Each within four standard deviations.
    assert_near(late(5.0) as f64, 2000.0, 180.0);
    assert_near(through("duplicate = '2%'").delivered.len() as f64, 102_000.0, 180.0);
    let corrupted = through("corrupt = '2%'");
    assert_near(corrupted.delivered.len() as f64, 98_000.0, 180.0);
    assert_eq!(corrupted.counters.sent_bytes, 150_000_000);
    assert!(Link::<(), _>::new(&link(&format!("{OPEN}; duplicate = '2%'")), 1, Vec::new()).is_none());
}

#[test]
fn chosen_packets_are_counted_from_one() {
    let outcome = run(&link(&format!("{OPEN}; drop = [6, 1, 5]")), steady(8, 1.0, 0, Ecn::NotEct), 1);
    assert_eq!((outcome.numbers(), outcome.counters.losses), (vec![1, 2, 3, 6, 7], 3));
}

#[test]
fn bleaching_comes_before_the_queue_so_that_it_drops_and_does_not_mark() {
    let outcome = run(
        &link("rate = '12Mbit'; rtt = '0s'; queue = 'fq_codel'; bleach = true"),
        steady(2000, 0.9, 0, Ecn::Ect1),
        1,
    );
    assert!(!outcome.delivered.is_empty());
    assert!(outcome.delivered.iter().all(|(_, packet)| packet.ecn == Ecn::NotEct));
    assert!(outcome.counters.marks == 0 && outcome.counters.drops > 0);
}

#[test]
fn each_direction_can_have_its_own_delay_and_schedule() {
    let back = "reverse = { delay = '30ms', schedule = [{ at = '1s', delay = '50ms', loss = '1%' }], period = '2s' }";
    let link = both_ways(&format!(
        "rate = '8Mbit'; delay = '10ms'; schedule = [{{ at = '3s', rate = '4Mbit' }}]; aggregation = '8ms'; {back}"
    ));
    let at = |time| [&link.forward, &link.reverse].map(|way| way.conditions(ms(time)));
    assert_eq!(
        at(0.0).map(|phase| (phase.delay, phase.buffer)),
        [10.0, 30.0].map(|delay| (ms(delay), Limit::Bytes(40_000)))
    );
    assert_eq!(
        at(3500.0).map(|phase| (phase.rate, phase.delay, phase.loss)),
        [(Rate(4_000_000), ms(10.0), Loss::NONE), (Rate(8_000_000), ms(50.0), Loss::Random(0.01))]
    );
    assert_eq!((link.reverse.aggregation, link.warnings.len()), (None, 0));
    assert!(
        both_ways("rate = '8Mbit'; rtt = '20ms'; reverse = { delay = '30ms' }").warnings[0]
            .contains("the RTT is 40 ms")
    );
}

#[test]
fn keys_that_cannot_work_are_refused() {
    for (keys, cause) in [
        ("delay = '5ms'", "keep one of the two"),
        ("queue = 'policer'", "needs its bucket's size"),
        ("burst = '1kB'", "cannot pass one packet of 1500"),
        ("drop = [0]", "counted from 1"),
        ("reorder = '2%'", "share = \"2%\""),
        ("reorder = { share = '2%' }", "needs the key \"delay\""),
        ("queue = { kind = 'red', min = '9kB', max = '3kB' }", "must be below its max"),
    ] {
        let message = refusal(&format!("rate = '1Mbit'; rtt = '20ms'; {keys}"));
        assert!(message.contains(cause), "{keys}: {message}");
    }
}

#[test]
fn red_warns_if_its_thresholds_outgrow_a_later_buffer() {
    let keys =
        "rate = '100Mbit'; rtt = '40ms'; buffer = '1bdp'; queue = 'red'; schedule = [{ at = '1s', rate = '10Mbit' }]";
    assert!(crate::both_ways(keys).warnings.concat().contains("beyond its buffer of 50 kB"));
}
