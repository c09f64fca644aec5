//! QUIC controllers: their options, their samples and qlogs, and Prague.

use serde_json::Value;

use crate::harness::{Engine, Folder, KERNEL, Lab, assert_in, dumbbell, guest_tests, mean, non_empty, rows_with, sum};

const PRAGUE: &str = "name = 'p'; cc = 'prague'; transport = 'quic'";

#[test]
fn options_are_checked_by_the_controller_at_their_line() {
    let lab = Lab::new(Engine::Sim);
    for (keys, cause) in [
        ("options = { gian = 0.5 }", "line 9: prague has no option \"gian\"; did you mean \"gain\"?"),
        ("options = { gain = 2 }", "line 9: gain: 2 is outside the limits of 0.001 to 1"),
        ("options = { rtt_virt_min = 25 }", "line 9: rtt_virt_min: "),
        ("options = 'fast'", "line 9: options: must be a table"),
        ("increase = 'rate-limited'", "line 9: increase: applies to reno, cubic and c4, but not to prague"),
        (
            "[[flow]]; cc = 'c4'; options = { fast_start = true }",
            "line 11: c4 has no option \"fast_start\"; did you mean",
        ),
        ("[[flow]]; cc = 'c4'; options = { faster_start = 2 }", "line 11: faster_start: "),
        (
            "[[flow]]; cc = 'bbr'; transport = 'quic'; options = { gain = 1 }",
            "line 12: bbr has no option \"gain\"; it takes none",
        ),
        ("[[flow]]; cc = 'cubic'; options = { gain = 1 }", "line 11: options: does not apply to kernel TCP"),
        ("[[flow]]; cc = 'prage'; transport = 'quic'", "did you mean \"prague\"?"),
    ] {
        lab.write("test.toml", dumbbell(1.0, "rate = '9Mbit'; rtt = '9ms'", &[&format!("{PRAGUE}; {keys}")]));
        lab.call("check test.toml").expect(2, cause);
    }
}

#[test]
fn prague_without_a_transport_is_still_the_kernels() {
    let lab = Lab::new(Engine::Sim);
    lab.write("test.toml", dumbbell(1.0, "rate = '9Mbit'; rtt = '9ms'", &["cc = 'prague'"]));
    lab.call("check test.toml").expect(0, "prague over kernel TCP");
}

#[test]
fn prague_alone_fills_an_l4s_link_without_loss_or_queue() {
    let sweep = "[sweep]\n'bottleneck.rate' = ['12Mbit', '50Mbit']\n'bottleneck.rtt' = ['10ms', '50ms']";
    let link = "rate = '12Mbit'; rtt = '10ms'; queue = 'dualpi2'";
    let lab = Lab::new(Engine::Sim);
    let out = lab.run(&format!("warmup = '15s'\n{}{sweep}", dumbbell(25.0, link, &[PRAGUE])), "");
    assert_eq!(out.forward_links().len(), 4);
    for link in out.forward_links() {
        let two_packets = if link.text("bottleneck.rate") == "12Mbit" { 2.0 } else { 1.0 };
        link.assert("utilization", 0.9..1.001).assert("queue_mean_ms", ..two_packets).assert("drops", 0.0..=0.0);
        link.assert("classic_packets", 0.0..=0.0);
    }
}

/// With n marks in a round trip, each reduction takes n / 2 packets. The next comes a round trip and
/// one wait for a mark later, which adds 1 + 1 / n. So n is about 2.7, at any rate.
#[test]
fn prague_is_scalable() {
    let marks_per_round_trip = |rate: &str| {
        let lab = Lab::new(Engine::Sim);
        let link = format!("rate = '{rate}'; rtt = '30ms'; queue = {{ kind = 'dualpi2', ramp = '8ms' }}");
        let out = lab.run(&dumbbell(25.0, &link, &[PRAGUE]), "");
        let marks_per_second = sum(&out.samples("test", "links", "forward", 10.0), "marks") / 15.0;
        marks_per_second * 0.032
    };
    let slow = marks_per_round_trip("20Mbit");
    let fast = marks_per_round_trip("80Mbit");
    assert_in("the marks in a round trip", slow, 2.0..3.5);
    assert_in("the factor in marks at four times the rate", fast / slow, 0.8..1.2);
}

/// RFC 9331, section 4.3, item 2.
#[test]
fn prague_answers_loss_as_reno_does() {
    let lab = Lab::new(Engine::Sim);
    let link = "rate = '10Mbit'; rtt = '30ms'; loss = '0.1%'";
    let flows = [PRAGUE, "name = 'r'; cc = 'reno'"];
    let out = lab.run(&dumbbell(60.0, link, &flows), "--repeat 4");
    let prague = rows_with(&out.table("flows"), "flow", "p");
    assert_in("Prague's share", mean(&prague, "share"), 0.4..0.6);
}

#[test]
fn a_swept_option_reaches_the_controller_and_its_values_reach_the_samples() {
    let lab = Lab::new(Engine::Sim);
    let flow = format!("{PRAGUE}; options = {{ rtt_virt_after = 0 }}");
    let sweep = "[sweep]\n'flow.p.options.rtt_virt_min' = ['30ms', '70ms']";
    let out = lab.run(&(dumbbell(1.0, "rate = '9Mbit'; rtt = '9ms'; queue = 'dualpi2'", &[&flow]) + sweep), "");
    for rtt_virt in [30.0, 70.0] {
        let samples = out.samples(&format!("test_{rtt_virt}ms"), "controller", "p", 0.5);
        let values = rows_with(&samples, "name", "rtt_virt_ms");
        assert_eq!(mean(&values, "value"), rtt_virt);
        assert_eq!(values[0].text("state"), "congestion_avoidance");
        assert!(out.text(&format!("test_{rtt_virt}ms/controller.svg")).contains("alpha"));
    }
}

#[test]
fn ce_marks_is_the_queues_count_though_acks_are_lost() {
    for cc in ["c4", "prague", "cubic"] {
        let lab = Lab::new(Engine::Sim);
        // The flow falls silent, so that the ACK of its last mark has time to come back.
        let flow = format!("name = 'a'; cc = '{cc}'; ecn = true; on = '4s'; off = '10s'");
        let link = "rate = '50Mbit'; rtt = '20ms'; queue = 'dualpi2'; reverse = { loss = '20%' }";
        let out = lab.run(&dumbbell(6.0, link, &[&flow]), "");
        out.link().assert("marks", 2.0..);
        assert_eq!(out.flow("a").number("ce_marks"), out.link().number("marks"), "{cc}");
    }
}

/// The records of the flow `q`'s qlog in one trial. The first is the header.
fn qlog_records(out: &Folder, trial: u32) -> Vec<Value> {
    let text = out.text(&format!("samples/test/{trial}/1-q.sqlog"));
    let records = text.split('\u{1e}').skip(1);
    non_empty("qlog records", records.map(|record| serde_json::from_str(record).unwrap()))
}

/// The data of the events of one name. There must be some.
#[track_caller]
fn data_of<'a>(events: &'a [Value], name: &str) -> Vec<&'a Value> {
    let named = events.iter().filter(|event| event["name"] == name);
    non_empty(&format!("{name} events"), named.map(|event| &event["data"]))
}

/// The stream frames in the packet that an event sent. Any other event has none.
fn sent_stream_frames(event: &Value) -> Vec<&Value> {
    if event["name"] != "transport:packet_sent" {
        return Vec::new();
    }
    let frames = event["data"]["frames"].as_array().unwrap();
    frames.iter().filter(|frame| frame["frame_type"] == "stream").collect()
}

#[test]
fn a_qlog_has_the_header_that_qvis_wants_and_agrees_with_the_tables() {
    for (cc, state) in [("c4", "cruising"), ("prague", "recovery"), ("cubic", "congestion_avoidance")] {
        let lab = Lab::new(Engine::Sim);
        let flow = format!("name = 'q'; cc = '{cc}'; size = '1MB'");
        let out = lab.run(&dumbbell(9.0, "rate = '10Mbit'; rtt = '20ms'; buffer = '10p'", &[&flow]), "--qlog");
        let records = qlog_records(&out, 1);
        let (header, events) = records.split_first().unwrap();
        assert_eq!(header["qlog_version"], "0.3");
        assert_eq!(header["qlog_format"], "JSON-SEQ");
        assert!(header["trace"].is_object());
        assert!(events.is_sorted_by_key(|event| event["time"].as_f64().unwrap()));

        let losses = data_of(events, "recovery:packet_lost");
        assert_eq!(losses.len() as f64, out.flow("q").number("lost_packets"));

        let frames = events.iter().flat_map(sent_stream_frames);
        let ends = frames.map(|frame| frame["offset"].as_u64().unwrap() + frame["length"].as_u64().unwrap());
        assert_eq!(ends.max(), Some(1_000_000));

        let changes = data_of(events, "recovery:congestion_state_updated");
        assert!(changes.iter().any(|change| change["new"] == state), "{cc}");

        let updates = data_of(events, "recovery:metrics_updated");
        let last_pacing_rate = updates.iter().rev().find_map(|update| update["pacing_rate"].as_f64());
        if cc == "cubic" {
            assert_eq!(last_pacing_rate, None);
        } else {
            assert_in("the pacing rate", last_pacing_rate.unwrap(), 3e6..30e6);
        }
    }
}

#[test]
fn a_lossy_handshake_leaves_nothing_in_flight() {
    let lab = Lab::new(Engine::Sim);
    let link = "rate = '10Mbit'; rtt = '40ms'; loss = '20%'; reverse = { loss = '20%' }";
    let out = lab.run(&dumbbell(20.0, link, &["name = 'q'; cc = 'prague'; size = '50kB'"]), "--qlog --repeat 30");
    let mut flights = Vec::new();
    for trial in 1..=30 {
        let records = qlog_records(&out, trial);
        let mut from_first_data = records.iter().skip_while(|record| sent_stream_frames(record).is_empty());
        // A trial whose handshake never ended has sent no data.
        if let Some(flight) = from_first_data.find_map(|record| record["data"]["bytes_in_flight"].as_u64()) {
            flights.push((trial, flight));
        }
    }
    for (trial, flight) in non_empty("trials that sent data", flights) {
        assert!(flight <= 14_720, "{flight} in trial {trial}");
    }
}

guest_tests!(
    fn prague_and_kernel_cubic_share_a_real_dualpi2() {
        let lab = Lab::new(KERNEL);
        let link = "rate = '50Mbit'; rtt = '20ms'; queue = 'dualpi2'";
        let out = lab.run(&format!("warmup = '10s'\n{}", dumbbell(25.0, link, &[PRAGUE, "cc = 'cubic'"])), "");
        out.flow("p").assert("share", 0.25..0.75).assert("lost_packets", 0.0..=0.0);
        out.link().assert("l4s_queue_p95_ms", ..2.0).assert("classic_queue_p50_ms", 10.0..20.0);
    }
);
