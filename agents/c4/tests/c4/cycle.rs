//! Sections 3, 4.3 to 4.5 and 6: recovery, cruising and pushing.

use c4::{State, Variant};

use crate::{Path, assert_close, ms};

fn cruising() -> Path {
    Path::cruising(Variant::DRAFT, 1e6, 100.0)
}

/// Fails a push with marks, which leads to probe level 0.
fn at_level_zero() -> Path {
    let mut path = cruising();
    path.until_push();
    let number = path.send();
    path.c4.on_ecn(number, 1, 0);
    path.era(1e6, 100.0);
    assert_eq!(path.c4.probe_level(), 0);
    path
}

#[test]
fn estimates_only_raise_the_nominal_rate() {
    let mut path = cruising();
    path.sample(0.5e6, 100.0);
    assert_eq!(path.c4.nominal_rate(), 1e6);
    path.sample(1.1e6, 100.0);
    assert_eq!((path.c4.nominal_rate(), path.alpha()), (1.1e6, 1.0));
}

#[test]
fn a_congested_recovery_does_not_raise_the_rate() {
    let mut path = cruising();
    path.sample(1e6, 200.0);
    assert_eq!((path.c4.state(), path.c4.nominal_rate()), (State::Recovery, 0.75e6));
    path.sample(1e6, 100.0);
    assert_eq!(path.c4.nominal_rate(), 0.75e6);
}

#[test]
fn a_signal_during_recovery_cuts_nothing_but_makes_it_congested() {
    let mut path = cruising();
    path.until_push();
    path.era(1e6, 100.0);
    path.sample(1.01e6, 100.0);
    path.sample(1e6, 200.0);
    path.sample(1.05e6, 100.0);
    assert_eq!((path.c4.state(), path.c4.nominal_rate(), path.alpha()), (State::Recovery, 1.01e6, 15.0 / 16.0));
    path.era(1e6, 100.0);
    assert_eq!(path.c4.probe_level(), 1);
}

#[test]
fn recovery_lasts_until_a_packet_sent_in_it_is_acknowledged() {
    let mut path = cruising();
    let before = path.send();
    path.sample(1e6, 200.0);
    let first = path.send();
    path.ack(before, 1e3, 100.0, 1);
    assert_eq!(path.c4.state(), State::Recovery);
    path.ack(first, 1e3, 100.0, 1);
    assert_eq!(path.c4.state(), State::Cruising);
}

#[test]
fn the_nominal_max_rtt_rises_at_once_and_falls_by_an_eighth() {
    let mut path = cruising();
    path.era(1e6, 104.0);
    assert_close(path.max_rtt_ms(), 104.0);
    path.era(1e6, 96.0);
    assert_close(path.max_rtt_ms(), 103.0);
}

#[test]
fn the_running_min_rtt_falls_at_once_and_rises_by_an_eighth() {
    let mut path = cruising();
    path.era(1e6, 92.0);
    assert_eq!(path.c4.running_min_rtt(), ms(92.0));
    path.era(1e6, 100.0);
    assert_eq!(path.c4.running_min_rtt(), ms(93.0));
}

#[test]
fn an_era_raises_the_nominal_max_rtt_to_at_most_250_ms_over_the_minimum() {
    let mut path = Path::cruising(Variant::DRAFT, 1e6, 400.0);
    path.sample(1e6, 900.0);
    path.sample(1e6, 900.0);
    path.era(1e3, 400.0);
    assert_close(path.max_rtt_ms(), 650.0);
}

#[test]
fn samples_of_packets_sent_while_pushing_leave_the_rtts_alone() {
    let mut path = cruising();
    path.until_push();
    path.era(1e6, 100.0);
    path.era(1e6, 105.0);
    assert_close(path.max_rtt_ms(), 100.0);
}

#[test]
fn the_probe_level_sets_the_wait_and_the_size_of_a_push() {
    let mut path = at_level_zero();
    for (level, eras, alpha, gain) in
        [(0, 1, 33.0 / 32.0, 1.001), (1, 4, 17.0 / 16.0, 1.001), (2, 1, 1.25, 1.2), (3, 1, 1.25, 1.0)]
    {
        assert_eq!((path.c4.probe_level(), path.until_push()), (level, eras));
        assert_close(path.alpha(), alpha);
        let rate = path.c4.nominal_rate();
        assert_eq!(path.era(rate, 100.0), State::Recovery);
        assert_eq!(path.era(rate * gain, 100.0), State::Cruising);
    }
    assert_eq!(path.c4.probe_level(), 1);
}

#[test]
fn an_application_limited_flow_does_not_push() {
    let mut path = cruising();
    path.busy = false;
    assert!((0..20).all(|_| path.era(1e6, 100.0) == State::Cruising));
    path.busy = true;
    assert_eq!(path.until_push(), 1);
}

#[test]
fn a_push_of_a_quarter_must_gain_a_sixteenth() {
    for (gain, level) in [(1.0624, 1), (1.0626, 3)] {
        let mut path = cruising();
        path.push(1.001);
        path.push(gain);
        assert_eq!(path.c4.probe_level(), level);
    }
}

#[test]
fn a_successful_push_with_excess_marks_keeps_its_level() {
    let mut path = cruising();
    path.push(1.001);
    path.until_push();
    path.sample(1.2e6, 100.0);
    let number = path.send();
    path.c4.on_ecn(number, 1, 0);
    path.era(1e6, 100.0);
    assert_eq!(path.c4.probe_level(), 2);
}

#[test]
fn a_failed_push_without_marks_keeps_level_zero() {
    let mut path = at_level_zero();
    path.push(1.0);
    assert_eq!(path.c4.probe_level(), 0);
}

#[test]
fn level_four_restarts_initial_from_the_product_of_rate_and_rtt() {
    let mut path = cruising();
    for gain in [1.024, 1.25, 1.25] {
        path.push(gain);
    }
    assert_eq!((path.c4.state(), path.c4.cwnd()), (State::Initial, 160_000));
    assert_close(path.c4.pacing_rate(), 3.2e6);
}

#[test]
fn high_jitter_at_the_end_of_a_recovery_restarts_initial_once() {
    let jitter = |path: &mut Path, rtt| {
        path.sample(1e3, 400.0);
        path.sample(1e3, 100.0);
        path.era(1e3, rtt)
    };
    // The minimum, 100 ms, must be under two fifths of the nominal max RTT.
    assert_eq!(jitter(&mut cruising(), 249.0), State::Cruising);
    let mut path = cruising();
    assert_eq!(jitter(&mut path, 251.0), State::Initial);
    while path.era(1e3, 100.0) != State::Cruising {}
    path.era(1e3, 100.0);
    assert_eq!(jitter(&mut path, 300.0), State::Cruising);
}

#[test]
fn the_queue_that_initial_builds_passes_for_high_jitter() {
    let mut path = Path::of(Variant::DRAFT);
    let number = path.send();
    path.ack(number, 1e6, 100.0, 1000);
    while path.era(1e6, 100.0) == State::Initial {}
    assert!(path.max_rtt_ms() > 500.0);
    assert_eq!(path.era(1e6, 100.0), State::Initial);
}

#[test]
fn under_1_ms_cruising_paces_3_64ths_faster_and_the_nominal_max_rtt_is_floored() {
    let mut path = Path::of(Variant::DRAFT);
    while path.era(1e8, 0.1) != State::Cruising {}
    path.busy = false;
    for _ in 0..300 {
        path.era(1e8, 0.1);
    }
    assert_eq!((path.c4.nominal_max_rtt(), path.alpha()), (ms(1.0), 67.0 / 64.0));
    assert_eq!(Path::cruising(Variant::DRAFT, 1e8, 1.0).alpha(), 1.0);
}
