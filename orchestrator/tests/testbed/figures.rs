//! Figures and tables for a paper.

use std::fs;

use reports::lists::distinct;

use crate::harness::{
    Engine, Folder, Lab, Row, dumbbell, greatest, least, numbers, read_csv, rows_where, rows_with, texts,
};

fn race(lab: &Lab) -> Folder {
    let flows = ["name = 'a'; cc = 'c4'", "name = 'b'; cc = 'cubic'; count = 2"];
    lab.run(&dumbbell(70.0, "rate = '1Mbit'; rtt = '40ms'; loss = '1%'", &flows), "--repeat 2")
}

#[test]
fn the_numbers_of_a_short_range_are_the_samples_of_the_chosen_flow_and_trial() {
    let lab = Lab::new(Engine::Sim);
    let out = race(&lab);
    lab.call("plot out0 rtt --from 61 --to 63.5s --flows a --trial 2 --out paper/rtt.svg").expect(0, "trial 2 of 2");
    let rows = read_csv(&lab.path("paper/rtt.csv"));
    let plotted = rows_with(&rows, "series", "a (c4, QUIC)");
    let samples = rows_with(&read_csv(&out.0.join("samples/test/2/flows.csv")), "flow", "a");
    let is_plotted = |row: &Row| (61.0..=63.5).contains(&row.number("time_s")) && !row.text("rtt_ms").is_empty();
    let samples = rows_where(&samples, is_plotted);
    assert_eq!(numbers(&plotted, "x"), numbers(&samples, "time_s"));
    assert_eq!(numbers(&plotted, "y"), numbers(&samples, "rtt_ms"));
    let others = rows_where(&rows, |row| row.text("series") != "a (c4, QUIC)");
    assert_eq!(texts(&others, "series"), ["base RTT"; 2]);
    assert_eq!(numbers(&others, "x"), [61.0, 63.5]);
}

#[test]
fn a_running_total_in_a_range_counts_what_came_before() {
    let lab = Lab::new(Engine::Sim);
    lab.run(&dumbbell(6.0, "rate = '300kbit'; rtt = '40ms'; loss = '5%'", &["cc = 'c4'; media = true"]), "");
    for name in ["media", "congestion"] {
        let total = |flags: &str| {
            lab.call(&format!("plot out0 {name} {flags}")).expect(0, "Wrote");
            rows_with(&read_csv(&lab.path(&format!("{name}.csv"))), "panel", "2")
        };
        let late = total("--from 4");
        assert_eq!(greatest(&late, "y"), greatest(&total(""), "y"));
        assert!(least(&late, "x") >= 4.0);
    }
}

#[test]
fn a_range_that_ends_as_a_flow_starts_has_no_base_rtt_between_those_of_two_flows() {
    let lab = Lab::new(Engine::Sim);
    let flows = ["cc = 'c4'", "cc = 'c4'; start = '2s'; extra_rtt = '80ms'"];
    lab.run(&dumbbell(4.0, "rate = '2Mbit'; rtt = '20ms'", &flows), "");
    for range in ["--from 1s --to 2.1s", "--from 3.9s", "--from 3s --to 400s"] {
        lab.call(&format!("plot out0 rtt {range}")).expect(0, "Wrote");
        let references = rows_with(&read_csv(&lab.path("rtt.csv")), "series", "base RTT");
        assert_eq!(distinct(texts(&references, "y")), ["20", "100"], "{range}");
    }
}

#[test]
fn each_mean_of_a_sweep_has_its_own_swept_value_however_close_the_next_is() {
    let lab = Lab::new(Engine::Sim);
    let experiment = dumbbell(2.0, "rate = '2Mbit'", &["name = 'a'; cc = 'c4'", "name = 'b'; cc = 'cubic'"]);
    let values = ["10ms", "11ms", "12ms", "50ms", "200ms"];
    let out = lab.run(&format!("{experiment}[sweep]\n'bottleneck.rtt' = {values:?}"), "");
    lab.call("plot out0 sweep-rtt").expect(0, "Wrote");
    let dots = rows_with(&read_csv(&lab.path("sweep-rtt.csv")), "shape", "dot");
    let means = rows_where(&dots, |row| row.text("series").ends_with("mean"));
    for value in values {
        let flows = rows_with(&out.table("flows"), "bottleneck.rtt", value);
        assert_eq!(numbers(&rows_with(&means, "x_name", value), "y"), numbers(&flows, "rtt_p50_ms"));
    }
}

#[test]
fn each_format_has_the_size_that_was_asked_for() {
    let lab = Lab::new(Engine::Sim);
    race(&lab);
    let draw = |file: &str| {
        lab.call(&format!("plot out0 throughput --size 4x3in --no-title --out {file}")).expect(0, "Wrote");
        fs::read(lab.path(file)).unwrap()
    };
    assert_eq!(draw("a.png")[16..24], [864_u32.to_be_bytes(), 648_u32.to_be_bytes()].concat());
    let svg = String::from_utf8(draw("a.svg")).unwrap();
    assert!(svg.contains(r#"width="288.00pt" height="216.00pt""#) && !svg.contains("Throughput"));
    assert!(String::from_utf8_lossy(&draw("a.PDF")).contains("/MediaBox [0 0 288 216]"));
}

#[test]
fn every_listed_plot_is_the_folder_s_own_and_can_be_drawn() {
    let lab = Lab::new(Engine::Sim);
    let flows = ["cc = 'c4'", "cc = 'cubic'"];
    let out = lab.run(
        &dumbbell(3.0, "rate = '2Mbit'; rtt = '40ms'", &flows),
        "--set 'sweep.bottleneck.rtt=[\"20ms\",\"40ms\"]'",
    );
    let names = lab.call("plot out0").stdout;
    assert!(names.lines().count() > 9, "{names}");
    for name in names.lines() {
        lab.call(&format!("plot out0 {name}.svg --case test_20ms")).expect(0, "Wrote");
        let file = format!("{name}.svg");
        let own = fs::read(out.0.join("test_20ms").join(&file)).or_else(|_| fs::read(out.0.join(&file))).unwrap();
        assert!(own == fs::read(lab.path(&file)).unwrap(), "{name}");
        assert!(!read_csv(&lab.path(&format!("{name}.csv"))).is_empty());
    }
    lab.call("plot out0 rtt").expect(2, "choose with --case from test_20ms, test_40ms");
    lab.call("plot out0 sweep-goodput --from 1").expect(2, "takes no --trial, --from");
}

#[test]
fn an_order_that_cannot_be_met_is_refused_and_no_table_is_overwritten() {
    let lab = Lab::new(Engine::Sim);
    let out = race(&lab);
    let table = out.bytes("flows.csv");
    for (words, cause) in [
        ("rtt --out out0/flows.png", "would overwrite out0/flows.csv"),
        ("rtt --out a.jpg", "must end in .png"),
        ("rttt", "they have throughput, rtt"),
        ("media", "there is no plot \"media\""),
        ("rtt --flows c", "the flows are a, b"),
        ("queue --flows a", "shows links"),
        ("rtt --trial 3", "has no trial 3"),
        ("rtt --case other", "the cases are test"),
        ("rtt --from 70", "the trial ends at 70 s"),
        ("rtt --from 5 --to 4", "later than"),
        ("rtt --from soon", "invalid value"),
        ("rtt-distribution --to 4", "no time axis"),
        ("congestion --size 8x4cm", "needs a height of at least"),
    ] {
        lab.call(&format!("plot out0 {words}")).expect(2, cause);
    }
    assert_eq!(out.bytes("flows.csv"), table);
    assert!(!lab.path("rtt.pdf").exists());
}

#[test]
fn the_latex_table_has_each_comparison_with_its_outcome() {
    let lab = Lab::new(Engine::Sim);
    let experiment = dumbbell(3.0, "rate = '4Mbit'; rtt = '40ms'; loss = '3%'", &["name = 'main'; cc = 'c4'"]);
    lab.write("3%_loss.toml", format!("metrics = ['flow.main.goodput_mbps']\n{experiment}"));
    let out = lab.results_of("evaluate reno --against bbr1 --suite 3%_loss.toml", "out");
    let score = &out.table("scorecard")[0];
    assert_eq!(score.text("outcome"), "worse");
    let [ours, theirs] =
        ["candidate_value", "baseline_value"].map(|column| reports::present::number(Some(score.number(column))));
    let row = format!(
        "3\\%\\_\\allowbreak{{}}loss & goodput & {ours} Mbit/s & {theirs} Mbit/s & $\\triangledown$ & 8 \\\\\n"
    );
    assert!(out.text("scorecard.tex").contains(&row), "{}", out.text("scorecard.tex"));
}

#[test]
fn a_trial_that_an_evaluation_added_has_a_distribution_but_no_time_series() {
    let lab = Lab::new(Engine::Sim);
    lab.write("test.toml", dumbbell(1.0, "rate = '4Mbit'; rtt = '40ms'", &["name = 'main'; cc = 'c4'"]));
    lab.results_of("evaluate reno --against cubic --suite test.toml --repeat 2 --max-repeat 4", "out");
    lab.call("plot out rtt --case test_reno --trial 4").expect(2, "has no time series");
    lab.call("plot out rtt-distribution --case test_reno --trial 4").expect(0, "1 valid trial");
    assert!(least(&read_csv(&lab.path("rtt-distribution.csv")), "x") >= 40.0);
}
