//! The controller of October 2026, against recordings of its authors' code and against any input.

use std::time::Duration;

use c4::v2026_10::{C4, Constants, State};
use c4::{Ack, Cause, Delivery, Remembered};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::constants::Ends;
use crate::vectors::open;
use crate::vectors::recording::{Row, read, replay_2026_10};
use crate::{MTU, ms};

/// Each recording, with its count of ACKs.
const RECORDINGS: [(&str, usize); 16] = [
    ("black-hole", 389),
    ("call", 324),
    ("call-wifi", 203),
    ("deep-buffer", 1255),
    ("drop-and-back", 728),
    ("l4s", 463),
    ("l4s-rival", 1196),
    ("lan", 503),
    ("low-and-up", 728),
    ("resume-too-large", 529),
    ("satellite", 905),
    ("slow", 714),
    ("start-up", 308),
    ("vs-c4-last", 406),
    ("vs-cubic-wifi", 252),
    ("wifi-bad", 116),
];

fn recording(name: &str) -> Vec<Row> {
    read(open(&format!("2026-10/{name}"))).unwrap()
}

#[test]
fn it_agrees_with_the_authors_code_on_every_ack() {
    for (name, acks) in RECORDINGS {
        let outcome = replay_2026_10(&recording(name), Constants::default());
        assert_eq!((outcome.acks, outcome.differences.first()), (acks, None), "{name}");
    }
}

#[test]
fn every_constant_changes_what_it_does_in_some_recording() {
    let recordings = RECORDINGS.map(|(name, _)| recording(name));
    let defaults = Ends::new(|_| None);
    Constants::read(&defaults).unwrap();
    let names = defaults.names.take();
    assert_eq!(names.len(), 24);
    for name in names {
        let differs = |is_high| {
            let constants = Constants::read(&Ends::new(|asked| (asked == name).then_some(is_high))).unwrap();
            recordings.iter().any(|rows| !replay_2026_10(rows, constants).differences.is_empty())
        };
        assert!(differs(false) || differs(true), "{name}");
    }
}

fn resumed(first_rtt_ms: f64) -> C4 {
    let mut c4 = C4::new(MTU, Constants::default());
    c4.on_remembered(Remembered { cwnd: 1_000_000, rtt: ms(100.0) }, ms(first_rtt_ms));
    c4
}

#[test]
fn it_resumes_only_if_the_remembered_rtt_is_within_a_quarter_of_the_first() {
    let states = [79.0, 80.0, 133.0, 134.0].map(|rtt| resumed(rtt).state());
    assert_eq!(states, [State::Initial, State::Resuming, State::Resuming, State::Initial]);
    let c4 = resumed(125.0);
    assert_eq!((c4.cwnd(), c4.pacing_rate(), c4.cause()), (1_000_000, Some(8_000_000), Cause::Remembered));
}

/// The authors' code would divide by zero here.
#[test]
fn a_delay_signal_before_there_is_a_delay_threshold_starts_recovery() {
    let mut c4 = resumed(100.0);
    c4.on_rtt(ms(251.0), ms(120.0));
    assert_eq!((c4.state(), c4.cause()), (State::Recovery, Cause::Delay));
}

#[test]
fn no_events_and_no_constants_in_range_make_it_overflow() {
    for seed in 0..300u64 {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let ends = random.random::<u64>();
        let settings = Ends::new(|name| {
            let bit = name.bytes().map(u32::from).sum::<u32>() % 63;
            (ends >> bit & 1 == 1).then_some(ends >> bit & 2 == 2)
        });
        let mut c4 = C4::new(MTU, Constants::read(&settings).unwrap());
        let time = |random: &mut Pcg64Mcg| Duration::from_nanos(random.random::<u64>() >> random.random_range(10..64));
        if seed % 3 == 0 {
            let rtt = time(&mut random);
            c4.on_remembered(Remembered { cwnd: random.random::<u64>() >> (seed % 60), rtt }, rtt);
        }
        let mut sent = 0u64;
        for step in 0..2000 {
            let number = sent.saturating_sub(random.random_range(0..8));
            let size = random.random::<u64>() >> random.random_range(seed % 40..64);
            match random.random_range(0..8) {
                0 | 1 => {
                    sent += random.random_range(0..3);
                    c4.on_sent(sent);
                }
                2 => c4.on_lost(number),
                3 => c4.on_ecn(size % 3, size % 5),
                _ => {
                    let ack = Ack {
                        number,
                        packets: 1,
                        bytes: size,
                        rtt_sample: time(&mut random),
                        smoothed_rtt: time(&mut random),
                        rate_estimate: size as f64,
                        peak_rate: size as f64 * 3.0,
                        flight_size: size,
                    };
                    let mut delivery = Delivery::default();
                    delivery.lowest_outstanding = number + size % 2;
                    delivery.bytes_acknowledged = size;
                    delivery.sender_busy = size % 7 > 0;
                    c4.on_rtt(ack.rtt_sample, ack.smoothed_rtt);
                    c4.on_delivery(Duration::from_millis(10 * step), &ack, &delivery);
                }
            }
            assert!(c4.pacing_rate().is_none() || (2 * MTU..=65_536).contains(&c4.quantum()), "seed {seed}: {c4:?}");
            assert!((0.0..=1.0).contains(&c4.ecn_alpha()), "seed {seed}: {c4:?}");
        }
    }
}
