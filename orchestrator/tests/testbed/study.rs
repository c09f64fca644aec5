//! Topologies, workloads, sweeps, and splitting a study up.

use std::fs;
use std::time::{Duration, Instant};

use crate::harness::{Folder, Lab, On, assert_in, dumbbell, mean, read_csv, skip, sum};

const TABLES: [&str; 5] = ["flows.csv", "links.csv", "trials.csv", "summary.csv", "expectations.csv"];

pub fn sweep() -> String {
    dumbbell(2.0, "rate = '5Mbit'; rtt = '20ms'; loss = '0.5%'", &["name = 'a'; cc = 'c4'", "name = 'b'; cc = 'bbr'"])
        .replace("[bottleneck]", "repeat = 4\n[bottleneck]")
        + "[[expect]]\nmetric = 'jain'\nabove = 0.5\n[sweep]\n'bottleneck.rate' = ['2Mbit', '5Mbit']\nflow.b.cc = ['cubic', 'bbr']"
}

#[track_caller]
pub fn assert_same_tables(one: &Folder, other: &Folder) {
    for table in TABLES {
        assert!(one.bytes(table) == other.bytes(table), "{table} differs");
    }
}

#[test]
fn a_parking_lot_gives_max_min_shares_under_fq_codel() {
    for (on, tolerance) in [(On::Sim, 0.03), (On::Live, 0.15)] {
        let lab = Lab::new(on);
        let out = lab.run_named("parking-lot --set duration=6s");
        out.trial().assert("jain", 1.0 - tolerance..);
        for (flow, mbps) in [("long", 4.0), ("cross1", 6.0), ("cross2-1", 4.0), ("cross2-2", 4.0), ("cross3", 16.0)] {
            assert_in(
                flow,
                mean(&out.samples("parking-lot", "flows", flow, 1.0), "goodput_mbps") / (mbps * 0.962),
                1.0 - tolerance..1.0 + tolerance,
            );
        }
    }
}

#[test]
fn flows_run_both_ways_over_ipv6_with_their_own_rtts_and_a_large_mtu() {
    let lab = Lab::new(On::Live);
    let flows = [
        "name = 'down'; cc = 'cubic'; extra_rtt = '40ms'; stop = '1s'",
        "name = 'up'; cc = 'c4'; from = 'right'",
        "name = 'ping'; probe = '20ms'",
    ];
    let out = lab
        .run(&dumbbell(2.0, "rate = '50Mbit'; rtt = '10ms'; buffer = '20p'", &flows), "--set ipv6=true --set mtu=9000");
    out.flow("down").assert("rtt_min_ms", 50.0..60.0).assert("end_s", 1.0..1.1).assert("bytes", 1e6..);
    out.flow("up").assert("rtt_min_ms", 10.0..20.0).assert("bytes", 3e6..);
    // Twenty packets of 9,000 bytes take 28.8 ms.
    out.table("links")[1].assert("queue_max_ms", 15.0..29.0);
    assert_eq!(out.flow("ping").assert("rtt_min_ms", 10.0..15.0).text("share"), "");
}

#[test]
fn short_flows_arrive_at_their_rate_and_take_their_round_trips() {
    for on in [On::Sim, On::Live] {
        let lab = Lab::new(on);
        let out = lab.run(
            &dumbbell(
                4.0,
                "rate = '100Mbit'; rtt = '40ms'",
                &["name = 'a'; cc = 'cubic'; arrivals = '50/s'; size = ['2kB', '8kB']"],
            ),
            "",
        );
        // One round trip to connect, and one to ask and be answered. CUBIC sends its first window at once.
        let (median, quickest_time) = if on == On::Sim { (80.0..82.0, 80.0..81.0) } else { (80.0..110.0, 80.0..90.0) };
        let count = out.flow("a").assert("transfers", 150.0..250.0).assert("fct_p50_ms", median).get("transfers");
        let finished: Vec<_> = out
            .samples("test", "transfers", "a", 0.0)
            .into_iter()
            .filter(|row| !row.text("fct_ms").is_empty())
            .collect();
        assert_eq!(finished.len() as f64, count);
        let quickest = finished.iter().map(|row| row.get("fct_ms")).fold(f64::MAX, f64::min);
        assert_in("quickest", quickest, quickest_time);
        assert_in("mean size", mean(&finished, "bytes"), 4200.0..5800.0);
    }
}

#[test]
fn a_link_replaying_a_trace_delivers_its_bytes() {
    for on in [On::Sim, On::Live] {
        let lab = Lab::new(on);
        // 400 opportunities in each second, bunched ever more loosely.
        lab.write("cell.down", (1..=400).map(|step| format!("{}\n", (step * step / 160).max(1))).collect::<String>());
        let out = lab.run(
            &dumbbell(
                3.9999,
                "trace = 'cell.down'; rtt = '20ms'; buffer = '1MB'",
                &["transport = 'udp'; rate = '30Mbit'; start = '0s'"],
            ),
            "",
        );
        let later = out.samples("test", "links", "forward", 1.0);
        assert_in("bytes", sum(&later, "sent_bytes"), 1.782e6..1.818e6);
    }
}

#[test]
fn iperf3s_own_count_agrees_with_the_one_on_the_path() {
    if std::process::Command::new("iperf3").arg("--version").output().is_err() {
        return skip("all of it, since iperf3 is not installed");
    }
    let lab = Lab::new(On::Live);
    let out =
        lab.run_named("iperf3 --set 'flow.iperf3.sender=[\"iperf3\", \"-c\", \"{peer}\", \"-t\", \"4\", \"-J\"]'");
    let theirs: serde_json::Value =
        serde_json::from_slice(&out.bytes("samples/iperf3/1/1-iperf3.sender.stdout")).unwrap();
    assert_eq!(theirs["end"]["sender_tcp_congestion"], "cubic");
    let bytes = theirs["end"]["sum_received"]["bytes"].as_f64().unwrap();
    out.flow("iperf3").assert("bytes", bytes..bytes * 1.05).assert("completion_s", 4.0..5.0);
}

#[test]
fn a_command_that_fails_or_is_missing_fails_its_trial_and_its_output_is_kept() {
    let lab = Lab::new(On::Live);
    for (out, sender, cause) in [
        ("a", "'sh', '-c', 'echo to {peer} >&2; exit 7'", "exit status: 7"),
        ("b", "'no-such-program'", "could not be started"),
    ] {
        lab.write("test.toml", format!("[bottleneck]\nrate = '1Mbit'\nrtt = '20ms'\n[[flow]]\nname = 'x'\nsender = [{sender}]\nreceiver = ['sleep', '60']"));
        lab.call(&format!("run test.toml --out {out}")).expect(1, cause).expect(1, "FAILED");
        assert_eq!(Folder(lab.path(out)).trial().assert("duration_s", ..5.0).text("passed"), "false");
    }
    assert_eq!(Folder(lab.path("a")).bytes("samples/test/1/1-x.sender.stderr"), b"to 198.18.0.2\n");
}

#[test]
fn captures_hold_every_packet_at_its_own_size() {
    for on in [On::Sim, On::Live] {
        let lab = Lab::new(on);
        let out = lab.run(
            &dumbbell(
                3.0,
                "rate = '200Mbit'; rtt = '4ms'; buffer = '1MB'",
                &["name = 'a'; cc = 'cubic'; size = '1MB'", "name = 'q'; cc = 'c4'; size = '50kB'"],
            ),
            "--pcap --qlog",
        );
        let capture = out.bytes("samples/test/1/receivers.pcap");
        let (mut reader, mut arrived) = (pcap_file::pcap::PcapReader::new(&capture[..]).unwrap(), 0);
        while let Some(packet) = reader.next_raw_packet() {
            let packet = packet.unwrap();
            assert!(
                packet.orig_len <= 1500
                    && packet.orig_len == u32::from(u16::from_be_bytes([packet.data[2], packet.data[3]]))
            );
            // Senders have odd addresses.
            arrived += packet.orig_len * u32::from(packet.data[15] % 2);
        }
        out.link().assert("sent_bytes", f64::from(arrived)..f64::from(arrived) + 3000.0);
        let qlog = String::from_utf8(out.bytes("samples/test/1/2-q.sqlog")).unwrap();
        assert!(qlog.split('\u{1e}').skip(1).all(|record| serde_json::from_str::<serde_json::Value>(record).is_ok()));
        assert!(qlog.contains("packet_sent") && qlog.contains("congestion_window") && !qlog.contains("1000000000000"));
    }
}

#[test]
fn a_sweep_has_its_columns_its_statistics_and_its_plots() {
    let lab = Lab::new(On::Sim);
    let out = lab.run(&sweep(), "");
    let rows: Vec<_> = out
        .table("flows")
        .into_iter()
        .filter(|row| row.text("case") == "test_5Mbit_cubic" && row.text("flow") == "b")
        .collect();
    assert!(
        rows.len() == 4
            && rows.iter().all(|row| row.text("bottleneck.rate") == "5Mbit"
                && row.text("flow.b.cc") == "cubic"
                && row.text("cc") == "cubic")
    );
    let average = mean(&rows, "goodput_mbps");
    // Student's t for three degrees of freedom.
    let margin = 3.182_446
        * (rows.iter().map(|row| (row.get("goodput_mbps") - average).powi(2)).sum::<f64>() / 3.0 / 4.0).sqrt();
    let summary = out
        .table("summary")
        .into_iter()
        .find(|row| {
            [row.text("case"), row.text("flow"), row.text("metric")] == ["test_5Mbit_cubic", "b", "goodput_mbps"]
        })
        .unwrap();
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
    assert_eq!(
        (&json["passed"], &json["trials"], &json["cases"][3]["swept"]["flow.b.cc"]),
        (&true.into(), &16.into(), &"bbr".into())
    );
}

#[test]
fn harm_is_what_a_flow_loses_against_running_alone() {
    let flows = ["name = 'a'; transport = 'udp'; rate = '8Mbit'", "name = 'b'; transport = 'udp'; rate = '4Mbit'"];
    let lab = Lab::new(On::Sim);
    let summary = lab
        .run(&dumbbell(20.0, "rate = '10Mbit'; rtt = '2ms'; queue = 'fq_codel'", &flows), "--set harm=true")
        .table("summary");
    // Fair queueing leaves the slower flow its 4, and the faster 6 of its 8.
    let harms: Vec<f64> =
        summary.iter().filter(|row| row.text("metric") == "harm").map(|row| row.get("mean")).collect();
    assert!((harms[0] - 0.25).abs() < 0.005 && harms[1].abs() < 0.005, "{harms:?}");
}

#[test]
fn compare_marks_a_real_change_and_not_noise() {
    let lab = Lab::new(On::Sim);
    let experiment = dumbbell(3.0, "rate = '5Mbit'; rtt = '20ms'; loss = '1%'", &["name = 'a'; cc = 'bbr'"]);
    for flags in ["", "--seed 50", "--set bottleneck.rate=8Mbit"] {
        lab.run(&experiment, &format!("--repeat 6 {flags}"));
    }
    let marked = |other: &str| {
        lab.call(&format!("compare out0 {other}"))
            .expect(0, "beyond noise")
            .stdout
            .lines()
            .any(|line| line.contains("goodput_mbps") && line.contains('*'))
    };
    assert_eq!((marked("out1"), marked("out2")), (false, true));
}

#[test]
fn shards_merge_to_the_whole_and_a_missing_doubled_or_foreign_one_is_noticed() {
    let lab = Lab::new(On::Sim);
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
    let lab = Lab::new(On::Sim);
    let (whole, out) = (lab.run(&sweep(), ""), lab.run(&sweep(), ""));
    fs::remove_dir_all(out.0.join("samples/test_5Mbit_bbr/3")).unwrap();
    lab.call("run test.toml --engine sim --out out1 --resume --set bottleneck.rtt=21ms").expect(2, "has changed");
    lab.call("run test.toml --engine sim --out out1 --resume").expect(0, "1 of 16 trials are still to run");
    assert_same_tables(&out, &whole);
}

#[test]
fn a_hundred_flows_share_one_live_trial() {
    let lab = Lab::new(On::Live);
    let out = lab.run(
        &dumbbell(
            3.0,
            "rate = '50Mbit'; rtt = '40ms'; queue = 'fq_codel'",
            &["name = 'a'; cc = 'cubic'; count = 50", "name = 'b'; cc = 'c4'; count = 50"],
        ),
        "",
    );
    let flows = out.table("flows");
    // A TCP flow whose window is two packets can spend seconds in timeouts.
    assert!(flows.len() == 100 && flows.iter().all(|flow| flow.get("bytes") > 0.0));
    assert_in("median", crate::harness::median(&flows, "bytes"), 100e3..200e3);
    assert_in("total", sum(&flows, "goodput_mbps"), 30.0..48.3);
    assert_eq!(
        read_csv(&out.0.join("samples/test/1/flows.csv")).iter().filter(|row| row.text("time_s") == "3").count(),
        100
    );
}

#[test]
#[ignore = "needs a Slurm cluster: make test-slurm"]
fn slurm_gives_the_same_tables_as_one_run() {
    let lab = Lab::new(On::Sim);
    let whole = lab.run(&sweep(), "");
    let (folder, out) = ("it's $(touch gotcha)", "by %a; slurm");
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
