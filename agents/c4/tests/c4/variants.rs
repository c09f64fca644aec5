//! Each switch of the picoquic variant on its own, and careful resume.

use c4::{Config, LossCause, Remembered, State, Variant};

use crate::{MTU, Path, assert_close, ms};

const DRAFT: Variant = Variant::DRAFT;

/// In the recovery after a push that ran its course, at 10 MB/s and 80 ms.
fn recovering(variant: Variant) -> Path {
    let mut path = Path::cruising(variant, 10e6, 80.0);
    path.until_push();
    assert_eq!(path.era(1e3, 80.0), State::Recovery);
    path
}

#[test]
fn a_faster_start_paces_halfway_to_the_peak_with_half_its_bdp() {
    for (variant, pacing_rate, cwnd) in
        [(DRAFT, 0.2e6, 20_000), (Variant { faster_start: true, ..DRAFT }, 1.1e6, 100_000)]
    {
        let mut path = Path::of(variant);
        path.peak_rate = 2e6;
        path.era(0.1e6, 100.0);
        assert_eq!((path.c4.pacing_rate(), path.c4.cwnd()), (pacing_rate, cwnd));
    }
}

#[test]
fn damped_growth_divides_by_eight_for_each_era_without_an_increase() {
    let mut path = Path::of(Variant { damped_growth: true, ..DRAFT });
    let windows = [0; 4].map(|_| {
        path.era(1e3, 100.0);
        path.c4.cwnd()
    });
    assert_eq!(windows[..3], [11_000, 12_000, 12_125]);
}

#[test]
fn delay_that_counts_only_when_probing_ends_a_push_but_not_cruising() {
    let mut path = Path::cruising(Variant { delay_only_when_probing: true, ..DRAFT }, 10e6, 80.0);
    path.sample(1e3, 100.0);
    assert_eq!(path.c4.state(), State::Cruising);
    path.until_push();
    path.sample(1e3, 200.0);
    assert_eq!((path.c4.state(), path.c4.nominal_rate()), (State::Recovery, 10e6));
}

#[test]
fn loss_can_shrink_the_rate_and_the_rtt_by_an_eighth_of_one_plus_the_sensitivity() {
    let mut path = Path::cruising(Variant { loss_shrinks_rtt: true, ..DRAFT }, 1e6, 100.0);
    let number = path.send();
    path.c4.on_lost(number, LossCause::Gap);
    assert_close(path.c4.nominal_rate(), 0.76e6);
    assert_close(path.max_rtt_ms(), 76.0);
}

#[test]
fn the_first_signal_in_a_recovery_deepens_it_and_restarts_its_era() {
    let mut path = recovering(Variant { deeper_recovery: true, ..DRAFT });
    let before = path.send();
    path.sample(1e3, 200.0);
    let after = path.send();
    path.sample(1e3, 200.0);
    path.ack(before, 1e3, 80.0, 1);
    assert_eq!((path.c4.state(), path.alpha()), (State::Recovery, 7.0 / 8.0));
    path.ack(after, 1e3, 80.0, 1);
    assert_eq!(path.c4.state(), State::Cruising);
}

#[test]
fn a_recovery_can_forget_the_losses_from_before_it() {
    for (variant, rate) in [(DRAFT, 10e6), (Variant { forget_losses: true, ..DRAFT }, 11e6)] {
        let mut path = recovering(variant);
        path.c4.on_lost(path.next - 1, LossCause::Gap);
        path.sample(11e6, 80.0);
        assert_eq!(path.c4.nominal_rate(), rate);
    }
}

#[test]
fn jitter_can_restart_initial_after_any_era_but_only_on_a_slow_path() {
    for (rate, state) in [(0.9e6, State::Initial), (1.1e6, State::Cruising)] {
        let mut path = Path::cruising(
            Variant { jitter_restart_when_slow: true, delay_only_when_probing: true, ..DRAFT },
            rate,
            40.0,
        );
        path.sample(1e3, 40.0);
        assert_eq!(path.era(1e3, 120.0), state);
    }
}

#[test]
fn a_higher_knee_lowers_the_delay_threshold() {
    // At 1 MB/s and 100 ms: 7.75 ms with 0.92, and 7.375 ms with 0.94.
    for (variant, state) in [(DRAFT, State::Cruising), (Variant { higher_knee: true, ..DRAFT }, State::Recovery)] {
        let mut path = Path::cruising(variant, 1e6, 100.0);
        path.sample(1e3, 107.5);
        assert_eq!(path.c4.state(), state);
    }
}

#[test]
fn a_push_can_add_at_least_a_packet() {
    // A sixteenth of the BDP is 250 bytes, so 750 are added.
    for (variant, cwnd) in [(DRAFT, 5313), (Variant { push_a_packet: true, ..DRAFT }, 6063)] {
        let mut path = Path::cruising(variant, 0.1e6, 40.0);
        path.until_push();
        assert!(path.c4.cwnd().abs_diff(cwnd) <= 1, "{}", path.c4.cwnd());
    }
}

#[test]
fn an_application_limited_push_can_leave_the_level_alone() {
    for (variant, level) in [(DRAFT, 1), (Variant { ignore_limited_push: true, ..DRAFT }, 2)] {
        let mut path = Path::cruising(variant, 1e6, 100.0);
        path.push(1.01);
        path.until_push();
        path.busy = false;
        for _ in 0..2 {
            path.era(1e3, 100.0);
        }
        assert_eq!(path.c4.probe_level(), level);
    }
}

#[test]
fn marks_in_a_recovery_can_count_against_the_push() {
    for (variant, level) in [(Variant { late_marks_count: false, ..DRAFT }, 1), (DRAFT, 0)] {
        let mut path = recovering(variant);
        path.c4.on_ecn(0, 1, 0);
        path.era(1e3, 80.0);
        assert_eq!(path.c4.probe_level(), level);
    }
}

fn resuming() -> Path {
    Path::new(Config { remembered: Some(Remembered { cwnd: 1_011_000, rtt: ms(100.0) }), ..Config::new(MTU) })
}

#[test]
fn careful_resume_halves_the_gap_to_the_remembered_window_twice_an_ack_and_paces_to_fill_it() {
    let mut path = resuming();
    path.era(10e3, 100.0);
    // 10,000 becomes 510,500, grows by a packet, and moves halfway again.
    assert_eq!((path.c4.cwnd(), path.c4.pacing_rate()), (761_250, 10.11e6));
    path.sample(10e3, 100.0);
    assert_eq!(path.c4.cwnd(), 949_062);
}

#[test]
fn careful_resume_needs_an_rtt_that_agrees() {
    let mut path = resuming();
    path.era(10e3, 130.0);
    assert_eq!((path.c4.cwnd(), path.c4.pacing_rate()), (11_000, 20e3));
}

#[test]
fn careful_resume_ends_when_cruising_starts() {
    let mut path = resuming();
    while path.era(1e6, 100.0) != State::Cruising {}
    while path.c4.state() != State::Initial {
        path.push(1.25);
    }
    path.sample(1e3, 100.0);
    assert_eq!(path.alpha(), 2.0);
}
