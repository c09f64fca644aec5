//! What must hold of every experiment, tried on random ones in `sim`.

use std::collections::BTreeMap;

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use crate::harness::{Engine, Folder, Lab, Row, assert_in, pairs, pick, random, rounds, rows_where, rows_with, sum};

/// One link or two in a row, with flows over any part in either direction.
fn any_experiment(random: &mut Pcg64Mcg) -> String {
    let nodes = random.random_range(2..=3);
    let mut text =
        format!("duration = '4s'\n{}\n", pick(random, &["", "warmup = '1.25s'", "sample_interval = '70ms'"]));
    for node in 1..nodes {
        let rate = random.random_range(1..12);
        let rtt = random.random_range(2..60);
        text += &format!("[[link]]\nfrom = 'n{}'\nto = 'n{node}'\nrate = '{rate}Mbit'\nrtt = '{rtt}ms'\n", node - 1);
        for keys in [
            &[
                "queue = 'fifo'",
                "queue = 'codel'",
                "queue = 'fq_codel'",
                "queue = 'pie'",
                "queue = 'dualpi2'",
                "queue = 'red'",
            ][..],
            &["buffer = '8p'", "buffer = '60ms'", "buffer = '3bdp'"],
            &[
                "",
                "",
                "loss = '3%'",
                "jitter = '1ms'",
                "jitter = '1ms'; reorder = true",
                "reverse = { rate = '1Mbit', loss = '5%' }",
            ],
            &["", "", "schedule = [{ at = '0.9s', rate = '1500kbit' }, { at = '1.5s', rate = 0 }]; period = '1.7s'"],
        ] {
            text += &(pick(random, keys) + "\n");
        }
    }
    for _ in 0..random.random_range(1..=4) {
        let from = random.random_range(0..nodes);
        let to = (from + random.random_range(1..nodes)) % nodes;
        let traffic = pick(
            random,
            &[
                "cc = 'c4'",
                "cc = 'cubic'",
                "cc = 'bbr'",
                "cc = 'reno'; size = '300kB'",
                "cc = 'cubic'; arrivals = '8/s'; size = '20kB'",
                "transport = 'udp'; rate = '4Mbit'",
                "probe = '20ms'",
            ],
        );
        text += &format!(
            "[[flow]]\nfrom = 'n{from}'\nto = 'n{to}'\n{traffic}\n{}\n",
            pick(random, &["", "", "start = '0.7s'", "stop = '3s'"])
        );
    }
    text
}

/// Runs `count` experiments in one study, as the cases `e0`, `e1` and so on.
fn run_many(lab: &Lab, count: usize, flags: &str, mut experiment: impl FnMut() -> String) -> Folder {
    std::fs::create_dir(lab.path("cases")).unwrap();
    for index in 0..count {
        let text = experiment();
        println!("e{index}:\n{text}");
        lab.write(&format!("cases/e{index}.toml"), text);
    }
    lab.run_named(&format!("cases {flags}"))
}

/// Asserts that in each row, those of `columns` that have a value are in ascending order.
/// Some row must have two such values.
#[track_caller]
fn assert_ordered(rows: &[Row], columns: &[&str]) {
    let mut compared = 0;
    for row in rows {
        let values: Vec<f64> = columns.iter().filter_map(|column| row.text(column).parse().ok()).collect();
        assert!(values.is_sorted(), "{columns:?} are {values:?} in {row:?}");
        if values.len() >= 2 {
            compared += 1;
        }
    }
    assert!(compared > 0, "no row has two of {columns:?}");
}

/// The number of packets in a capture, by the host that sent them.
#[derive(Default)]
struct Captured {
    from_senders: f64,
    from_receivers: f64,
}

fn count_packets(capture: &[u8]) -> Captured {
    let mut reader = pcap_file::pcap::PcapReader::new(capture).unwrap();
    let mut captured = Captured::default();
    while let Some(packet) = reader.next_raw_packet() {
        // A sender's address is odd, and a receiver's even.
        if packet.unwrap().data[15] % 2 == 1 {
            captured.from_senders += 1.0;
        } else {
            captured.from_receivers += 1.0;
        }
    }
    captured
}

fn assert_shares_add_up(flows: &[Row]) {
    let mut totals: BTreeMap<(&str, &str), f64> = BTreeMap::new();
    for flow in flows {
        if !flow.text("share").is_empty() {
            let bottleneck = (flow.text("case"), flow.text("bottleneck"));
            *totals.entry(bottleneck).or_default() += flow.number("share");
        }
    }
    assert!(totals.len() > 30, "{totals:?}");
    for (bottleneck, total) in totals {
        assert!((total - 1.0).abs() < 1e-5, "the shares of {bottleneck:?} add up to {total}");
    }
}

/// Asserts that no sample of one direction of a link passes its capacity, and that they add up to its totals.
fn assert_samples_fit_the_link(samples: &[Row], link: &Row) {
    let mut previous_time = 0.0;
    for sample in samples {
        let interval = sample.number("time_s") - previous_time;
        let capacity = sample.number("capacity_mbps") * 125e3 * interval;
        // A packet counts when its last bit leaves.
        sample.assert("sent_bytes", ..capacity + 1501.0);
        previous_time = sample.number("time_s");
    }
    assert_eq!(sum(samples, "sent_bytes"), link.number("sent_bytes"));
    assert_eq!(sum(samples, "drops"), link.number("drops"));
}

/// The most packets that one direction of a link can hold at the trial's end: what waits in its queue and what it
/// sent in the last two samples, if all of that were packets of the smallest size.
fn most_packets_in_flight(samples: &[Row]) -> f64 {
    let waiting = samples.last().unwrap().number("backlog_bytes");
    let last_two = &samples[samples.len().saturating_sub(2)..];
    1.0 + (waiting + sum(last_two, "sent_bytes")) / 44.0
}

/// Asserts that each packet sent in a case arrived, was dropped, or can still be on a link.
fn assert_no_packet_goes_astray(out: &Folder, case: &str) {
    let links = rows_with(&out.table("links"), "case", case);
    let samples = out.table(&format!("samples/{case}/1/links"));
    let mut room = 0.0;
    for link in &links {
        let both_directions = rows_with(&samples, "link", link.text("link"));
        let own = rows_with(&both_directions, "direction", link.text("direction"));
        assert_samples_fit_the_link(&own, link);
        room += most_packets_in_flight(&own);
    }
    let at_senders = count_packets(&out.bytes(&format!("samples/{case}/1/senders.pcap")));
    let at_receivers = count_packets(&out.bytes(&format!("samples/{case}/1/receivers.pcap")));
    let sent = at_senders.from_senders + at_receivers.from_receivers;
    let arrived = at_receivers.from_senders + at_senders.from_receivers;
    let dropped = sum(&links, "drops") + sum(&links, "random_losses");
    assert_in(&format!("what is in flight in {case}"), sent - arrived - dropped, 0.0..=room);
}

#[test]
fn percentiles_are_ordered_shares_add_up_rates_fit_and_no_packet_goes_astray() {
    let lab = Lab::new(Engine::Sim);
    let mut random = random();
    let out = run_many(&lab, 40, "--pcap", || any_experiment(&mut random));
    let flows = out.table("flows");
    assert_ordered(&flows, &["rtt_min_ms", "rtt_p50_ms", "rtt_p95_ms", "rtt_max_ms"]);
    assert_ordered(&flows, &["rtt_min_ms", "rtt_mean_ms", "rtt_max_ms"]);
    assert_ordered(&flows, &["delay_p50_ms", "delay_p95_ms"]);
    assert_ordered(&flows, &["fct_p50_ms", "fct_p95_ms"]);
    assert_ordered(&flows, &["spurious_losses", "lost_packets"]);
    assert_ordered(&out.table("links"), &["queue_p50_ms", "queue_p95_ms", "queue_max_ms"]);
    assert_shares_add_up(&flows);
    for trial in out.table("trials") {
        assert_no_packet_goes_astray(&out, trial.text("case"));
    }
}

/// Like [`any_experiment`], but with every workload, controller and queue of `sim`, and with more of a link's keys.
fn any_mixture(random: &mut Pcg64Mcg) -> String {
    let mut text = any_experiment(random);
    if random.random_bool(0.2) {
        let access = pick(random, &["queue = { kind = 'policer', burst = '30kB' }", "burst = '30kB'"]);
        let impairment =
            pick(random, &["duplicate = '2%'", "aggregation = '6ms'", "bleach = true", "drop = [1, 2, 9]"]);
        text += &format!("[[link]]\nfrom = 'edge'\nto = 'n0'\nrate = '3Mbit'\nrtt = '4ms'\n{access}\n{impairment}\n");
    }
    for _ in 0..random.random_range(1..=3) {
        let near = if text.contains("'edge'") { "edge" } else { "n0" };
        let (from, to) = if random.random_bool(0.5) { (near, "n1") } else { ("n1", near) };
        let cc = pick(
            random,
            &["c4", "c4'; variant = 'picoquic", "cubic", "reno", "bbr", "bbr1", "prague", "cubic'; stack = 'noq"],
        );
        let workload = pick(
            random,
            &[
                "",
                "count = 3",
                "size = '100kB'",
                "media = true",
                "call = true",
                "call = true; on = '700ms'; off = '300ms'",
                "rate = '1Mbit'",
                "on = '300ms'; off = '500ms'",
                "receive_window = '20kB'",
                "streaming = { segment = '500ms', ladder = ['200kbit', '1Mbit'], buffer = '2s' }",
                "requests = { size = ['1kB', '50kB'], think = '50ms' }",
                "arrivals = '5/s'; size = { distribution = 'pareto', mean = '20kB' }",
            ],
        );
        let cc = if workload.starts_with("call") { pick(random, &[&cc, "gcc", "scream"]) } else { cc };
        let times = pick(random, &["", "", "start = '1.1s'", "stop = '2.5s'", "extra_rtt = '30ms'"]);
        text += &format!("[[flow]]\nfrom = '{from}'\nto = '{to}'\ncc = '{cc}'\n{workload}\n{times}\n");
    }
    text
}

#[test]
fn any_mixture_finishes_and_the_flows_drops_add_up_to_those_of_the_links() {
    let lab = Lab::new(Engine::Sim);
    let mut random = random();
    let count = rounds(30);
    let out = run_many(&lab, count, "", || any_mixture(&mut random));
    let trials = out.table("trials");
    assert_eq!(trials.len(), count);
    let all_flows = out.table("flows");
    let all_links = out.table("links");
    for trial in trials {
        let case = trial.text("case");
        let flows = rows_with(&all_flows, "case", case);
        let links = rows_with(&all_links, "case", case);
        let of_flows = sum(&flows, "dropped_packets") + sum(&flows, "dropped_acks");
        assert_eq!(of_flows, sum(&links, "drops") + sum(&links, "random_losses"), "{case}");
        for flow in flows.iter().filter(|flow| flow.text("transport") == "udp") {
            flow.assert("lost_packets", ..=flow.number("dropped_packets") + flow.number("dropped_acks"));
        }
    }
}

#[test]
fn once_the_network_has_drained_every_packet_was_delivered_or_dropped() {
    let lab = Lab::new(Engine::Sim);
    let mut random = random();
    let out = run_many(&lab, 15, "", || {
        let text = any_experiment(&mut random).replace("'4s'", "'60s'");
        let links = text.split("[[flow]]").next().unwrap();
        // 300 datagrams each way.
        let flow = |from, to| {
            format!("[[flow]]\nfrom = '{from}'\nto = '{to}'\ntransport = 'udp'\nrate = '8Mbit'\nsize = '441600B'\n")
        };
        format!("{links}{}{}", flow("n0", "n1"), flow("n1", "n0"))
    });
    let first_links = rows_with(&out.table("links"), "link", "n0-n1");
    for (flow, link) in pairs(out.table("flows"), first_links) {
        let delivered = flow.number("bytes") / 1472.0;
        assert_eq!(delivered + link.number("drops") + link.number("random_losses"), 300.0, "{flow:?}");
    }
}

#[test]
fn no_statistic_of_a_steady_experiment_drifts_with_its_duration() {
    let lab = Lab::new(Engine::Sim);
    let mut random = random();
    let out = run_many(&lab, 6, "", || {
        let rate = random.random_range(4..9);
        let rtt = random.random_range(10..40);
        // Fair queueing keeps the flows from drifting among themselves.
        let flows = pick(
            &mut random,
            &["cc = 'reno'; count = 2", "transport = 'udp'; rate = '1Mbit'; count = 3", "cc = 'cubic'; count = 3"],
        );
        format!(
            "warmup = '5s'\n[bottleneck]\nrate = '{rate}Mbit'\nrtt = '{rtt}ms'\nqueue = 'fq_codel'\n[[flow]]\n{flows}\n\
             [[flow]]\nprobe = '10ms'\n[[flow]]\nfrom = 'right'\ncc = 'cubic'\narrivals = '15/s'\nsize = '1kB'\n\
             [sweep]\nduration = ['30s', '120s']"
        )
    });
    let steady = "goodput_mbps share rtt_p50_ms rtt_p95_ms rtt_mean_ms delay_p50_ms delay_p95_ms fct_p50_ms fct_p95_ms \
                  utilization queue_p50_ms queue_p95_ms jain convergence_s";
    let summary = out.table("summary");
    let key = |row: &Row| ["flow", "direction", "metric"].map(|column| row.text(column).to_owned());
    let of_30_seconds = rows_with(&summary, "duration", "30s");
    let shorts = rows_where(&of_30_seconds, |row| steady.split(' ').any(|metric| metric == row.text("metric")));
    assert!(shorts.len() > 200, "{}", shorts.len());
    for short in &shorts {
        let longer = short.text("case").replace("30s", "120s");
        let long = summary.iter().find(|row| row.text("case") == longer && key(row) == key(short)).unwrap();
        // The count of short downloads in 25 s varies by 5%, and a queue moves in steps of up to 3 ms.
        let expected = short.number("mean");
        let mut slack = 0.15 * expected;
        if short.text("metric").ends_with("_ms") {
            slack += 3.0;
        }
        long.assert("mean", expected - slack..=expected + slack);
    }
}
