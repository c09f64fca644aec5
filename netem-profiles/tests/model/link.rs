//! Rate, delay, buffer, schedules, loss and jitter. A full packet takes 1 ms at 12 Mbit/s.

use netem_profiles::link::{Limit, Loss};
use netem_profiles::link_model::{Ecn, Network, Packet, Route};
use netem_profiles::units::Rate;

use crate::{assert_near, both_ways, link, ms, run, steady};

fn burst(keys: &str, count: u32) -> crate::Outcome {
    run(&link(keys), steady(count, 0.0, 0, Ecn::NotEct), 1)
}

/// The delay beyond 50 ms of each of many packets, too far apart to hold one another back.
fn jitter_ms(jitter: &str) -> Vec<f64> {
    let outcome = run(
        &link(&format!("rate = 'unlimited'; rtt = '100ms'; jitter = {jitter}")),
        steady(100_000, 1000.0, 0, Ecn::NotEct),
        1,
    );
    outcome.times_ms().iter().zip(0..).map(|(at, index)| at - f64::from(index) * 1000.0 - 50.0).collect()
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

#[test]
fn a_packet_takes_its_wait_its_serialization_and_half_the_rtt() {
    let outcome = burst("rate = '12Mbit'; rtt = '20ms'", 3);
    assert_eq!((outcome.times_ms(), outcome.waits), (vec![11.0, 12.0, 13.0], vec![ms(0.0), ms(1.0), ms(2.0)]));
}

#[test]
fn overhead_counts_toward_the_rate() {
    assert_eq!(burst("rate = '12Mbit'; rtt = '20ms'; overhead = 150", 2).times_ms(), [11.1, 12.2]);
    assert_eq!(burst("rate = '12Mbit'; rtt = '20ms'; overhead = -75", 2).times_ms(), [10.95, 11.9]);
}

#[test]
fn the_rate_stays_exact_when_a_packet_takes_no_whole_number_of_nanoseconds() {
    // 17.14 ns each.
    assert_near(*burst("rate = '700Gbit'; rtt = '2ms'", 70_000).times_ms().last().unwrap(), 2.2, 2e-6);
}

#[test]
fn the_buffer_holds_only_waiting_packets_however_it_is_written() {
    for buffer in ["'4p'", "'6kB'", "'4ms'", "'0.2bdp'"] {
        let outcome = burst(&format!("rate = '12Mbit'; rtt = '20ms'; buffer = {buffer}"), 10);
        assert_eq!((outcome.numbers(), outcome.counters.drops), (vec![0, 1, 2, 3, 4], 5), "{buffer}");
    }
}

#[test]
fn a_rate_change_applies_in_the_middle_of_a_packet() {
    assert_eq!(
        burst("rate = '12Mbit'; rtt = '20ms'; schedule = [{ at = '0.5ms', rate = '6Mbit' }]", 2).times_ms(),
        [11.5, 13.5]
    );
}

#[test]
fn at_rate_zero_the_queue_holds_what_fitted_before() {
    let spec =
        link("rate = '12Mbit'; rtt = '2ms'; buffer = '3ms'; schedule = [{ at = '10ms', rate = 0 }]; period = '50ms'");
    let outcome = run(&spec, (0..10).map(|index| (ms(70.0 + f64::from(index)), 1500, 0, Ecn::NotEct)).collect(), 1);
    assert_eq!((outcome.times_ms(), outcome.counters.drops), (vec![102.0, 103.0, 104.0], 7));
    assert_eq!(spec.capacity(ms(5.0), ms(105.0)), Some(30_000.0));
}

#[test]
fn a_link_that_never_comes_back_delivers_nothing_more() {
    assert_eq!(burst("rate = '12Mbit'; rtt = '20ms'; schedule = [{ at = '2.5ms', rate = 0 }]", 5).numbers(), [0, 1]);
}

#[test]
fn a_shorter_rtt_does_not_let_packets_overtake() {
    let outcome = run(
        &link("rate = '12Mbit'; rtt = '40ms'; schedule = [{ at = '5ms', rtt = '4ms' }]"),
        steady(4, 10.0, 0, Ecn::NotEct),
        1,
    );
    assert_eq!((outcome.times_ms(), outcome.numbers()), (vec![21.0, 21.0, 23.0, 33.0], vec![0, 1, 2, 3]));
}

#[test]
fn the_reverse_direction_follows_the_schedule_but_for_loss_and_its_own_keys() {
    let keys = "rate = '8Mbit'; rtt = '20ms'; buffer = '100ms'; loss = '1%'; schedule = [{ at = '1s', rate = '16Mbit', rtt = '40ms' }]";
    let phases = |keys: &str| {
        both_ways(keys)
            .reverse
            .phases
            .iter()
            .map(|phase| (phase.rate, phase.delay, phase.buffer, phase.loss))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        phases(keys),
        [
            (Rate(8_000_000), ms(10.0), Limit::Bytes(100_000), Loss::NONE),
            (Rate(16_000_000), ms(20.0), Limit::Bytes(200_000), Loss::NONE)
        ]
    );
    assert_eq!(
        phases(&format!("{keys}; reverse = {{ rate = '800kbit' }}"))[1],
        (Rate(800_000), ms(20.0), Limit::Bytes(10_000), Loss::NONE)
    );
}

#[test]
fn loss_comes_after_the_shaper_so_lost_packets_use_the_link() {
    let outcome = burst("rate = '12Mbit'; rtt = '20ms'; buffer = '100000p'; loss = '10%'", 100_000);
    assert_near(outcome.counters.losses as f64, 10_000.0, 400.0);
    assert_eq!((outcome.counters.sent_bytes, outcome.counters.drops), (150_000_000, 0));
}

#[test]
fn gilbert_elliott_loses_p_over_p_plus_r_in_bursts_of_one_over_r() {
    let numbers = burst("rate = 'unlimited'; rtt = '0s'; loss = { p = '1%', r = '25%' }", 400_000).numbers();
    let bursts: Vec<f64> =
        numbers.windows(2).map(|pair| (pair[1] - pair[0] - 1) as f64).filter(|&gap| gap > 0.0).collect();
    assert_near(1.0 - numbers.len() as f64 / 400_000.0, 0.01 / 0.26, 0.003);
    assert_near(mean(bursts.into_iter()), 4.0, 0.2);
}

#[test]
fn uniform_and_normal_jitter_have_their_moments() {
    for (jitter, deviation, bound) in
        [("'3ms'", 3.0 / 3f64.sqrt(), 3.0), ("{ model = 'normal', stddev = '3ms' }", 3.0, 12.0)]
    {
        let delays = jitter_ms(jitter);
        assert_near(mean(delays.iter().copied()), 0.0, 0.04);
        assert_near(mean(delays.iter().map(|delay| delay * delay)).sqrt(), deviation, 0.03);
        assert!(delays.iter().all(|delay| delay.abs() <= bound + 1e-3));
    }
}

#[test]
fn wifi_jitter_follows_the_drafts_formula() {
    // x = 6/90 of the packets wait 12 × 7.5 ms on average. All wait N1 ms, less r if N1 ≥ 1.
    let short = 1.0 - 0.5 * (1.0 - (-1f64).exp());
    let delays = jitter_ms("{ model = 'wifi', mean = '7ms' }");
    assert_near(mean(delays.iter().copied()), short + 6.0, 0.25);
    assert_near(mean(delays.iter().map(|&delay| f64::from(delay > 15.0))), 6.0 / 90.0, 0.003);
    assert_near(mean(jitter_ms("{ model = 'wifi', mean = '1ms' }").into_iter()), short, 0.01);
}

#[test]
fn a_route_adds_up_its_hops_and_its_extra_delay() {
    let links = [link("rate = '12Mbit'; rtt = '10ms'"), link("rate = '6Mbit'; rtt = '20ms'")];
    let routes = vec![Route { hops: vec![0, 1], extra_delay: ms(7.0) }, Route { hops: vec![1], extra_delay: ms(0.0) }];
    let mut network = Network::<(), Vec<_>>::new(&links, routes, 1).unwrap();
    for (at, route) in [(0.0, 0), (5.0, 1), (7.0, 1)] {
        assert!(network.receive(ms(at)).is_none());
        network.send(ms(at), route, Packet { length: 1500, ecn: Ecn::NotEct, flow: 0, payload: () });
    }
    // The first packet reaches the second link at 6 ms, between the other two.
    let arrivals: Vec<_> =
        std::iter::from_fn(|| network.receive(ms(100.0))).map(|delivery| (delivery.at, delivery.route)).collect();
    assert_eq!(arrivals, [(ms(17.0), 1), (ms(21.0), 1), (ms(26.0), 0)]);
}
