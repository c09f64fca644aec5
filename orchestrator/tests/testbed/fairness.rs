//! Periods, groups, shares of links, and trials that have not settled.

use std::collections::HashMap;

use pcap_file::pcap::PcapReader;

use crate::harness::{Engine, Folder, Lab, Row, assert_in, dumbbell, numbers, pairs, rows_with, run_on, sum, texts};

run_on! {
    a_brief_flow_does_not_hide_the_unfairness_of_two_long_ones: sim guest;
    periods_and_groups_match_arithmetic: sim guest;
    periods_groups_and_percentiles_match_a_capture: sim guest;
    each_link_of_a_parking_lot_has_its_own_shares: sim guest;
}

const PATH: &str = "rate = '10Mbit'; rtt = '40ms'";

fn jain(values: &[f64]) -> f64 {
    values.iter().sum::<f64>().powi(2) / (values.len() as f64 * values.iter().map(|value| value * value).sum::<f64>())
}

#[track_caller]
fn assert_near(row: &Row, column: &str, expected: f64, margin: f64) {
    row.assert(column, expected - margin..=expected + margin);
}

fn a_brief_flow_does_not_hide_the_unfairness_of_two_long_ones(engine: Engine) {
    let lab = Lab::new(engine);
    let flows = ["name = 'a'; cc = 'cubic'", "name = 'b'; cc = 'bbr'", "name = 'brief'; cc = 'cubic'; size = '500kB'"];
    let out = lab.run(&dumbbell(40.0, &format!("{PATH}; buffer = '4bdp'"), &flows), "");
    let goodputs = ["a", "b"].map(|flow| out.flow(flow).number("goodput_mbps"));
    assert_near(&out.trial(), "jain", jain(&goodputs), 0.03);
    let window =
        format!("share covers only 0.0 to {:.1} s, under half of the life of a, b", out.flow("brief").number("end_s"));
    assert!(out.page().contains(&window));
    lab.call("report out0").expect(0, &window);
}

fn periods_and_groups_match_arithmetic(engine: Engine) {
    let lab = Lab::new(engine);
    // Both queues are always full, and fq_codel serves them in turn. So a pair gets as much as the lone flow each.
    let flows = [
        "name = 'one'; transport = 'udp'; rate = '12Mbit'",
        "name = 'pair'; transport = 'udp'; rate = '12Mbit'; count = 2; start = ['4s', '8s']; stop = '16s'",
    ];
    let link = "rate = '12Mbit'; rtt = '10ms'; queue = 'fq_codel'; buffer = '30p'";
    let out = lab.run(&dumbbell(20.0, link, &flows), "");
    let of_one = rows_with(&out.table("periods"), "flow", "one");
    for (row, (start, share)) in pairs(&of_one, [(0.0, 1.0), (4.0, 0.5), (8.0, 1.0 / 3.0), (16.0, 1.0)]) {
        assert_near(row, "start_s", start, 0.003);
        assert_near(row, "fair_share", share, 1e-6);
        assert_near(row, "share", share, 0.01);
        assert_near(row, "goodput_mbps", share * 12.0 * 1472.0 / 1500.0, 0.15);
        assert_eq!(row.text("jain").is_empty(), share == 1.0);
    }
    let pair = &rows_with(&out.table("groups"), "group", "pair")[0];
    let members = rows_with(&out.table("flows"), "group", "pair");
    for column in ["bytes", "lost_packets", "dropped_packets", "share"] {
        assert_near(pair, column, sum(&members, column), 2e-6);
    }
    // The pair has half of the link for 4 s and two thirds for 8 s. It sends for 12 s and 8 s at the link's rate.
    let link_seconds = 2.0 + 16.0 / 3.0;
    assert_near(pair, "goodput_mbps", link_seconds / 12.0 * 12.0 * 1472.0 / 1500.0, 0.1);
    assert_near(pair, "loss_share", 1.0 - link_seconds / 20.0, 0.01);
    assert_near(&out.table("shares")[0], "link_share", 1.0 - link_seconds / 20.0, 0.01);
}

#[test]
fn the_index_of_a_trial_weighs_each_period_by_its_length() {
    let lab = Lab::new(Engine::Sim);
    let flows = ["cc = 'cubic'", "cc = 'cubic'; receive_window = '10kB'; stop = '10s'", "cc = 'cubic'; start = '12s'"];
    let out = lab.run(&dumbbell(42.0, PATH, &flows), "");
    let periods = rows_with(&out.table("periods"), "flow", "flow1");
    assert_eq!(periods[1].text("jain"), "");
    periods[0].assert("jain", ..0.75);
    assert_near(&out.trial(), "jain", 0.25 * periods[0].number("jain") + 0.75 * periods[2].number("jain"), 1e-3);
    lab.call("report out0")
        .expect(0, "there are no shares of bottleneck forward: its flows were never all active at once");
}

/// A datagram of a capture.
struct Seen {
    time_s: f64,
    /// The receiver's address, and the start of the payload, which has the datagram's number.
    identity: Vec<u8>,
}

fn datagrams(out: &Folder, file: &str) -> Vec<Seen> {
    let bytes = out.bytes(&format!("samples/test/1/{file}"));
    let mut reader = PcapReader::new(&bytes[..]).unwrap();
    let mut all = Vec::new();
    while let Some(packet) = reader.next_raw_packet() {
        let packet = packet.unwrap();
        if packet.orig_len == 1500 {
            let identity = [&packet.data[16..20], &packet.data[28..44]].concat();
            all.push(Seen { time_s: f64::from(packet.ts_sec) + f64::from(packet.ts_frac) * 1e-9, identity });
        }
    }
    all
}

fn percentile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((share * sorted.len() as f64).ceil() as usize).max(1) - 1]
}

fn assert_delays(row: &Row, delays: &[f64]) {
    for (column, share) in [("delay_p50_ms", 0.5), ("delay_p95_ms", 0.95), ("delay_p99_ms", 0.99)] {
        assert_near(row, column, percentile(delays, share), 0.002 * percentile(delays, share));
    }
    assert_near(row, "delay_variation_ms", percentile(delays, 0.99) - percentile(delays, 0.0), 0.3);
}

fn periods_groups_and_percentiles_match_a_capture(engine: Engine) {
    let lab = Lab::new(engine);
    let flows = [
        "name = 'one'; transport = 'udp'; rate = '5Mbit'; stop = '9s'",
        "name = 'pair'; transport = 'udp'; rate = '2.6Mbit'; count = 2; start = ['2s', '4s']; stop = '9s'",
    ];
    let out = lab.run(&dumbbell(10.0, &format!("{PATH}; loss = '1%'; buffer = '4bdp'"), &flows), "--pcap");
    let sent = datagrams(&out, "senders.pcap");
    let arrived = datagrams(&out, "receivers.pcap");
    let sent_at: HashMap<&[u8], f64> = sent.iter().map(|seen| (&seen.identity[..], seen.time_s)).collect();
    let mut addresses: Vec<&[u8]> = Vec::new();
    for seen in &sent {
        if !addresses.contains(&&seen.identity[..4]) {
            addresses.push(&seen.identity[..4]);
        }
    }
    let mut of_pair = Vec::new();
    for (row, address) in pairs(out.table("flows"), addresses) {
        let own: Vec<&Seen> = arrived.iter().filter(|seen| seen.identity.starts_with(address)).collect();
        let delays: Vec<f64> = own.iter().map(|seen| (seen.time_s - sent_at[&seen.identity[..]]) * 1e3).collect();
        assert_delays(&row, &delays);
        let count_sent = sent.iter().filter(|seen| seen.identity.starts_with(address)).count() as f64;
        // Of the packets that left after the last one to arrive, only the links know which they have dropped.
        let last_sent = sent_at[&own[own.len() - 1].identity[..]];
        let settled = sent.iter().filter(|seen| seen.identity.starts_with(address) && seen.time_s <= last_sent).count();
        assert_near(&row, "loss_share", (settled - own.len()) as f64 / count_sent, 0.002);
        for period in rows_with(&out.table("periods"), "flow", row.text("flow")) {
            let time = period.number("start_s")..period.number("end_s");
            let count = own.iter().filter(|seen| time.contains(&seen.time_s)).count() as f64;
            let of_all = arrived.iter().filter(|seen| time.contains(&seen.time_s)).count() as f64;
            assert_near(&period, "share", count / of_all, 0.002);
            assert_near(&period, "goodput_mbps", count * 1472.0 * 8e-6 / (time.end - time.start), 0.02);
        }
        if row.text("group") == "pair" {
            of_pair.extend(delays);
        }
    }
    assert_delays(&out.table("groups")[1], &of_pair);
}

fn each_link_of_a_parking_lot_has_its_own_shares(engine: Engine) {
    let lab = Lab::new(engine);
    let out = lab.run_named("parking-lot");
    for (row, share) in pairs(rows_with(&out.table("shares"), "flow", "long"), [0.4, 1.0 / 3.0, 0.2]) {
        assert_near(&row, "fair_link_share", share, 1e-6);
        assert_near(&row, "link_share", share, 0.05);
    }
    lab.call("report out0").expect(0, "share of link");
}

#[test]
fn a_group_is_in_summaries_expectations_and_the_console_and_keys_step_together() {
    let lab = Lab::new(Engine::Sim);
    let flows = ["name = 'a'; cc = 'cubic'", "name = 'b'; cc = 'cubic'; count = 9"];
    let expectation = "[[expect]]\ngroup = 'b'\nmetric = 'goodput_mbps'\nabove = 0.8\n";
    let sweep = "[sweep]\n'flow.a.count, flow.b.count' = [[1, 9], [5, 5], [9, 1]]";
    let link = "rate = '20Mbit'; rtt = '20ms'; queue = 'fq_codel'";
    let text =
        format!("metrics = ['group.b.share', 'flow.b.share']\n{}{expectation}{sweep}", dumbbell(10.0, link, &flows));
    let out = lab.run(&text, "");
    let totals = rows_with(&rows_with(&out.table("summary"), "group", "b"), "metric", "share");
    for (total, expected) in pairs(numbers(&totals, "mean"), [0.9, 0.5, 0.1]) {
        assert_in("share", total, expected - 0.02..expected + 0.02);
    }
    assert_eq!(texts(&out.table("expectations"), "subject"), ["group b"; 3]);
    let console = lab.call("report out0");
    console.expect(0, "b (all 9)").expect(0, "b share (total)").expect(0, "b share (mean per flow)");
    assert!(!console.text.contains("b-7"));
    let plot = out.text("sweep-share.svg");
    assert!(plot.contains("b (total)") && plot.contains("b (mean per flow)"));
    assert!(!out.0.join("heatmap-share.svg").exists());
}

#[test]
fn a_slow_drift_gets_a_warning_and_a_sawtooth_does_not() {
    let lab = Lab::new(Engine::Sim);
    let deep = dumbbell(40.0, &format!("{PATH}; buffer = '64bdp'"), &["cc = 'bbr1'", "cc = 'cubic'"]);
    assert_eq!(texts(&lab.run(&deep, "--repeat 3").table("trials"), "unsettled"), ["true"; 3]);
    lab.call("report out0").expect(0, "A longer duration may give another answer");
    for cc in ["cubic", "reno"] {
        let sawtooth = dumbbell(40.0, PATH, &[&format!("cc = '{cc}'")]);
        let out = lab.run(&sawtooth, r#"--set 'sweep.bottleneck.buffer=["0.5bdp", "1bdp", "2bdp", "4bdp"]'"#);
        assert_eq!(texts(&out.table("trials"), "unsettled"), ["false"; 4]);
    }
    let late = dumbbell(40.0, PATH, &["cc = 'cubic'", "cc = 'cubic'; start = '30s'"]);
    assert_eq!(lab.run(&late, "").trial().text("unsettled"), "");
}

#[test]
fn a_link_that_follows_a_time_series_is_not_steady() {
    let lab = Lab::new(Engine::Sim);
    for (column, before, after, others) in [
        ("rate_mbps", "10", "2", "rtt = '40ms'"),
        ("rtt_ms", "40", "200", "rate = '10Mbit'"),
        ("loss", "0", "0.02", PATH),
    ] {
        lab.write("steps.csv", format!("time_s,{column}\n0,{before}\n20,{after}\n"));
        let out = lab.run(&dumbbell(30.0, &format!("{others}; trace = 'steps.csv'"), &["cc = 'cubic'"]), "");
        assert_eq!(out.trial().text("unsettled"), "", "{column}");
    }
}
