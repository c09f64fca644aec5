//! Section 5.

use c4::signals::{Sensitivity, next_ecn_alpha, next_loss_rate};
use c4::{LossCause, State, Variant};

use crate::{Path, assert_close, ms};

/// At 10 MB/s the sensitivity is 1: thresholds of 5 ms, 2% and 3/32.
fn sensitive() -> Path {
    Path::cruising(Variant::DRAFT, 10e6, 80.0)
}

#[test]
fn sensitivity_follows_the_curve() {
    for (rate, expected) in
        [(0.0, 0.0), (50e3, 0.0), (525e3, 0.46), (1e6, 0.92), (5.5e6, 0.96), (10e6, 1.0), (1e9, 1.0)]
    {
        assert_close(Sensitivity::at(rate, Sensitivity::KNEE).0, expected);
    }
}

#[test]
fn thresholds_follow_the_sensitivity() {
    let [dull, half, sharp] = [0.0, 0.5, 1.0].map(Sensitivity);
    assert_eq!([dull, half, sharp].map(|each| each.delay_threshold(ms(80.0))), [ms(20.0), ms(12.5), ms(5.0)]);
    assert_eq!(sharp.delay_threshold(ms(600.0)), ms(25.0));
    assert_eq!([dull, half, sharp].map(Sensitivity::loss_threshold), [0.52, 0.27, 0.02]);
    assert_eq!([dull, half, sharp].map(Sensitivity::ecn_threshold), [0.1875, 0.140625, 0.09375]);
}

#[test]
fn delay_cuts_the_rate_by_its_excess_over_the_threshold_up_to_a_quarter() {
    for (rtt, state, rate) in
        [(84.99, State::Cruising, 10e6), (85.5, State::Recovery, 9e6), (120.0, State::Recovery, 7.5e6)]
    {
        let mut path = sensitive();
        path.sample(1e3, rtt);
        assert_eq!(path.c4.state(), state);
        assert!((path.c4.nominal_rate() - rate).abs() < 100.0, "{} at {rtt} ms", path.c4.nominal_rate());
        assert_close(path.max_rtt_ms(), 80.0);
    }
}

#[test]
fn the_loss_rate_moves_by_a_sixteenth_for_each_packet() {
    assert_eq!(next_loss_rate(0.0, true), 1.0 / 16.0);
    assert_eq!(next_loss_rate(0.5, false), 15.0 / 32.0);
}

#[test]
fn loss_over_the_threshold_cuts_the_rate_by_a_quarter() {
    // At 525 kB/s the threshold is 0.29. Five losses in a row give 0.276, and six give 0.321.
    let mut path = Path::cruising(Variant::DRAFT, 525e3, 80.0);
    let number = path.send();
    for _ in 0..5 {
        path.c4.on_lost(number, LossCause::Gap);
    }
    assert_eq!(path.c4.state(), State::Cruising);
    path.c4.on_lost(number, LossCause::Gap);
    assert_eq!((path.c4.state(), path.c4.nominal_rate()), (State::Recovery, 393_750.0));
    assert_close(path.max_rtt_ms(), 80.0);
}

#[test]
fn acknowledged_packets_wear_the_loss_rate_down() {
    let mut path = Path::cruising(Variant::DRAFT, 525e3, 80.0);
    let number = path.send();
    for _ in 0..5 {
        path.c4.on_lost(number, LossCause::Gap);
    }
    // Two packets take 0.276 to 0.242, and one more loss to 0.2898.
    path.ack(0, 1e3, 80.0, 2);
    path.c4.on_lost(number, LossCause::Gap);
    assert_eq!(path.c4.state(), State::Cruising);
}

#[test]
fn probe_timeouts_change_nothing() {
    let mut path = sensitive();
    let number = path.send();
    for _ in 0..100 {
        path.c4.on_lost(number, LossCause::ProbeTimeout);
    }
    assert_eq!((path.c4.state(), path.c4.nominal_rate()), (State::Cruising, 10e6));
}

#[test]
fn ecn_alpha_jumps_to_a_half_or_more_and_otherwise_moves_by_a_sixteenth() {
    assert_eq!(next_ecn_alpha(0.0, 1, 1), 0.5);
    assert_eq!(next_ecn_alpha(0.0, 1, 3), 1.0 / 64.0);
    assert_eq!(next_ecn_alpha(0.5, 0, 2), 15.0 / 32.0);
    assert_eq!(next_ecn_alpha(0.3, 0, 0), 0.3);
}

#[test]
fn marks_cut_the_rate_by_their_excess_over_the_threshold_up_to_a_quarter() {
    let mut path = sensitive();
    let number = path.send();
    // With two fifths marked, the fifth ACK takes ecn_alpha past 3/32.
    for _ in 0..4 {
        path.c4.on_ecn(number, 2, 3);
    }
    assert_eq!(path.c4.state(), State::Cruising);
    path.c4.on_ecn(number, 2, 3);
    let ecn_alpha = 0.4 * (1.0 - (15.0f64 / 16.0).powi(5));
    assert_close(path.c4.nominal_rate(), 10e6 * (1.0 - (ecn_alpha - 0.09375) / 0.09375));

    let mut path = sensitive();
    let number = path.send();
    path.c4.on_ecn(number, 1, 0);
    assert_eq!(path.c4.nominal_rate(), 7.5e6);
}

#[test]
fn recovery_clears_ecn_alpha_as_it_ends() {
    let mut path = sensitive();
    let number = path.send();
    path.c4.on_ecn(number, 1, 0);
    path.era(1e3, 80.0);
    path.c4.on_ecn(number + 1, 0, 2);
    assert_eq!(path.c4.state(), State::Cruising);
}

#[test]
fn a_signal_ends_a_push_without_a_cut() {
    let mut path = sensitive();
    path.until_push();
    path.sample(1e3, 200.0);
    assert_eq!((path.c4.state(), path.c4.nominal_rate()), (State::Recovery, 10e6));
}

#[test]
fn a_late_loss_of_a_packet_sent_while_pushing_cuts_nothing() {
    let mut path = sensitive();
    path.until_push();
    let pushed = path.send();
    path.era(1e3, 80.0);
    assert_eq!(path.era(1e3, 80.0), State::Cruising);
    path.c4.on_lost(pushed, LossCause::Gap);
    assert_eq!((path.c4.state(), path.c4.nominal_rate()), (State::Recovery, 10e6));
}
