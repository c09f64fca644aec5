//! One small flow, as each draft of qlog writes it.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::json;

use super::*;
use crate::measuring::Measurements;

fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// Three packets of 1,000 bytes on a path of 40 ms. The second is lost and sent again. Times in ms.
fn flow() -> Vec<(f64, &'static str, Value)> {
    let header = |number: u64| json!({ "packet_type": "1RTT", "packet_number": number });
    let sent = |number, offset: u64| json!({ "header": header(number), "frames": [{ "frame_type": "stream", "stream_id": 0, "offset": offset, "length": 1000 }] });
    let acked = |ranges: Value| json!({ "header": header(9), "frames": [{ "frame_type": "ack", "acked_ranges": ranges, "ce": 2 }] });
    vec![
        (3.0, "metrics_updated", json!({ "smoothed_rtt": 333.0, "congestion_window": 12000 })),
        (5.0, "packet_sent", sent(0, 0)),
        (5.0, "packet_sent", sent(1, 1000)),
        (5.0, "packet_sent", sent(2, 2000)),
        (47.0, "packet_received", acked(json!([[0], [2, 2]]))),
        (47.0, "metrics_updated", json!({ "smoothed_rtt": 42.0, "min_rtt": 41.0, "pacing_rate": 8e6 })),
        (60.0, "packet_lost", json!({ "header": header(1) })),
        (60.0, "congestion_state_updated", json!({ "new": "recovery" })),
        (60.0, "packet_sent", sent(3, 1000)),
        (105.0, "packet_received", acked(json!([[0, 0], [2, 3]]))),
        (105.0, "metrics_updated", json!({ "smoothed_rtt": 44.0, "congestion_window": 6000 })),
    ]
}

fn sequence(header: Value, events: impl Iterator<Item = Value>) -> String {
    [header].into_iter().chain(events).map(|record| format!("\x1e{record}\n")).collect()
}

fn version_0_3() -> String {
    let events = flow()
        .into_iter()
        .map(|(time, name, data)| json!({ "time": time, "name": format!("any:{name}"), "data": data }));
    sequence(json!({ "qlog_version": "0.3", "trace": {} }), events)
}

fn timeline(text: &str) -> Result<(FlowTimeline, Vec<String>)> {
    timeline_on(text, [40, 20, 40].map(ms))
}

fn timeline_on(text: &str, [base_rtt, way_back, least_rtt]: [Duration; 3]) -> Result<(FlowTimeline, Vec<String>)> {
    let timing = Timing { first_sent: ms(1000), base_rtt, way_back, least_rtt, until: ms(9000) };
    let mut warnings = Vec::new();
    let timeline = read_from(|| Ok(text.as_bytes()), timing, &mut warnings)?;
    Ok((timeline, warnings.iter().map(Warning::to_string).collect()))
}

#[test]
fn a_path_may_be_shorter_on_the_way_back_and_shorter_later_on() {
    let (timeline, warnings) = timeline_on(&version_0_3(), [400, 5, 40].map(ms)).unwrap();
    assert_eq!((timeline.delivered[0], warnings), ((ms(1037), 1000), Vec::new()));
}

#[test]
fn bytes_arrive_half_a_round_trip_before_their_ack_and_in_order() {
    let (timeline, warnings) = timeline(&version_0_3()).unwrap();
    assert_eq!(
        (&timeline.delivered[..], timeline.last_data),
        (&[(ms(1022), 1000), (ms(1080), 3000)][..], Some(ms(1080)))
    );
    let mut measured = Measurements::default();
    measured.follow(&timeline, None, ms(2000));
    assert_eq!(measured.with_events().events, [ms(42), ms(44)].map(crate::measuring::event::Event::Rtt));
    assert_eq!((measured.rtt_min, measured.cwnd, measured.pacing_rate), (Some(ms(41)), Some(6000), Some(1e6)));
    assert_eq!((measured.lost_packets, measured.spurious_losses, measured.ce_marks), (Some(1), Some(0), Some(2)));
    assert_eq!((measured.state, measured.flight, warnings), (Some("recovery"), None, Vec::new()));
}

#[test]
fn every_draft_s_form_gives_the_same_course() {
    let objects: Vec<Value> = flow()
        .into_iter()
        .map(|(time, name, data)| json!({ "time": 1.7e12 + time, "category": "any", "type": name, "data": data }))
        .collect();
    let arrays: Vec<Value> = flow()
        .into_iter()
        .map(|(time, name, mut data)| {
            for key in ["smoothed_rtt", "min_rtt"] {
                if let Some(rtt) = data.get_mut(key) {
                    *rtt = (rtt.as_f64().unwrap() * 1e3).to_string().into();
                }
            }
            json!([(time * 1e3).to_string(), "any", name.to_uppercase(), data])
        })
        .collect();
    let old =
        r#""event_fields": ["relative_time", "CATEGORY", "EVENT_TYPE", "DATA"], "configuration": {"time_units": "us"}"#;
    let mut before = 0.0;
    let current = flow().into_iter().map(|(time, name, data)| {
        let name = format!("quic:{}", name.replace("metrics", "recovery_metrics"));
        let data = data.to_string().replace(r#""length":1000"#, r#""raw":{"payload_length":1000}"#);
        json!({ "time": time - std::mem::replace(&mut before, time), "name": name, "data": serde_json::from_str::<Value>(&data).unwrap() })
    });
    let deltas = json!({ "file_schema": "urn:x", "trace": { "common_fields": { "time_format": "relative_to_previous_event" } } });
    let arrays = Value::from(arrays);
    for text in [
        format!(
            "{:#}",
            json!({ "title": "\"events\": [ }", "traces": [{ "events": objects }, { "events": objects }] })
        ),
        format!("\u{feff}{{\"traces\": [{{{old}, \"events\": {arrays}}}]}}"),
        format!("{{\"traces\": [{{\"events\" : {arrays}, {old}}}]}}"),
        sequence(deltas, current),
        version_0_3().replace('\x1e', ""),
    ] {
        assert_eq!(timeline(&text).unwrap(), timeline(&version_0_3()).unwrap(), "{text}");
    }
}

#[test]
fn a_damaged_or_unfinished_log_gives_what_it_holds_with_a_warning() {
    let whole = version_0_3();
    let as_json =
        format!("{{\"traces\": [{{\"events\": [{}", whole.split('\x1e').skip(2).collect::<Vec<_>>().join(","));
    for text in [&whole, &as_json] {
        let (timeline, warnings) = timeline(&text[..text.rfind("acked_ranges").unwrap()]).unwrap();
        assert_eq!((timeline.bytes_at(Duration::MAX), timeline.last_event), (1000, ms(1055)));
        assert!(warnings[0].contains("1 damaged or unfinished record"));
    }
    // The record of the first packet is lost, so the bytes after it are never in order.
    let long = "x".repeat(2 * records::LONGEST);
    for damage in ["}}", &long] {
        let (timeline, warnings) = timeline(&whole.replacen("\"offset\":0", damage, 1)).unwrap();
        assert_eq!((timeline.bytes_at(Duration::MAX), warnings.len()), (2000, 1));
    }
    assert!(timeline("<html>").unwrap_err().to_string().contains("no qlog events"));
}

#[test]
fn what_a_log_does_not_say_stays_empty() {
    let measure = |text: &str| {
        let (timeline, warnings) = timeline(text).unwrap();
        let mut measured = Measurements::default();
        measured.follow(&timeline, None, ms(2000));
        (measured, warnings.concat())
    };
    let silent = version_0_3().replace("packet_lost", "other").replace("[2,3]", "[2,9]");
    assert_eq!(measure(&silent).0.lost_packets, None);
    let (measured, warning) = measure(&version_0_3().replace("\"min_rtt\":41.0", "\"min_rtt\":0.041"));
    assert!(measured.rtt_min.is_none() && measured.samples.is_empty() && warning.contains("not in milliseconds"));
}

#[test]
fn no_mutation_of_a_log_breaks_the_reader() {
    let whole = version_0_3();
    let mut random = Pcg64Mcg::seed_from_u64(1);
    let words = ["[", "]", "{", "}", "\"", "\\", "\x1e", "-", "9e99", "18446744073709551615", "\"events\":[", "0"];
    for round in 0..3000 {
        let mut text = if round % 2 == 0 { whole.clone() } else { whole.replace('\x1e', "") };
        for _ in 0..3 {
            let at = random.random_range(0..text.len() - 2);
            text.replace_range(at..at + random.random_range(0..3), words[random.random_range(0..words.len())]);
        }
        if let Ok((timeline, _)) = timeline(&text) {
            assert!(
                timeline.delivered.is_sorted() && timeline.readings.is_sorted_by_key(|reading| reading.at),
                "{text}"
            );
        }
    }
}
