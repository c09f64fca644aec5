//! Topologies, workloads, sweeps, and splitting a study up.

use std::fs;
use std::time::{Duration, Instant};

use crate::harness::{
    Engine, Folder, KERNEL, Lab, Row, USERSPACE, assert_in, dumbbell, greatest, guest_tests, least, mean, median,
    non_empty, numbers, rows_where, rows_with, run_on, sum, texts,
};

const TABLES: [&str; 5] = ["flows.csv", "links.csv", "trials.csv", "summary.csv", "expectations.csv"];

run_on! {
    a_parking_lot_gives_max_min_shares_under_fq_codel: sim guest;
    flows_run_both_ways_over_ipv6_with_their_own_rtts_and_a_large_mtu: guest;
    short_flows_arrive_at_their_rate_and_take_their_round_trips: sim guest;
    iperf3s_own_count_agrees_with_the_one_on_the_path: guest;
    captures_hold_every_packet_at_its_own_size: sim guest;
    a_hundred_flows_share_one_trial: guest;
}

/// An experiment of four cases, with four trials of each.
pub fn sweep() -> String {
    let link = "rate = '5Mbit'; rtt = '20ms'; loss = '0.5%'";
    let experiment = dumbbell(2.0, link, &["name = 'a'; cc = 'c4'", "name = 'b'; cc = 'bbr'"]);
    let expect = "[[expect]]\nmetric = 'jain'\nabove = 0.5\n";
    let sweep = "[sweep]\n'bottleneck.rate' = ['2Mbit', '5Mbit']\nflow.b.cc = ['cubic', 'bbr']";
    experiment.replace("[bottleneck]", "repeat = 4\n[bottleneck]") + expect + sweep
}

#[track_caller]
pub fn assert_same_tables(one: &Folder, other: &Folder) {
    for table in TABLES {
        assert!(one.bytes(table) == other.bytes(table), "{table} differs");
    }
}

fn a_parking_lot_gives_max_min_shares_under_fq_codel(engine: Engine) {
    let tolerance = if engine == Engine::Sim { 0.03 } else { 0.15 };
    let lab = Lab::new(engine);
    let out = lab.run_named("parking-lot --set duration=6s");
    out.trial().assert("jain", 1.0 - tolerance..);
    for (flow, mbps) in [("long", 4.0), ("cross1", 6.0), ("cross2-1", 4.0), ("cross2-2", 4.0), ("cross3", 16.0)] {
        let goodput = mean(&out.samples("parking-lot", "flows", flow, 1.0), "goodput_mbps");
        assert_in(flow, goodput / (mbps * 0.962), 1.0 - tolerance..1.0 + tolerance);
    }
}

fn flows_run_both_ways_over_ipv6_with_their_own_rtts_and_a_large_mtu(engine: Engine) {
    let lab = Lab::new(engine);
    let flows = [
        "name = 'down'; cc = 'cubic'; extra_rtt = '40ms'; stop = '1s'",
        "name = 'up'; cc = 'c4'; from = 'right'",
        "name = 'ping'; probe = '20ms'",
    ];
    let link = "rate = '50Mbit'; rtt = '10ms'; buffer = '20p'";
    let out = lab.run(&dumbbell(2.0, link, &flows), "--set ipv6=true --set mtu=9000");
    out.flow("down").assert("rtt_min_ms", 50.0..60.0).assert("end_s", 1.0..1.1).assert("bytes", 1e6..);
    out.flow("up").assert("rtt_min_ms", 10.0..20.0).assert("bytes", 3e6..);
    // Twenty packets of 9,000 bytes take 28.8 ms.
    out.table("links")[1].assert("queue_max_ms", 15.0..29.0);
    out.flow("ping").assert("rtt_min_ms", 10.0..15.0);
    assert_eq!(out.flow("ping").text("share"), "");
}

fn short_flows_arrive_at_their_rate_and_take_their_round_trips(engine: Engine) {
    let lab = Lab::new(engine);
    let keys = "name = 'a'; cc = 'cubic'; arrivals = '50/s'; size = ['2kB', '8kB']";
    let out = lab.run(&dumbbell(4.0, "rate = '100Mbit'; rtt = '40ms'", &[keys]), "");
    let flow = out.flow("a");
    flow.assert("transfers", 150.0..250.0);
    let transfers = out.samples("test", "transfers", "a", 0.0);
    let finished = rows_where(&transfers, |row| !row.text("fct_ms").is_empty());
    assert_eq!(finished.len() as f64, flow.number("transfers"));
    assert_in("mean size", mean(&finished, "bytes"), 4200.0..5800.0);
    // One round trip to connect, and one to ask and be answered. CUBIC sends its first window at once.
    flow.assert("fct_p50_ms", 80.0..82.0);
    assert_in("quickest", least(&finished, "fct_ms"), 80.0..81.0);
}

fn assert_a_trace_delivers_its_bytes(engine: Engine) {
    let lab = Lab::new(engine);
    // 400 opportunities in each second, bunched ever more loosely.
    let slots: String = (1..=400).map(|step| format!("{}\n", (step * step / 160).max(1))).collect();
    lab.write("cell.down", slots);
    let link = "trace = 'cell.down'; rtt = '20ms'; buffer = '1MB'";
    let out = lab.run(&dumbbell(3.9999, link, &["transport = 'udp'; rate = '30Mbit'; start = '0s'"]), "");
    let later = out.samples("test", "links", "forward", 1.0);
    assert_in("bytes", sum(&later, "sent_bytes"), 1.782e6..1.818e6);
}

#[test]
fn a_link_replaying_a_trace_delivers_its_bytes_in_sim() {
    assert_a_trace_delivers_its_bytes(Engine::Sim);
}

guest_tests!(
    fn a_link_replaying_a_trace_delivers_its_bytes_in_the_guest() {
        assert_a_trace_delivers_its_bytes(USERSPACE);
    }
);

fn iperf3s_own_count_agrees_with_the_one_on_the_path(engine: Engine) {
    let lab = Lab::new(engine);
    let out =
        lab.run_named("iperf3 --set 'flow.iperf3.sender=[\"iperf3\", \"-c\", \"{peer}\", \"-t\", \"4\", \"-J\"]'");
    let theirs = out.json("samples/iperf3/1/1-iperf3.sender.stdout");
    assert_eq!(theirs["end"]["sender_tcp_congestion"], "cubic");
    let bytes = theirs["end"]["sum_received"]["bytes"].as_f64().unwrap();
    out.flow("iperf3").assert("bytes", bytes..bytes * 1.05).assert("completion_s", 4.0..5.0);
}

/// Runs a sender that fails and one that is missing, each beside a receiver that would sleep for a minute.
/// Returns the rows of the two trials.
fn run_failing_commands(engine: Engine) -> Vec<Row> {
    let lab = Lab::new(engine);
    let link = "[bottleneck]\nrate = '1Mbit'\nrtt = '20ms'";
    let mut trials = Vec::new();
    for (out, sender, cause) in [
        ("failed", "'sh', '-c', 'echo to {peer} >&2; exit 7'", "exit status: 7"),
        ("missing", "'no-such-program'", "could not be started"),
    ] {
        let flow = format!("[[flow]]\nname = 'x'\nsender = [{sender}]\nreceiver = ['sleep', '60']");
        lab.write("test.toml", format!("{link}\n{flow}"));
        let output = lab.call(&format!("run test.toml {} --out {out}", engine.flags()));
        output.expect(1, cause).expect(1, "FAILED");
        trials.push(Folder(lab.path(out)).trial());
    }
    assert_eq!(Folder(lab.path("failed")).text("samples/test/1/1-x.sender.stderr"), "to 198.18.0.2\n");
    trials
}

#[test]
fn a_command_that_fails_or_is_missing_fails_its_trial_and_its_output_is_kept() {
    let trials = run_failing_commands(Engine::Live);
    assert_eq!(texts(&trials, "passed"), ["false"; 2]);
}

guest_tests!(
    fn a_command_that_fails_or_is_missing_ends_its_trial_at_once() {
        let trials = run_failing_commands(KERNEL);
        assert_in("the longer trial", greatest(&trials, "duration_s"), ..5.0);
    }
);

fn run_with_captures(lab: &Lab) -> Folder {
    let flows = ["name = 'a'; cc = 'cubic'; size = '1MB'", "name = 'q'; cc = 'c4'; size = '50kB'"];
    lab.run(&dumbbell(3.0, "rate = '200Mbit'; rtt = '4ms'; buffer = '1MB'", &flows), "--pcap --qlog")
}

/// The bytes from senders in the receivers' capture. Asserts that each packet there has the size in its IP header.
fn captured_bytes_from_senders(out: &Folder) -> f64 {
    let capture = out.bytes("samples/test/1/receivers.pcap");
    let mut reader = pcap_file::pcap::PcapReader::new(&capture[..]).unwrap();
    let mut bytes = 0;
    while let Some(packet) = reader.next_raw_packet() {
        let packet = packet.unwrap();
        let ip_length = u16::from_be_bytes([packet.data[2], packet.data[3]]);
        assert_eq!(packet.orig_len, u32::from(ip_length));
        assert!(packet.orig_len <= 1500);
        // Senders have odd addresses.
        if packet.data[15] % 2 == 1 {
            bytes += packet.orig_len;
        }
    }
    f64::from(bytes)
}

fn assert_the_qlog_is_well_formed(out: &Folder) {
    let qlog = out.text("samples/test/1/2-q.sqlog");
    for record in non_empty("qlog records", qlog.split('\u{1e}').skip(1)) {
        assert!(serde_json::from_str::<serde_json::Value>(record).is_ok(), "{record}");
    }
    assert!(qlog.contains("packet_sent"));
    assert!(qlog.contains("congestion_window"));
    assert!(!qlog.contains("1000000000000"));
}

fn captures_hold_every_packet_at_its_own_size(engine: Engine) {
    let lab = Lab::new(engine);
    let out = run_with_captures(&lab);
    let arrived = captured_bytes_from_senders(&out);
    out.link().assert("sent_bytes", arrived..arrived + 3000.0);
    assert_the_qlog_is_well_formed(&out);
}

#[test]
fn a_live_trial_s_capture_and_qlog_are_well_formed() {
    let lab = Lab::new(Engine::Live);
    let out = run_with_captures(&lab);
    assert!(captured_bytes_from_senders(&out) > 0.0);
    assert_the_qlog_is_well_formed(&out);
}

#[test]
fn a_sweep_has_its_columns_its_statistics_and_its_plots() {
    let lab = Lab::new(Engine::Sim);
    let out = lab.run(&sweep(), "");
    let case = rows_with(&out.table("flows"), "case", "test_5Mbit_cubic");
    let rows = rows_with(&case, "flow", "b");
    assert_eq!(texts(&rows, "bottleneck.rate"), ["5Mbit"; 4]);
    assert_eq!(texts(&rows, "flow.b.cc"), ["cubic"; 4]);
    assert_eq!(texts(&rows, "cc"), ["cubic"; 4]);

    let average = mean(&rows, "goodput_mbps");
    let squared_deviations: f64 = rows.iter().map(|row| (row.number("goodput_mbps") - average).powi(2)).sum();
    let variance = squared_deviations / 3.0;
    // Student's t for three degrees of freedom.
    let margin = 3.182_446 * (variance / 4.0).sqrt();
    let summaries = rows_with(&out.table("summary"), "case", "test_5Mbit_cubic");
    let goodputs = rows_with(&summaries, "metric", "goodput_mbps");
    let summary = &rows_with(&goodputs, "flow", "b")[0];
    summary
        .assert("mean", average - 1e-5..average + 1e-5)
        .assert("ci95_high", average + margin - 1e-4..average + margin + 1e-4);
    for file in [
        "sweep-goodput.png",
        "heatmap-jain.svg",
        "test_2Mbit_bbr/rtt-distribution.png",
        "test_2Mbit_bbr/throughput-delay.png",
        "report.html",
    ] {
        assert!(out.bytes(file).len() > 1000);
    }
    let json: serde_json::Value = serde_json::from_str(&lab.call("report out0 --json").stdout).unwrap();
    assert_eq!(json["passed"], true);
    assert_eq!(json["trials"], 16);
    assert_eq!(json["cases"][3]["swept"]["flow.b.cc"], "bbr");
}

#[test]
fn harm_is_what_a_flow_loses_against_running_alone() {
    let flows = ["name = 'a'; transport = 'udp'; rate = '8Mbit'", "name = 'b'; transport = 'udp'; rate = '4Mbit'"];
    let lab = Lab::new(Engine::Sim);
    let out = lab.run(&dumbbell(20.0, "rate = '10Mbit'; rtt = '2ms'; queue = 'fq_codel'", &flows), "--set harm=true");
    // Fair queueing leaves the slower flow its 4, and the faster 6 of its 8.
    let harms = numbers(&rows_with(&out.table("summary"), "metric", "harm"), "mean");
    assert!((harms[0] - 0.25).abs() < 0.005, "{harms:?}");
    assert!(harms[1].abs() < 0.005, "{harms:?}");
}

#[test]
fn compare_marks_a_real_change_and_not_noise() {
    let lab = Lab::new(Engine::Sim);
    let experiment = dumbbell(3.0, "rate = '5Mbit'; rtt = '20ms'; loss = '1%'", &["name = 'a'; cc = 'bbr'"]);
    for flags in ["", "--seed 50", "--set bottleneck.rate=8Mbit"] {
        lab.run(&experiment, &format!("--repeat 6 {flags}"));
    }
    let marked = |other: &str| {
        let output = lab.call(&format!("compare out0 {other}"));
        output.expect(0, "beyond noise");
        output.stdout.lines().any(|line| line.contains("goodput_mbps") && line.contains('*'))
    };
    assert!(!marked("out1"));
    assert!(marked("out2"));
}

#[test]
fn shards_merge_to_the_whole_and_a_missing_doubled_or_foreign_one_is_noticed() {
    let lab = Lab::new(Engine::Sim);
    let whole = lab.run(&sweep(), "");
    for flags in ["--shard 1/3", "--shard 2/3", "--shard 3/3", "--shard 3/3 --seed 2", "--shard 1/2"] {
        lab.run(&sweep(), flags);
    }
    lab.call("merge out1 out3 --out merged").expect(2, "missing: 2/3");
    lab.call("merge out1 out2 out3 out2 --out merged").expect(2, "2/3 is doubled");
    lab.call("merge out1 out2 out4 --out merged").expect(2, "out4 is foreign");
    lab.call("merge out1 out5 --out merged").expect(2, "out5 is foreign");
    lab.call("merge out3 out1 out2 --out merged").expect(0, "16 trials");
    assert_same_tables(&Folder(lab.path("merged")), &whole);
    fs::remove_dir_all(lab.path("out1/samples/test_2Mbit_cubic/1")).unwrap();
    lab.call("merge out1 out2 out3 --out other").expect(2, "missing 1 of its trials");
}

#[test]
fn resume_runs_only_what_is_missing_and_refuses_a_changed_experiment() {
    let lab = Lab::new(Engine::Sim);
    let whole = lab.run(&sweep(), "");
    let out = lab.run(&sweep(), "");
    fs::remove_dir_all(out.0.join("samples/test_5Mbit_bbr/3")).unwrap();
    lab.call("run test.toml --engine sim --out out1 --resume --set bottleneck.rtt=21ms").expect(2, "has changed");
    lab.call("run test.toml --engine sim --out out1 --resume").expect(0, "1 of 16 trials are still to run");
    assert_same_tables(&out, &whole);
}

fn a_hundred_flows_share_one_trial(engine: Engine) {
    let lab = Lab::new(engine);
    let link = "rate = '50Mbit'; rtt = '40ms'; queue = 'fq_codel'";
    let flows = ["name = 'a'; cc = 'cubic'; count = 50", "name = 'b'; cc = 'c4'; count = 50"];
    let out = lab.run(&dumbbell(3.0, link, &flows), "");
    let flows = out.table("flows");
    assert_eq!(flows.len(), 100);
    // A TCP flow whose window is two packets can spend seconds in timeouts.
    assert!(least(&flows, "bytes") > 0.0);
    assert_in("median", median(&flows, "bytes"), 100e3..200e3);
    assert_in("total", sum(&flows, "goodput_mbps"), 30.0..48.3);
    let last_samples = rows_with(&out.table("samples/test/1/flows"), "time_s", "3");
    assert_eq!(last_samples.len(), 100);
}

#[test]
#[ignore = "needs a Slurm cluster: make test-slurm"]
fn slurm_gives_the_same_tables_as_one_run() {
    let lab = Lab::new(Engine::Sim);
    let whole = lab.run(&sweep(), "");
    let folder = "it's $(touch gotcha)";
    let out = "by %a; slurm";
    fs::create_dir(lab.path(folder)).unwrap();
    lab.write(&format!("{folder}/test.toml"), sweep());
    lab.call(&format!("submit \"{folder}\" --engine sim --shards 3 --out '{out}'")).expect(0, "3 shards");
    let began = Instant::now();
    while !lab.path(out).join("report.html").exists() {
        assert!(
            began.elapsed() < Duration::from_secs(180),
            "{:?}",
            fs::read_to_string(lab.path(&format!("{out}-shards/merge.log")))
        );
        std::thread::sleep(Duration::from_millis(200));
    }
    assert_same_tables(&Folder(lab.path(out)), &whole);
    assert!(!lab.path("gotcha").exists());
}
