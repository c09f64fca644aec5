//! The AQMs, on a link of 12 Mbit/s where a full packet takes 1 ms.

use netem_profiles::link::{Limit, QueueSpec};
use netem_profiles::link_model::Ecn;

use crate::{Offer, Outcome, assert_near, both_ways, link, ms, run, steady};

fn through(queue: &str, offers: Vec<Offer>) -> Outcome {
    run(&link(&format!("rate = '12Mbit'; rtt = '0s'; queue = {queue}")), offers, 1)
}

/// The mean wait in milliseconds over the third quarter of the run.
fn settled_wait(outcome: &Outcome) -> f64 {
    let waits = &outcome.waits[outcome.waits.len() / 2..outcome.waits.len() * 3 / 4];
    waits.iter().map(|wait| wait.as_secs_f64() * 1e3).sum::<f64>() / waits.len() as f64
}

fn marked(outcome: &Outcome) -> Vec<usize> {
    outcome.delivered.iter().filter(|(_, packet)| packet.ecn == Ecn::Ce).map(|(_, packet)| packet.payload).collect()
}

fn count(outcome: &Outcome, flow: u64, until_ms: f64) -> f64 {
    outcome.delivered.iter().filter(|(at, packet)| packet.flow == flow && *at <= ms(until_ms)).count() as f64
}

#[test]
fn codel_signals_after_an_interval_and_then_at_interval_over_root_count() {
    // Packet n leaves at n ms. The wait reaches 5 ms at packet 5, so signals fall due at 105,
    // then 100, 70.7, 57.7 and 50 ms apart.
    let outcome = through("{ kind = 'codel', ecn = true }", steady(400, 0.0, 0, Ecn::Ect0));
    assert_eq!(
        (marked(&outcome), outcome.counters.marks, outcome.counters.drops),
        (vec![105, 205, 276, 334, 384], 5, 0)
    );

    // Each drop brings the packets behind it one place forward.
    let sent = through("'codel'", steady(400, 0.0, 0, Ecn::Ect0)).numbers();
    assert_eq!((0..400).filter(|number| !sent.contains(number)).collect::<Vec<_>>(), [105, 206, 278, 337, 388]);
}

#[test]
fn codel_lets_a_burst_shorter_than_the_interval_pass() {
    assert_eq!(through("'codel'", steady(105, 0.0, 0, Ecn::NotEct)).counters.drops, 0);
}

#[test]
fn ce_threshold_marks_every_packet_that_waited_longer() {
    assert_eq!(
        marked(&through("{ kind = 'fq_codel', ce_threshold = '2ms' }", steady(6, 0.0, 0, Ecn::Ect1))),
        [3, 4, 5]
    );
}

#[test]
fn fq_codel_shares_by_bytes_and_serves_a_sparse_flow_first() {
    let small: Vec<Offer> = (0..9000).map(|index| (ms(f64::from(index) / 3.0), 500, 2, Ecn::Ect0)).collect();
    let sparse: Vec<Offer> = (1..30).map(|index| (ms(f64::from(index) * 100.3), 100, 3, Ecn::NotEct)).collect();
    let outcome = through("'fq_codel'", [steady(6000, 0.5, 1, Ecn::Ect0), small, sparse.clone()].concat());
    assert_near(count(&outcome, 1, 3000.0) * 1500.0, count(&outcome, 2, 3000.0) * 500.0, 3000.0);
    let arrivals = outcome.delivered.iter().filter(|(_, packet)| packet.flow == 3);
    assert_eq!(arrivals.zip(sparse).filter(|((at, _), offer)| *at - offer.0 <= ms(1.07)).count(), 29);
}

#[test]
fn fq_codel_at_its_limit_drops_from_the_longest_queue() {
    let spec = link("rate = '12Mbit'; rtt = '0s'; queue = 'fq_codel'; buffer = '20p'");
    let outcome = run(&spec, [steady(21, 0.0, 1, Ecn::NotEct), steady(2, 0.0, 2, Ecn::NotEct)].concat(), 1);
    assert_eq!((count(&outcome, 1, 99.0), count(&outcome, 2, 99.0)), (11.0, 2.0));
}

#[test]
fn pie_holds_the_delay_at_its_target_by_dropping_the_excess() {
    for (queue, target) in [("'pie'", 15.0), ("{ kind = 'pie', target = '40ms' }", 40.0)] {
        let outcome = through(queue, steady(72_000, 1.0 / 1.2, 0, Ecn::NotEct));
        assert_near(settled_wait(&outcome), target, 1.0);
        assert_near(outcome.counters.drops as f64, 12_000.0, 100.0);
    }
}

#[test]
fn pie_allows_a_burst_of_150_ms_and_marks_only_while_its_probability_is_low() {
    assert_eq!(through("'pie'", steady(280, 0.5, 0, Ecn::NotEct)).counters.drops, 0);
    let outcome = through("{ kind = 'pie', ecn = true }", steady(72_000, 1.0 / 1.2, 0, Ecn::Ect0));
    assert!(outcome.counters.marks > 0 && outcome.counters.drops > 11_000, "{:?}", outcome.counters);
}

#[test]
fn dualpi2_marks_l4s_packets_above_the_step_and_no_classic_one() {
    assert_eq!(marked(&through("'dualpi2'", steady(5, 0.0, 0, Ecn::Ect1))), [2, 3, 4]);
    assert_eq!(marked(&through("{ kind = 'dualpi2', min_qlen_step = 3 }", steady(5, 0.0, 0, Ecn::Ect1))), [4]);
    assert_eq!(marked(&through("'dualpi2'", steady(5, 0.0, 0, Ecn::Ect0))), []);
}

#[test]
fn dualpi2_with_a_ramp_marks_in_proportion() {
    let bursts: Vec<Offer> =
        (0..40_000).map(|index| (ms(f64::from(index / 4) * 16.0 + 4.0), 1500, 0, Ecn::Ect1)).collect();
    // Waits of 2 and 3 ms are a quarter and a half of the way up.
    assert_near(through("{ kind = 'dualpi2', ramp = '4ms' }", bursts).counters.marks as f64, 7500.0, 250.0);
}

#[test]
fn dualpi2_marks_l4s_at_twice_the_root_of_the_classic_drop_rate() {
    // 1,000 classic packets a second compete for the 900 that 100 L4S ones leave.
    let outcome = through(
        "{ kind = 'dualpi2', step_threshold = '100ms' }",
        [steady(200_000, 1.0, 1, Ecn::NotEct), steady(20_000, 10.0, 2, Ecn::Ect1)].concat(),
    );
    assert_near(outcome.counters.drops as f64 / 200_000.0, 0.1, 0.002);
    assert_near(outcome.counters.marks as f64 / 20_000.0, 2.0 * 0.1f64.sqrt(), 0.06);
    assert_near(settled_wait(&outcome), 15.0 * 0.9, 1.5);
}

#[test]
fn dualpi2_gives_the_classic_queue_its_protected_share() {
    let outcome = through(
        "{ kind = 'dualpi2', alpha = 0, beta = 0, classic_protection = '20%' }",
        [steady(2000, 0.0, 1, Ecn::NotEct), steady(2000, 0.0, 2, Ecn::Ect1)].concat(),
    );
    assert_near(count(&outcome, 1, 1000.0), 200.0, 2.0);
}

#[test]
fn a_default_codel_target_below_one_packet_is_raised_and_a_chosen_one_is_kept() {
    let target = |queue: &str| {
        let profile = both_ways(&format!("rate = '500kbit'; rtt = '40ms'; queue = {queue}"));
        let QueueSpec::FqCodel { codel, .. } = profile.forward.queue else { unreachable!() };
        assert!(profile.warnings[0].contains("one packet takes 24.0 ms"), "{:?}", profile.warnings);
        (codel.target, codel.interval, profile.forward.phases[0].buffer)
    };
    assert_eq!(target("'fq_codel'"), (ms(36.0), ms(131.0), Limit::Packets(10_240)));
    assert_eq!(target("{ kind = 'fq_codel', target = '5ms' }"), (ms(5.0), ms(100.0), Limit::Packets(10_240)));
}

#[test]
fn an_aqm_drops_from_its_head_what_a_shrinking_buffer_cannot_hold_and_a_fifo_keeps_it() {
    for queue in ["fifo", "codel", "fq_codel", "pie", "dualpi2"] {
        let keys = format!(
            "rate = '12Mbit'; rtt = '0ms'; queue = '{queue}'; buffer = '50p'; schedule = [{{ at = '1.5ms', buffer = '5p' }}]"
        );
        // By then one packet has left, and one is being sent.
        let outcome = run(&link(&keys), steady(20, 0.0, 0, Ecn::NotEct), 1);
        let expected: Vec<usize> = if queue == "fifo" { (0..20).collect() } else { (0..2).chain(15..20).collect() };
        assert_eq!((outcome.counters.drops as usize, outcome.numbers()), (20 - expected.len(), expected), "{queue}");
    }
}
