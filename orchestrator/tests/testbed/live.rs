//! Whole trials through real namespaces: live for what they write, and in a guest for figures that depend on timing.

use std::fs;

use crate::harness::{Engine, Folder, Lab, assert_in, dumbbell, host_network, mean, numbers, run_on, sum, texts};

run_on! {
    the_competition_keeps_to_its_path_s_rate_and_rtt: guest;
    the_competition_uses_half_of_its_link_within_two_seconds: guest;
    one_cubic_flow_gets_the_rate_less_headers: guest;
    the_reverse_direction_has_its_own_rate_and_no_loss: guest;
    a_trial_ends_when_its_flows_have_finished: guest;
}

#[test]
fn the_competition_gives_its_tables_and_plots_and_leaves_the_host_alone() {
    let lab = Lab::new(Engine::Live);
    let before = host_network();
    let output = lab.call("run competition.toml --set duration=4s");
    output.expect(0, "built-in").expect(0, "Jain's index").expect(0, "Results are in results/competition-");
    assert_eq!(host_network(), before);

    let entry = fs::read_dir(lab.path("results")).unwrap().next().unwrap();
    let out = Folder(entry.unwrap().path());
    let flows = out.table("flows");
    assert_eq!(texts(&flows, "case"), ["competition"; 3]);
    assert_eq!(texts(&flows, "trial"), ["1"; 3]);
    assert_eq!(texts(&flows, "transport"), ["quic", "tcp", "tcp"]);
    assert_eq!(texts(&flows, "cc"), ["c4", "cubic", "bbr"]);
    assert_eq!(texts(&flows, "completion_s"), [""; 3]);
    for flow in &flows {
        flow.assert("bytes", 1.0..);
    }
    for plot in ["throughput", "rtt", "fairness", "queue"] {
        assert!(out.bytes(&format!("{plot}.png")).starts_with(b"\x89PNG"));
    }

    // A report needs the folder alone, and says the same again.
    let tables = ["flows.csv", "links.csv", "trials.csv", "rtt.png"];
    let first = tables.map(|name| out.bytes(name));
    for name in tables {
        fs::remove_file(out.0.join(name)).unwrap();
    }
    lab.call(&format!("report {}", out.0.display())).expect(0, "Jain's index");
    assert_eq!(tables.map(|name| out.bytes(name)), first);
}

fn the_competition_keeps_to_its_path_s_rate_and_rtt(engine: Engine) {
    let lab = Lab::new(engine);
    let out = lab.run_named("competition --set duration=4s");
    let flows = out.table("flows");
    assert_in("total goodput", sum(&flows, "goodput_mbps"), 12.0..19.31);
    assert_in("total share", sum(&flows, "share"), 0.9999..1.0001);
    for flow in &flows {
        flow.assert("rtt_min_ms", 80.0..90.0).assert("rtt_p50_ms", 80.0..220.0);
    }
    let sum_of_squares: f64 = flows.iter().map(|flow| flow.number("share").powi(2)).sum();
    let jain = 1.0 / (3.0 * sum_of_squares);
    out.trial().assert("jain", jain - 1e-4..jain + 1e-4);
    out.link().assert("utilization", 0.6..=1.0).assert("queue_max_ms", 40.0..81.0);
    for sample in out.samples("competition", "flows", "c4", 1.0) {
        assert_ne!(sample.text("state"), "");
        assert!(sample.number("nominal_rate_mbps") > 0.0, "{sample:?}");
        sample.assert("nominal_max_rtt_ms", 80.0..);
    }
}

fn the_competition_uses_half_of_its_link_within_two_seconds(engine: Engine) {
    let lab = Lab::new(engine);
    let out = lab.run_named("competition --set duration=2s");
    out.link().assert("utilization", 0.5..=1.0);
}

fn one_cubic_flow_gets_the_rate_less_headers(engine: Engine) {
    let lab = Lab::new(engine);
    let link = "rate = '20Mbit'; rtt = '20ms'; buffer = '100ms'";
    let out = lab.run(&dumbbell(4.0, link, &["name = 'a'; cc = 'cubic'"]), "");
    assert_in("goodput", mean(&out.samples("test", "flows", "a", 1.0), "goodput_mbps"), 17.0..20.5);
}

fn the_reverse_direction_has_its_own_rate_and_no_loss(engine: Engine) {
    let lab = Lab::new(engine);
    let link = "rate = '20Mbit'; rtt = '20ms'; loss = '1%'; reverse = { rate = '100kbit', buffer = '10p' }";
    let out = lab.run(&dumbbell(2.0, link, &["cc = 'bbr'"]), "");
    let links = out.table("links");
    links[0].assert("random_losses", 1.0..);
    links[1].assert("random_losses", ..=0.0).assert("sent_bytes", 5000.0..25_100.0);
}

fn a_trial_ends_when_its_flows_have_finished(engine: Engine) {
    let lab = Lab::new(engine);
    let link = "rate = '20Mbit'; rtt = '20ms'";
    let flows = ["name = 'a'; cc = 'cubic'; size = '100kB'", "name = 'b'; cc = 'c4'; size = '100001B'; start = '0.5s'"];
    let out = lab.run(&dumbbell(60.0, link, &flows), "");
    out.flow("a").assert("bytes", 1e5..=1e5).assert("completion_s", 0.08..0.5);
    out.flow("b").assert("bytes", 100_001.0..=100_001.0).assert("completion_s", 0.58..1.5);
    // The flows never ran together, so there is nothing to be fair about.
    assert_eq!(out.trial().text("jain"), "");
    out.trial().assert("duration_s", ..1.6);
}

#[test]
fn kernel_links_run_or_are_refused_with_both_ways_round() {
    let lab = Lab::new(Engine::Live);
    let auto = lab.call("run aqm --set duration=0.5s --out auto");
    let output = lab.call("run aqm --set duration=0.5s --links kernel --out kernel");
    // Whether kernel links can run depends on this host's kernel. The run without `--links` says which kind it chose.
    if auto.expect(0, "live engine, ").text.contains("live engine, kernel links") {
        output.expect(0, "kernel links");
    } else {
        auto.expect(0, "userspace links: Linux");
        output.expect(3, " qdisc").expect(3, "--links userspace").expect(3, "--engine guest");
        assert!(!lab.path("kernel").exists());
    }
}

#[test]
fn an_unshaped_path_is_plain_veth_on_any_kernel() {
    let lab = Lab::new(Engine::Live);
    let out = lab.run_named("loopback --set flow.main.size=20MB");
    assert_eq!(texts(&out.table("trials"), "links"), ["kernel"; 3]);
    assert_eq!(numbers(&out.table("flows"), "bytes"), [20e6; 3]);
}
