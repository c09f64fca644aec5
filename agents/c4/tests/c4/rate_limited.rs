//! draft-ietf-ccwg-ratelimited-increase-03.

use c4::Config;
use c4::rate_limited::{Growth, MaxFlight};

use crate::{MTU, Path};

/// Slow start from `cwnd`: each round sends a flight, which is then acknowledged `per_ack` at a time.
fn windows(mut cwnd: u64, rounds: &[u64], per_ack: u64) -> Vec<Vec<u64>> {
    let mut max_flight = MaxFlight::new(cwnd);
    let round = |&flight: &u64| {
        max_flight.on_flight_size(flight);
        let ack = |_| {
            cwnd = max_flight.cap(cwnd, cwnd + per_ack, Growth::SlowStart);
            cwnd
        };
        (0..flight / per_ack).map(ack).collect()
    };
    rounds.iter().map(round).collect()
}

#[test]
fn section_3_1_ten_segments_and_then_four_leave_a_window_of_twenty() {
    let rounds = windows(10, &[10, 4], 1);
    assert_eq!((rounds[0][9], &rounds[1][..]), (20, &[20; 4][..]));
}

#[test]
fn appendix_a_gives_each_window_in_turn() {
    let expected = [
        vec![12_000, 14_000],
        vec![16_000, 18_000, 20_000, 20_000],
        vec![20_000, 20_000],
        (11..=20).map(|step| step * 2000).collect(),
    ];
    assert_eq!(windows(10_000, &[4000, 8000, 4000, 20_000], 2000), expected);
}

#[test]
fn after_a_reduction_the_next_flight_sets_the_limit_and_the_window_is_not_lowered() {
    let mut max_flight = MaxFlight::new(10_000);
    max_flight.on_cwnd_reduced();
    max_flight.on_flight_size(3000);
    assert_eq!(
        [Growth::SlowStart, Growth::Additive(1000), Growth::Cubic].map(|growth| max_flight.limit(growth)),
        [6000, 4000, 4500]
    );
    assert_eq!(max_flight.cap(5000, 5200, Growth::Additive(1000)), 5000);
}

#[test]
fn initial_keeps_to_the_limit_only_when_asked() {
    for (rate_limited_increase, cwnd) in [(false, 60_000), (true, 20_000)] {
        let mut path = Path::new(Config { rate_limited_increase, ..Config::new(MTU) });
        path.busy = false;
        for _ in 0..50 {
            path.era(10e3, 100.0);
        }
        assert_eq!(path.c4.cwnd(), cwnd);
    }
}
