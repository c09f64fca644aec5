//! Mahimahi traces.

use std::sync::Arc;

use netem_profiles::link::Direction;
use netem_profiles::link_model::Ecn;
use netem_profiles::reader::decode;
use netem_profiles::traces::Trace;
use netem_profiles::units::Rate;

use crate::{link, ms, run, steady};

fn replaying(text: &str) -> Direction {
    Direction {
        trace: Some(Arc::new(Trace::parse("test", text).unwrap())),
        ..link("rate = '1Mbit'; rtt = '0s'; buffer = '100000p'")
    }
}

#[test]
fn a_saturated_link_delivers_the_traces_mean_rate() {
    for (text, mbps) in [
        ("1".to_owned(), 12),
        ("2".to_owned(), 6),
        ("0\n1".to_owned(), 24),
        ("0\n".repeat(30) + &"1\n".repeat(30), 720),
    ] {
        let spec = replaying(&text);
        assert_eq!(spec.trace.as_ref().unwrap().mean_rate(), Rate(mbps * 1_000_000));
        let outcome = run(&spec, steady(70_000, 0.0, 0, Ecn::NotEct), 1);
        let bits = outcome.times_ms().iter().filter(|&&at| at > 10.0 && at <= 1010.0).count() as u64 * 12_000;
        assert_eq!((bits, spec.capacity(ms(10.0), ms(1010.0))), (mbps * 1_000_000, Some(bits as f64 / 8.0)));
    }
}

#[test]
fn small_packets_share_an_opportunity_a_large_one_spans_two_and_unused_bytes_are_lost() {
    let offers = [(0.0, 600), (0.0, 600), (0.0, 600), (0.0, 1200), (0.0, 100), (35.0, 1500)]
        .map(|(at, length)| (ms(at), length, 0, Ecn::NotEct));
    assert_eq!(run(&replaying("10"), offers.to_vec(), 1).times_ms(), [10.0, 10.0, 20.0, 20.0, 30.0, 40.0]);
}

#[test]
fn a_broken_trace_is_refused_with_its_line() {
    for (text, line, cause) in [
        ("", 1, "empty"),
        ("\n0\n0\n", 3, "cannot be 0"),
        ("1\n-2", 2, "negative"),
        ("5\n\n4", 3, "never decrease"),
        ("1\n2.5", 2, "whole number"),
        ("1700000000000", 1, "limit"),
    ] {
        let error = Trace::parse("test", text).unwrap_err();
        assert!(error.place.line == Some(line) && error.message.contains(cause), "{text:?}: {error}");
    }
}

#[test]
fn a_byte_order_mark_crlf_and_blank_lines_change_nothing() {
    let saved = decode("test", b"\xef\xbb\xbf1\r\n\r\n 3 \r\n3\r\n").unwrap();
    assert_eq!(Trace::parse("test", &saved), Trace::parse("test", "1\n3\n3"));
}
