//! The rules that no recording shows, each against the draft without it.

use c4::{C4, Config, Delivery, LossCause, Remembered, Rule, Rules, State, Variant};

use crate::{MTU, Path, assert_close, ms};

/// What `outcome` gives under the draft's rules with `rule` off, and then on.
fn off_and_on<T>(rule: Rule, outcome: impl Fn(Path) -> T) -> [T; 2] {
    [false, true].map(|on| outcome(Path::with(C4::with_rules(Config::new(MTU), Rules::DRAFT.with(rule, on)))))
}

fn delivery(lowest_outstanding: u64) -> Delivery {
    let mut delivery = Delivery::default();
    delivery.lowest_outstanding = lowest_outstanding;
    delivery.sender_busy = true;
    delivery
}

#[test]
fn a_variant_with_one_switch_changed_has_all_the_other_rules_of_its_constant() {
    assert_eq!([Variant::DRAFT, Variant::PICOQUIC].map(Rules::from), [Rules::DRAFT, Rules::PICOQUIC]);
    let changed =
        [Variant { faster_start: true, ..Variant::DRAFT }, Variant { faster_start: false, ..Variant::PICOQUIC }];
    let expected = [Rules::DRAFT.with(Rule::FasterStart, true), Rules::PICOQUIC.with(Rule::FasterStart, false)];
    assert_eq!(changed.map(Rules::from), expected);
}

#[test]
fn the_rate_is_the_text_s_or_takes_in_the_ack_interval() {
    let rates = off_and_on(Rule::AckInterval, |mut path| {
        let number = path.send();
        let mut delivery = delivery(1);
        delivery.plain_rate_estimate = 1.01e6;
        path.deliver(number, 1e6, 100.0, delivery);
        path.c4.nominal_rate()
    });
    assert_eq!(rates, [1.01e6, 1e6]);
}

#[test]
fn an_rtt_sample_leaves_out_the_ack_delay_unless_that_is_all_of_it() {
    let first_rtt = |delay| {
        off_and_on(Rule::WithoutAckDelay, |mut path| {
            path.c4.on_rtt(0, ms(100.0), ms(delay), ms(100.0));
            path.c4.running_min_rtt()
        })
    };
    assert_eq!((first_rtt(25.0), first_rtt(100.0)), ([ms(100.0), ms(75.0)], [ms(100.0); 2]));
}

/// In recovery, with a packet from before it and its own first two in flight.
fn recovering(path: Path) -> (Path, [u64; 3]) {
    let mut path = path.cruise(10e6, 80.0);
    let before = path.send();
    path.c4.on_lost(before, LossCause::Gap);
    let numbers = [before, path.send(), path.send()];
    (path, numbers)
}

#[test]
fn an_era_ends_with_its_first_packet_or_waits_for_the_gaps_before_that() {
    let states = off_and_on(Rule::EraWaitsForGaps, |path| {
        let (mut path, [before, first, second]) = recovering(path);
        path.deliver(first, 1e3, 80.0, delivery(before));
        let state = path.c4.state();
        path.deliver(second, 1e3, 80.0, delivery(second + 1));
        [state, path.c4.state()]
    });
    assert_eq!(states, [[State::Cruising; 2], [State::Recovery, State::Cruising]]);
}

#[test]
fn an_era_whose_first_packet_is_missing_ends_when_that_is_declared_lost() {
    let (mut path, [_, first, second]) = recovering(Path::of(Variant::DRAFT));
    let third = path.send();
    path.deliver(second, 1e3, 80.0, delivery(first));
    assert_eq!(path.c4.state(), State::Recovery);
    path.c4.on_lost(first, LossCause::Gap);
    path.deliver(third, 1e3, 80.0, delivery(third + 1));
    assert_eq!(path.c4.state(), State::Cruising);
}

#[test]
fn an_era_begins_with_the_first_number_that_is_really_sent() {
    let mut path = Path::cruising(Variant::DRAFT, 10e6, 80.0);
    let before = path.send();
    path.c4.on_ecn(before, 1, 0);
    path.next += 1;
    let first = path.send();
    path.deliver(first, 1e3, 80.0, delivery(before));
    assert_eq!(path.c4.state(), State::Cruising);
}

#[test]
fn loss_ends_initial_after_twenty_packets_or_twenty_acks() {
    let states = off_and_on(Rule::InitialCountsAcks, |mut path| {
        let number = path.send();
        [20, 1].map(|acks| {
            for _ in 0..acks {
                path.ack(number, 10e6, 100.0, 2);
            }
            path.c4.on_lost(number + acks, LossCause::Gap);
            path.c4.state()
        })
    });
    assert_eq!(states, [[State::Recovery; 2], [State::Initial, State::Recovery]]);
}

#[test]
fn marks_end_a_stalled_initial_alone_or_not_without_delay() {
    let states = off_and_on(Rule::MarksNeedDelay, |mut path| {
        for _ in 0..3 {
            path.era(1e6, 100.0);
        }
        path.c4.on_ecn(0, 1, 0);
        path.c4.state()
    });
    assert_eq!(states, [State::Recovery, State::Initial]);
}

#[test]
fn marks_end_the_initial_of_a_flow_that_is_application_limited_or_do_not() {
    let states = off_and_on(Rule::SignalsSkipLimitedEras, |mut path| {
        path.busy = false;
        for _ in 0..10 {
            path.era(1e6, 100.0);
        }
        path.c4.on_ecn(0, 1, 0);
        path.c4.state()
    });
    assert_eq!(states, [State::Recovery, State::Initial]);
}

#[test]
fn a_late_loss_from_a_push_cuts_nothing_or_a_quarter() {
    let rates = off_and_on(Rule::PushedPacketsCut, |path| {
        let mut path = path.cruise(10e6, 80.0);
        path.until_push();
        let pushed = path.send();
        for _ in 0..2 {
            path.era(1e3, 80.0);
        }
        path.c4.on_lost(pushed, LossCause::Gap);
        path.c4.nominal_rate()
    });
    assert_eq!(rates, [10e6, 7.5e6]);
}

#[test]
fn the_loss_rate_decays_with_acks_or_with_the_gap_between_losses() {
    // The threshold is 0.29. Six losses with no ACK between them give 0.321. Decaying by the gap
    // too, n in a row give (1 - (15/16)^2n) * 16/31, which is 0.278 for six and 0.307 for seven.
    let losses = off_and_on(Rule::LossDecaysByGap, |path| {
        let mut path = path.cruise(525e3, 80.0);
        (1..20).find(|_| {
            let number = path.send();
            path.c4.on_lost(number, LossCause::Gap);
            path.c4.state() == State::Recovery
        })
    });
    assert_eq!(losses, [Some(6), Some(7)]);
}

#[test]
fn careful_resume_stops_pacing_once_the_window_has_passed_the_remembered_one() {
    let config = Config { remembered: Some(Remembered { cwnd: 10_500, rtt: ms(100.0) }), ..Config::new(MTU) };
    for (on, pacing_rate) in [(false, 105e3), (true, 20e3)] {
        let mut path = Path::with(C4::with_rules(config, Rules::DRAFT.with(Rule::ResumeTwice, on)));
        path.era(10e3, 100.0);
        assert_close(path.c4.pacing_rate(), pacing_rate);
    }
}

#[test]
fn the_marks_of_the_ack_that_ends_a_recovery_are_the_next_era_s_or_its_own() {
    let rates = off_and_on(Rule::SignalsBeforeEraEnd, |path| {
        let (mut path, [_, first, _]) = recovering(path);
        path.c4.on_ecn(first, 2, 0);
        path.deliver(first, 1e3, 80.0, delivery(first + 1));
        path.c4.nominal_rate()
    });
    assert_eq!(rates, [5.625e6, 7.5e6]);
}
