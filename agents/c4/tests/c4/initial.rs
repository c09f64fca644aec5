//! Sections 4.1 and 4.2.

use c4::{Config, LossCause, State, Variant};

use crate::{MTU, Path, assert_close};

#[test]
fn before_any_sample_it_sends_ten_packets_at_the_interface_rate() {
    let c4 = Path::new(Config { interface_rate: 125e6, ..Config::new(MTU) }).c4;
    assert_eq!((c4.state(), c4.cwnd(), c4.pacing_rate(), c4.quantum()), (State::Initial, 10_000, 125e6, 0));
    assert_eq!((c4.nominal_rate(), c4.nominal_max_rtt().as_nanos()), (0.0, 0));
}

#[test]
fn it_paces_at_twice_the_nominal_rate_and_grows_the_window_by_the_bytes_acknowledged() {
    let mut path = Path::of(Variant::DRAFT);
    let number = path.send();
    path.ack(number, 30e3, 100.0, 3);
    assert_eq!((path.c4.pacing_rate(), path.c4.cwnd()), (60e3, 13_000));
}

#[test]
fn the_window_is_the_larger_of_the_two_rules_and_has_no_margin() {
    let mut path = Path::of(Variant::DRAFT);
    path.era(1e6, 100.0);
    assert_eq!(path.c4.cwnd(), 200_000);
    path.sample(1e3, 100.0);
    assert_eq!(path.c4.cwnd(), 201_000);
}

#[test]
fn the_nominal_max_rtt_stays_at_the_first_sample() {
    let mut path = Path::of(Variant::DRAFT);
    path.era(1e5, 100.0);
    path.era(2e5, 300.0);
    path.era(3e5, 50.0);
    assert_close(path.max_rtt_ms(), 100.0);
}

#[test]
fn three_eras_in_a_row_without_an_increase_end_it() {
    let mut path = Path::of(Variant::DRAFT);
    let states = [1e6, 1e6, 1e6, 2e6, 2e6, 2e6, 2e6].map(|rate| path.era(rate, 100.0));
    assert_eq!(states[..6], [State::Initial; 6]);
    assert_eq!(states[6], State::Recovery);
}

#[test]
fn application_limited_eras_do_not_count() {
    let mut path = Path::of(Variant::DRAFT);
    for _ in 0..3 {
        path.era(1e6, 100.0);
    }
    path.busy = false;
    assert!((0..20).all(|_| path.era(1e6, 100.0) == State::Initial));
    path.busy = true;
    assert_eq!(path.era(1e6, 100.0), State::Recovery);
}

#[test]
fn on_exit_the_nominal_max_rtt_is_half_the_window_over_the_rate() {
    let mut path = Path::of(Variant::DRAFT);
    for _ in 0..4 {
        path.era(1e6, 100.0);
    }
    // The window was 200,000 and then grew by three packets.
    assert_close(path.max_rtt_ms(), 101.5);
    assert_eq!((path.c4.probe_level(), path.alpha()), (1, 15.0 / 16.0));
}

#[test]
fn delay_and_ecn_end_it_only_after_two_eras_without_an_increase() {
    let signals: [fn(&mut Path); 2] = [|path| path.sample(1e6, 200.0), |path| path.c4.on_ecn(0, 1, 0)];
    for signal in signals {
        let mut path = Path::of(Variant::DRAFT);
        path.era(1e6, 100.0);
        path.era(1e6, 100.0);
        signal(&mut path);
        assert_eq!(path.c4.state(), State::Initial);
        path.era(1e6, 100.0);
        signal(&mut path);
        assert_eq!((path.c4.state(), path.c4.nominal_rate()), (State::Recovery, 1e6));
    }
}

#[test]
fn loss_ends_it_only_after_more_than_twenty_packets() {
    let mut path = Path::of(Variant::DRAFT);
    let number = path.send();
    path.ack(number, 10e6, 100.0, 20);
    path.c4.on_lost(number, LossCause::Gap);
    assert_eq!(path.c4.state(), State::Initial);
    path.sample(10e6, 100.0);
    path.c4.on_lost(number, LossCause::Gap);
    assert_eq!((path.c4.state(), path.c4.nominal_rate()), (State::Recovery, 10e6));
}

#[test]
fn outside_initial_the_window_has_a_margin_of_a_quarter_of_the_rtt_up_to_15_ms() {
    assert_eq!(Path::cruising(Variant::DRAFT, 1e6, 40.0).c4.cwnd(), 50_000);
    assert_eq!(Path::cruising(Variant::DRAFT, 1e6, 100.0).c4.cwnd(), 115_000);
}

#[test]
fn the_window_is_at_least_two_packets() {
    assert_eq!(Path::cruising(Variant::DRAFT, 10e3, 100.0).c4.cwnd(), 2 * MTU);
}

#[test]
fn the_quantum_is_4_ms_between_two_packets_and_64_kb() {
    let quantum = |rate| Path::cruising(Variant::DRAFT, rate, 100.0).c4.quantum();
    assert_eq!([1e5, 2.5e6, 1e8].map(quantum), [2 * MTU, 10_000, 65_536]);
}
