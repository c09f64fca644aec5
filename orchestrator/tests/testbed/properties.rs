//! What must hold of every experiment, tried on random ones in `sim`.

use std::collections::BTreeMap;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::harness::{Folder, Lab, On, Row, assert_in, sum};

/// `TESTBED_SEED` is the seed, so that other experiments can be tried.
fn random() -> Pcg64Mcg {
    Pcg64Mcg::seed_from_u64(std::env::var("TESTBED_SEED").map_or(1, |seed| seed.parse().unwrap()))
}

fn pick(random: &mut Pcg64Mcg, choices: &[&str]) -> String {
    choices.choose(random).unwrap().replace("; ", "\n")
}

/// One link or two in a row, with flows over any part in either direction.
fn any_experiment(random: &mut Pcg64Mcg) -> String {
    let nodes = random.random_range(2..=3);
    let mut text =
        format!("duration = '4s'\n{}\n", pick(random, &["", "warmup = '1.25s'", "sample_interval = '70ms'"]));
    for node in 1..nodes {
        let (rate, rtt) = (random.random_range(1..12), random.random_range(2..60));
        text += &format!("[[link]]\nfrom = 'n{}'\nto = 'n{node}'\nrate = '{rate}Mbit'\nrtt = '{rtt}ms'\n", node - 1);
        for keys in [
            &["queue = 'fifo'", "queue = 'codel'", "queue = 'fq_codel'", "queue = 'pie'", "queue = 'dualpi2'"][..],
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

/// Runs so many experiments at once, as cases `e0` and on.
fn run_many(lab: &Lab, count: usize, flags: &str, mut experiment: impl FnMut() -> String) -> Folder {
    std::fs::create_dir(lab.path("cases")).unwrap();
    for index in 0..count {
        let text = experiment();
        println!("e{index}:\n{text}");
        lab.write(&format!("cases/e{index}.toml"), text);
    }
    lab.run_named(&format!("cases {flags}"))
}

#[track_caller]
fn assert_ordered(row: &Row, columns: &[&str]) {
    let values: Vec<f64> = columns.iter().filter_map(|column| row.text(column).parse().ok()).collect();
    assert!(values.is_sorted(), "{columns:?} are {values:?} in {row:?}");
}

/// The packets in a capture that senders sent, and those that receivers sent.
fn packets_by_source(capture: &[u8]) -> [f64; 2] {
    let (mut reader, mut counts) = (pcap_file::pcap::PcapReader::new(capture).unwrap(), [0.0; 2]);
    while let Some(packet) = reader.next_raw_packet() {
        // A sender's address is odd, and a receiver's even.
        counts[usize::from(packet.unwrap().data[15] % 2 == 0)] += 1.0;
    }
    counts
}

#[test]
fn percentiles_are_ordered_shares_add_up_rates_fit_and_no_packet_goes_astray() {
    let (lab, mut random) = (Lab::new(On::Sim), random());
    let out = run_many(&lab, 40, "--pcap", || any_experiment(&mut random));
    let mut shares: BTreeMap<(String, String), f64> = BTreeMap::new();
    for flow in out.table("flows") {
        assert_ordered(&flow, &["rtt_min_ms", "rtt_p50_ms", "rtt_p95_ms", "rtt_max_ms"]);
        assert_ordered(&flow, &["rtt_min_ms", "rtt_mean_ms", "rtt_max_ms"]);
        assert_ordered(&flow, &["delay_p50_ms", "delay_p95_ms"]);
        assert_ordered(&flow, &["fct_p50_ms", "fct_p95_ms"]);
        assert_ordered(&flow, &["spurious_losses", "lost_packets"]);
        if !flow.text("share").is_empty() {
            *shares.entry((flow.text("case").to_owned(), flow.text("bottleneck").to_owned())).or_default() +=
                flow.get("share");
        }
    }
    assert!(shares.len() > 30 && shares.values().all(|total| (total - 1.0).abs() < 1e-5), "{shares:?}");

    for trial in out.table("trials") {
        let case = trial.text("case");
        let links: Vec<Row> = out.table("links").into_iter().filter(|link| link.text("case") == case).collect();
        let (samples, mut room) = (out.table(&format!("samples/{case}/1/links")), 0.0);
        for link in &links {
            assert_ordered(link, &["queue_p50_ms", "queue_p95_ms", "queue_max_ms"]);
            let own: Vec<Row> = samples
                .iter()
                .filter(|row| ["link", "direction"].iter().all(|key| row.text(key) == link.text(key)))
                .cloned()
                .collect();
            let mut before = 0.0;
            for sample in &own {
                // A packet counts when its last bit leaves.
                let capacity = sample.get("capacity_mbps") * 125e3 * (sample.get("time_s") - before);
                sample.assert("sent_bytes", ..capacity + 1501.0);
                before = sample.get("time_s");
            }
            assert_eq!((sum(&own, "sent_bytes"), sum(&own, "drops")), (link.get("sent_bytes"), link.get("drops")));
            // What waits at the end and what the last two samples sent, were it all the smallest packets.
            room += 1.0
                + (own[own.len() - 1].get("backlog_bytes") + sum(&own[own.len().saturating_sub(2)..], "sent_bytes"))
                    / 44.0;
        }
        let [[sent_forward, arrived_back], [arrived_forward, sent_back]] = ["senders", "receivers"]
            .map(|side| packets_by_source(&out.bytes(&format!("samples/{case}/1/{side}.pcap"))));
        let gone = arrived_forward + arrived_back + sum(&links, "drops") + sum(&links, "random_losses");
        assert_in(&format!("what is in flight in {case}"), sent_forward + sent_back - gone, 0.0..=room);
    }
}

#[test]
fn once_the_network_has_drained_every_packet_was_delivered_or_dropped() {
    let (lab, mut random) = (Lab::new(On::Sim), random());
    let out = run_many(&lab, 15, "", || {
        let text = any_experiment(&mut random).replace("'4s'", "'60s'");
        let links = text.split("[[flow]]").next().unwrap();
        // 300 datagrams each way.
        let flow = |from, to| {
            format!("[[flow]]\nfrom = '{from}'\nto = '{to}'\ntransport = 'udp'\nrate = '8Mbit'\nsize = '441600B'\n")
        };
        format!("{links}{}{}", flow("n0", "n1"), flow("n1", "n0"))
    });
    for (flow, link) in
        out.table("flows").iter().zip(out.table("links").iter().filter(|link| link.text("link") == "n0-n1"))
    {
        assert_eq!(flow.get("bytes") / 1472.0 + link.get("drops") + link.get("random_losses"), 300.0, "{flow:?}");
    }
}

#[test]
fn no_statistic_of_a_steady_experiment_drifts_with_its_duration() {
    let (lab, mut random) = (Lab::new(On::Sim), random());
    let out = run_many(&lab, 6, "", || {
        let (rate, rtt) = (random.random_range(4..9), random.random_range(10..40));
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
    let mut compared = 0;
    for short in summary
        .iter()
        .filter(|row| row.text("duration") == "30s" && steady.split(' ').any(|metric| metric == row.text("metric")))
    {
        let longer = short.text("case").replace("30s", "120s");
        let long = summary.iter().find(|row| row.text("case") == longer && key(row) == key(short)).unwrap();
        // The count of short downloads in 25 s varies by 5%, and a queue moves in steps of up to 3 ms.
        let slack = 0.15 * short.get("mean") + if short.text("metric").ends_with("_ms") { 3.0 } else { 0.0 };
        long.assert("mean", short.get("mean") - slack..=short.get("mean") + slack);
        compared += 1;
    }
    assert!(compared > 200, "{compared}");
}
