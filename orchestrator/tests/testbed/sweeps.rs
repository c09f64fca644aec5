//! How the cases of a sweep are named, summed up and checked.

use crate::harness::{BINARY, CommandOutput, Engine, Folder, Lab, dumbbell, rows_where, rows_with, texts};

const LINK: &str = "rate = '5Mbit'; rtt = '40ms'; buffer = '4bdp'";
const MAIN: &str = "name = 'main'; cc = 'c4'";

#[test]
fn a_swept_table_gives_its_case_one_readable_name() {
    let lab = Lab::new(Engine::Sim);
    let tables = "[{}, { ack_interval = true }, { ack_interval = true, deeper_recovery = true, damped_growth = true }]";
    let out = lab.run(&format!("{}[sweep]\n'flow.main.options' = {tables}", dumbbell(1.0, LINK, &[MAIN])), "");
    let names =
        ["test_default", "test_ack_interval=true", "test_ack_interval=true+deeper_recovery=true+damped_growth=true"];
    assert_eq!(texts(&out.table("trials"), "case"), names);
    for name in names {
        assert!(out.0.join("samples").join(name).is_dir(), "{name}");
        assert!(out.page().contains(&format!("<summary>{name}</summary>")), "{name}");
    }
    let plot = out.text("sweep-goodput.svg");
    assert!(plot.contains("default") && plot.contains("growth=true") && !plot.contains("…\n"), "{plot}");
}

#[test]
fn the_console_and_the_heat_map_give_the_same_mean_with_its_interval() {
    let lab = Lab::new(Engine::Sim);
    let sweep = "[sweep]\n'bottleneck.loss' = ['2%', '4%']\n'bottleneck.rtt' = ['20ms', '40ms']";
    let experiment = dumbbell(2.0, LINK, &["name = 'main'; transport = 'udp'; rate = '3Mbit'"]);
    lab.write("test.toml", format!("metrics = ['flow.main.lost_packets']\nrepeat = 6\n{experiment}{sweep}"));
    let output = lab.call("run test.toml --engine sim --out out");
    output.expect(0, "mean ± 95% interval");
    let out = Folder(lab.path("out"));
    for row in rows_with(&out.table("summary"), "metric", "lost_packets") {
        let margin = row.number("ci95_high") - row.number("mean");
        let shown = format!("{:.1} ± {margin:.1}", row.number("mean"));
        output.expect(0, &shown);
        assert!(out.text("heatmap-lost_packets.svg").contains(&shown), "{shown}");
    }
}

#[test]
fn a_distribution_is_of_the_same_readings_as_the_table() {
    let lab = Lab::new(Engine::Sim);
    let link = "rate = '10Mbit'; rtt = '60ms'; jitter = '20ms'";
    let out = lab.run(&dumbbell(20.0, link, &["name = 'ping'; probe = '20ms'"]), "");
    let steps = rows_where(&out.table("samples/test/1/distributions"), |row| row.text("metric") == "rtt_ms");
    let mut readings = Vec::new();
    for step in steps {
        readings.extend(vec![step.number("value_ms"); step.number("count") as usize]);
    }
    let flow = out.flow("ping");
    assert_eq!(readings[0], flow.number("rtt_min_ms"));
    assert_eq!(readings[(readings.len() * 95).div_ceil(100) - 1], flow.number("rtt_p95_ms"));
    assert_eq!(readings[readings.len() - 1], flow.number("rtt_max_ms"));
    // Means of 100 ms would end below 85 ms, and the axis with them.
    assert!(out.text("rtt-distribution.svg").lines().any(|line| line == "100"));
}

#[test]
fn checking_a_large_sweep_holds_one_case_at_a_time() {
    let lab = Lab::new(Engine::Sim);
    let values = |unit: &str| (1..=20).map(|number| format!("'{number}{unit}'")).collect::<Vec<_>>().join(", ");
    let sweep = format!("[sweep]\n'bottleneck.rate' = [{}]\n'bottleneck.rtt' = [{}]", values("Mbit"), values("ms"));
    lab.write("test.toml", dumbbell(1.0, LINK, &["cc = 'cubic'; count = 1000"]) + &sweep);
    // The 400,000 flows together would take 245 MB.
    let script = format!("ulimit -d 100000; exec {} check test.toml", BINARY);
    let mut shell = std::process::Command::new("sh");
    CommandOutput::of(shell.args(["-c", &script]).current_dir(lab.path(""))).expect(0, "Valid: 400 cases");
}
