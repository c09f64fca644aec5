//! The authors' own controller, event by event.

use std::fs::File;

use c4::{Rule, Rules};
use flate2::read::GzDecoder;

#[path = "../../examples/replay/recording.rs"]
pub mod recording;

pub fn open(name: &str) -> GzDecoder<File> {
    GzDecoder::new(File::open(format!("{}/tests/vectors/{name}.csv.gz", env!("CARGO_MANIFEST_DIR"))).unwrap())
}

const RECORDINGS: [(&str, usize); 6] = [
    ("drop-and-back", 721),
    ("l4s-ramp", 456),
    ("low-and-up", 712),
    ("satellite", 1266),
    ("vs-c4-last", 447),
    ("wifi-bad", 125),
];

#[test]
fn the_picoquic_variant_agrees_on_every_ack() {
    for (name, acks) in RECORDINGS {
        let outcome = recording::replay(&recording::read(open(name)).unwrap(), c4::Variant::PICOQUIC.into());
        assert_eq!((outcome.acks, outcome.differences.first()), (acks, None), "{name}");
    }
}

/// The others are about the inputs, or about cases that no recording has. `rules.rs` tests those.
#[test]
fn without_any_rule_that_the_recordings_show_they_disagree() {
    let recordings = RECORDINGS.map(|(name, _)| recording::read(open(name)).unwrap());
    let agrees = |rules| recordings.iter().all(|rows| recording::replay(rows, rules).differences.is_empty());
    let unshown: Vec<Rule> =
        Rule::ALL.iter().copied().filter(|&rule| agrees(Rules::PICOQUIC.with(rule, false))).collect();
    let expected = [
        Rule::AckInterval,
        Rule::WithoutTag,
        Rule::SparseAcks,
        Rule::WithoutAckDelay,
        Rule::EraWaitsForGaps,
        Rule::InitialCountsAcks,
        Rule::MarksNeedDelay,
        Rule::IgnoreLimitedPush,
        Rule::PushAPacket,
        Rule::PushedPacketsCut,
        Rule::LossDecaysByGap,
        Rule::SignalsSkipLimitedEras,
    ];
    assert_eq!(unshown, expected);
}

#[test]
fn a_bad_recording_is_refused_with_the_place_and_the_cause() {
    let whole = std::io::read_to_string(open("wifi-bad")).unwrap();
    let error = |bytes: &[u8]| format!("{:#}", recording::read(bytes).unwrap_err());
    assert!(error(whole.replacen("14458,ack,1,", "14458,ack,x,", 1).as_bytes()).starts_with("line 3, number: "));
    assert_eq!(error(whole.replacen("peak_rate", "peak", 1).as_bytes()), "line 2: missing field `peak_rate`");
    assert_eq!(error(whole.lines().next().unwrap().as_bytes()), "it has no ack row");
    assert!(error(&[0x1f, 0x8b, 8]).contains("gunzip"));
}
