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
    let seen = Seen { arrived: vec![(ms(1080), 3200)], missing: 1, ..Seen::default() };
    read_text(text, Setting { timing, stated: QlogUnits::default(), seen: &seen })
}

fn read_text(text: &str, setting: Setting<'_>) -> Result<(FlowTimeline, Vec<String>)> {
    let mut warnings = Vec::new();
    let timeline = read_from(|| Ok(text.as_bytes()), setting, &mut warnings)?;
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
    assert!(measured.rtt_min.is_none() && measured.samples.is_empty() && warning.contains("uses another unit"));
}

#[test]
fn no_mutation_of_a_log_breaks_the_reader() {
    let rounds = std::env::var("TESTBED_FUZZ").map_or(3000, |rounds| rounds.parse().unwrap());
    let deltas = version_0_3().replace(r#""trace":{}"#, r#""trace":{"common_fields":{"time_format":"delta"}}"#);
    let batches = version_0_3().replace(r#""header":{"packet_number":1,"#, r#""lost_packets":3,"header":{"#);
    let logs = [version_0_3(), deltas, batches, version_0_3().replace("\"stream\"", "\"datagram\"")];
    let mut random = Pcg64Mcg::seed_from_u64(1);
    let words =
        ["[", "]", "{", "}", "\"", "\\", "\x1e", "-", "9e99", "e307", "18446744073709551615", "\"events\":[", "0"];
    let numbers = ["0", "1e-320", "1.7e308", "18446744073709551615", "4294967296", "-1", "\"NaN\"", "[]"];
    for round in 0..rounds {
        let whole = &logs[random.random_range(0..logs.len())];
        let mut text = if round % 2 == 0 { whole.clone() } else { whole.replace('\x1e', "") };
        // Extreme values leave the log well-formed, and so reach the arithmetic.
        for _ in 0..random.random_range(0..4) {
            let old = ["5.0", "47.0", "60.0", "42.0", "41.0", "1000", "8000000.0", "3,"][random.random_range(0..8)];
            let comma = if old.ends_with(',') { "," } else { "" };
            text = text.replace(old, &format!("{}{comma}", numbers[random.random_range(0..numbers.len())]));
        }
        for _ in 0..random.random_range(0..4) {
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

#[test]
fn a_header_is_not_copied_for_each_array_of_events() {
    let text = format!("{{\"traces\":[{}{{}}]}}", "{\"events\":[]},".repeat(50_000));
    let mut bytes = 0;
    records::split(text.as_bytes(), |record| bytes += record.len()).unwrap();
    assert!(bytes < 2 * text.len(), "{bytes}");
}

#[test]
fn a_log_over_the_limit_is_refused_unread() {
    let path = std::env::temp_dir().join(format!("testbed-{}.qlog", std::process::id()));
    File::create(&path).unwrap().set_len(MOST_READ + 1).unwrap();
    let seen = Steady::default().seen();
    let setting = Setting { timing: Steady::default().timing(), stated: QlogUnits::default(), seen: &seen };
    let outcome = read(&path, setting, &mut Vec::new());
    std::fs::remove_file(&path).unwrap();
    assert!(format!("{:#}", outcome.unwrap_err()).contains("over the limit of 8 GiB"));
}

/// A second at 20 Mbit/s, in one packet of 2,500 bytes each millisecond. Each is acknowledged 41 ms later.
struct Steady {
    title: &'static str,
    base_rtt: Duration,
    frame_type: &'static str,
    ack_type: &'static str,
    /// What replaces or adds to each metrics event's fields.
    metrics: Value,
    /// The data of loss events, at 500 ms.
    losses: Vec<Value>,
    /// The packets that the path lost and marked, by 400 ms.
    path_lost: u64,
    path_marked: u64,
    stated: QlogUnits,
}

impl Default for Steady {
    fn default() -> Self {
        Self {
            title: "",
            base_rtt: ms(40),
            frame_type: "stream",
            ack_type: "ack",
            metrics: json!({}),
            losses: Vec::new(),
            path_lost: 0,
            path_marked: 0,
            stated: QlogUnits::default(),
        }
    }
}

impl Steady {
    fn timing(&self) -> Timing {
        let Self { base_rtt, .. } = *self;
        Timing { first_sent: ms(0), base_rtt, way_back: base_rtt / 2, least_rtt: base_rtt, until: ms(2000) }
    }

    fn seen(&self) -> Seen {
        Seen {
            arrived: (0..1000).map(|packet| (ms(packet + 21), (packet + 1) * 2530)).collect(),
            lost: vec![(ms(400), self.path_lost)],
            marked: vec![(ms(400), self.path_marked)],
            missing: self.path_lost,
            mean_delay: ms(21),
        }
    }

    fn log(&self) -> String {
        let mut metrics = json!({
            "smoothed_rtt": 41.0, "min_rtt": 41.0, "congestion_window": 110_000, "bytes_in_flight": 102_500,
        });
        metrics.as_object_mut().unwrap().extend(self.metrics.as_object().unwrap().clone());
        let mut events = Vec::new();
        for time in 0..1041 {
            let mut log = |name: &str, data: Value| events.push(json!({ "time": time, "name": name, "data": data }));
            let header = json!({ "packet_type": "1RTT", "packet_number": time });
            if time < 1000 {
                let frame = json!({ "frame_type": self.frame_type, "stream_id": 0, "offset": time * 2500, "raw": { "length": 2500 } });
                log("quic:packet_sent", json!({ "header": header, "frames": [frame] }));
            }
            if time >= 41 {
                let frame = json!({ "frame_type": self.ack_type, "acked_ranges": [[0, time - 41]], "ecn_ce": 0 });
                log("quic:packet_received", json!({ "header": header, "frames": [frame] }));
                log("quic:recovery_metrics_updated", metrics.clone());
            }
            if time == 500 {
                for data in &self.losses {
                    log("quic:packet_lost", data.clone());
                }
            }
        }
        sequence(json!({ "qlog_version": "0.3", "title": self.title, "trace": {} }), events.into_iter())
    }

    /// The flow's figures at its end, and its warnings.
    fn measure(&self) -> (Measurements, String) {
        let setting = Setting { timing: self.timing(), stated: self.stated, seen: &self.seen() };
        let (timeline, warnings) = read_text(&self.log(), setting).unwrap();
        let mut measured = Measurements::default();
        measured.follow(&timeline, None, ms(2000));
        (measured, warnings.join("\n"))
    }
}

/// Asserts that there is no warning if `words` are empty, and otherwise one with those words.
#[track_caller]
fn assert_warning(warnings: &str, words: &str) {
    assert!(warnings.contains(words) && warnings.lines().count() == usize::from(!words.is_empty()), "{warnings:?}");
}

#[test]
fn a_pacing_rate_s_unit_comes_from_the_recipe_the_dialect_or_the_path() {
    for (title, stated, logged, mbps, words) in [
        ("", None, 20e6, 20.0, ""),
        ("mvfst qlog", None, 20e6, 20.0, ""),
        ("quiche-server qlog", None, 2.5e6, 20.0, ""),
        ("neqo-Server trace", None, 2.5e6, 20.0, ""),
        ("", Some(RateUnit::Bytes), 2.5e6, 20.0, ""),
        ("quiche-server qlog", Some(RateUnit::Bits), 20e6, 20.0, ""),
        ("", None, 2.5e6, 20.0, "qlog_units.pacing_rate = \"bytes/s\""),
        ("", Some(RateUnit::Bits), 2.5e6, 2.5, "delivered 8.10 times what the pacing_rate"),
        ("", Some(RateUnit::Bytes), 20e6, 160.0, "delivered 0.13 times what the pacing_rate"),
    ] {
        let stated = QlogUnits { rtt: None, pacing_rate: stated };
        let flow = Steady { title, stated, metrics: json!({ "pacing_rate": logged }), ..Steady::default() };
        let (measured, warnings) = flow.measure();
        assert_eq!(measured.pacing_rate, Some(mbps * 125e3), "{title} {stated:?}");
        assert_warning(&warnings, words);
    }
}

#[test]
fn an_rtt_is_true_in_any_unit_and_never_below_the_path_s_without_a_warning() {
    for (base_ms, stated, logged, micros, words) in [
        (40, None, 0.041, Some(41_000), "qlog_units.rtt = \"s\""),
        (2, None, 0.041, Some(41_000), "qlog_units.rtt = \"s\""),
        (0, None, 0.041, Some(41_000), "qlog_units.rtt = \"s\""),
        (40, None, 41_000.0, Some(41_000), "qlog_units.rtt = \"us\""),
        (40, Some(RttUnit::Seconds), 0.041, Some(41_000), ""),
        (2, Some(RttUnit::Milliseconds), 0.041, None, "check qlog_units.rtt"),
        (40, None, 39.5, Some(39_500), "no round trip on its path is under 40ms"),
    ] {
        let stated = QlogUnits { rtt: stated, pacing_rate: None };
        let metrics = json!({ "smoothed_rtt": logged, "min_rtt": logged });
        let (measured, warnings) = Steady { base_rtt: ms(base_ms), stated, metrics, ..Steady::default() }.measure();
        assert_eq!(measured.rtt_min, micros.map(Duration::from_micros), "{base_ms} {logged}");
        assert_warning(&warnings, words);
    }
}

#[test]
fn mvfst_s_batches_and_quiche_s_counter_give_every_loss() {
    let losses = vec![json!({ "lost_packets": 20, "largest_lost_packet_num": 90 }), json!({ "lost_packets": 31 })];
    let mvfst = Steady { ack_type: "ack_ecn", losses, path_lost: 51, ..Steady::default() };
    let metrics = json!({ "cf_lost_packets": { "total": 51, "delta": 1 } });
    let quiche = Steady { metrics, path_lost: 51, ..Steady::default() };
    for flow in [mvfst, quiche] {
        let (measured, warnings) = flow.measure();
        assert_eq!((measured.lost_packets, measured.spurious_losses, measured.bytes), (Some(51), None, 2_500_000));
        assert_warning(&warnings, "");
    }
}

#[test]
fn a_figure_that_the_path_contradicts_gets_a_warning() {
    let losses = vec![json!({ "lost_packets": 32 })];
    for (flow, words) in [
        (
            Steady { losses: losses.clone(), path_lost: 51, ..Steady::default() },
            "32 lost packets by its qlog, though the path saw 51",
        ),
        (Steady { losses, ..Steady::default() }, "32 lost packets by its qlog, though the path saw 0"),
        (Steady { path_marked: 40, ..Steady::default() }, "0 CE marks by its qlog, though the path saw 40"),
        (Steady { metrics: json!({ "congestion_window": 44 }), ..Steady::default() }, "what the congestion_window"),
        (Steady { metrics: json!({ "bytes_in_flight": 41 }), ..Steady::default() }, "what the bytes_in_flight"),
    ] {
        assert_warning(&flow.measure().1, words);
    }
    let (_, warnings) = timeline(&version_0_3().replace("1000", "10000").replace("2000,", "20000,")).unwrap();
    assert_warning(&warnings.join("\n"), "delivered bytes by its qlog, though the path saw 3200");
}

#[test]
fn acknowledged_datagrams_are_delivered_bytes() {
    let (measured, warnings) = Steady { frame_type: "datagram", ..Steady::default() }.measure();
    assert_eq!((measured.bytes, warnings.as_str()), (2_500_000, ""));
    // Of four datagrams, the second is never acknowledged.
    let (timeline, _) = timeline(&version_0_3().replace("\"stream\"", "\"datagram\"")).unwrap();
    assert_eq!((timeline.bytes_at(Duration::MAX), timeline.offered), (3000, 3000));
}
