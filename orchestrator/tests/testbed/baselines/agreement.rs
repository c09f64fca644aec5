//! The suite `baselines`: ours over QUIC against the kernel's over TCP, and against Google's BBRv3.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::path::Path;

use crate::harness::{
    BOTH_GUESTS, Engine, Folder, KERNEL, Lab, Row, assert_in, dumbbell, greatest, guest_tests, least, mean, median,
    read_csv, rows_with, texts,
};

const LINK_FIGURES: [&str; 4] = ["utilization", "queue_p50_ms", "queue_p95_ms", "drops"];

/// A reference's range over its seeds, widened for the differences between QUIC and TCP.
fn tolerated(figure: &str, low: f64, high: f64) -> RangeInclusive<f64> {
    match figure {
        "utilization" => low - 0.02..=high + 0.02,
        "share" => low - 0.05..=high + 0.05,
        "drops" => low / 2.0 - 20.0..=high * 2.0 + 20.0,
        _ => low * 0.8 - 2.0..=high * 1.2 + 2.0,
    }
}

fn run_suite(lab: &Lab, cc: &str, transport: &str) -> Folder {
    lab.run_named(&format!("baselines --set flow.main.cc={cc} --set flow.main.transport={transport}"))
}

/// The rows that have an experiment's `figure`, one for each seed.
fn rows_of(out: &Folder, case: &str, figure: &str) -> Vec<Row> {
    let all = if figure == "share" { rows_with(&out.table("flows"), "flow", "main") } else { out.forward_links() };
    let rows = rows_with(&all, "case", case);
    assert_eq!(rows.len(), 5);
    rows
}

/// Each experiment of the suite, with each of its figures.
fn figures_of(out: &Folder) -> Vec<(String, &'static str)> {
    let mut figures = Vec::new();
    for trial in rows_with(&out.table("trials"), "trial", "1") {
        let case = trial.text("case");
        figures.extend(LINK_FIGURES.map(|figure| (case.to_owned(), figure)));
        if case.starts_with("against") {
            figures.push((case.to_owned(), "share"));
        }
    }
    figures
}

/// Insists that nine in ten of our medians agree. `reference` gives the range of an experiment's figure.
fn assert_agreement(ours: &Folder, reference: impl Fn(&str, &'static str) -> (f64, f64)) {
    let figures = figures_of(ours).len();
    let mut misses = Vec::new();
    for (case, figure) in figures_of(ours) {
        let value = median(&rows_of(ours, &case, figure), figure);
        let (low, high) = reference(&case, figure);
        if !tolerated(figure, low, high).contains(&value) {
            misses.push(format!("{case}: {figure} is {value}, against {low} to {high}"));
        }
    }
    println!("{} of {figures} figures agree. The others: {misses:#?}", figures - misses.len());
    assert_eq!(figures, 42);
    assert!(10 * misses.len() <= figures);
}

/// Ours run in `sim`, as they do for a scorecard. In the guest they would take twenty times as long.
fn assert_agreement_with_the_kernel(cc: &str) {
    let mut kernel_ranges = HashMap::new();
    {
        let lab = Lab::new(KERNEL);
        let kernels = run_suite(&lab, cc, "tcp");
        for (case, figure) in figures_of(&kernels) {
            let rows = rows_of(&kernels, &case, figure);
            kernel_ranges.insert((case, figure), (least(&rows, figure), greatest(&rows, figure)));
        }
    }
    let lab = Lab::new(Engine::Sim);
    assert_agreement(&run_suite(&lab, cc, "quic"), |case, figure| kernel_ranges[&(case.to_owned(), figure)]);
}

guest_tests!(
    fn cubic_agrees_with_the_kernel_s() {
        assert_agreement_with_the_kernel("cubic");
    }

    fn reno_agrees_with_the_kernel_s() {
        assert_agreement_with_the_kernel("reno");
    }

    fn bbr1_agrees_with_the_kernel_s() {
        assert_agreement_with_the_kernel("bbr1");
    }

    fn bbr_agrees_with_the_recorded_figures_of_google_s() {
        let recorded =
            read_csv(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../topologies/baselines/google-bbrv3.csv"));
        let lab = Lab::new(Engine::Sim);
        assert_agreement(&run_suite(&lab, "bbr", "quic"), |case, figure| {
            let row = recorded.iter().find(|row| row.text("case") == case).unwrap();
            (row.number(&format!("{figure}_min")), row.number(&format!("{figure}_max")))
        });
    }

    fn the_race_in_sim_with_bbr1_shares_the_link_as_the_kernel_s_tcp_does() {
        let race = |engine, flags| {
            let lab = Lab::new(engine);
            lab.run_named(&format!("competition --repeat 20 {flags}")).table("flows")
        };
        let in_sim = race(Engine::Sim, "--set flow.bbr.cc=bbr1");
        let in_guest = race(KERNEL, "");
        for name in ["c4", "cubic", "bbr"] {
            let ours = mean(&rows_with(&in_sim, "flow", name), "share");
            let kernels = mean(&rows_with(&in_guest, "flow", name), "share");
            assert_in("the difference of the shares", ours - kernels, -0.07..=0.07);
        }
    }

    fn the_kernel_s_bbr_is_named_by_its_version_and_answers_to_bbr1() {
        let lab = Lab::new(KERNEL);
        let link = "rate = '5Mbit'; rtt = '20ms'";
        let flows = ["cc = 'bbr'", "cc = 'bbr1'", "cc = 'cubic'"];
        let out = lab.run(&dumbbell(1.0, link, &flows), "");
        let flows = out.table("flows");
        assert_eq!(texts(&flows, "transport"), ["tcp"; 3]);
        let versions = texts(&flows, "cc_version");
        let kernel = versions[2];
        assert!(kernel.starts_with(&format!("Linux {} #", out.trial().text("kernel"))), "{kernel}");
        assert_eq!(versions[..2], [format!("{kernel}, BBRv1"), format!("{kernel}, BBRv1")]);
        assert!(out.text("throughput.svg").contains("flow1 (BBRv1, TCP)"));
    }

    fn fq_spreads_a_first_flight_over_half_an_rtt_and_the_option_pacing_does_the_same() {
        // Unpaced, a first window of 100 packets overflows the buffer of 30. Paced, it leaves at 24 Mbit/s.
        let link = "rate = '30Mbit'; rtt = '100ms'; buffer = '30p'";
        for engine in BOTH_GUESTS {
            let lab = Lab::new(engine);
            let drops = |keys: &str| {
                let flow = format!("cc = 'cubic'; initial_window = 100; size = '130kB'; {keys}");
                lab.run(&dumbbell(3.0, link, &[&flow]), "").link().number("drops")
            };
            assert_in("TCP's drops", drops("sender_qdisc = 'none'"), 30.0..);
            assert_in("TCP's drops with fq", drops("sender_qdisc = 'fq'"), ..=0.0);
            assert_in("QUIC's drops", drops("transport = 'quic'"), 30.0..);
            assert_in("QUIC's drops with pacing", drops("transport = 'quic'; options = { pacing = true }"), ..=0.0);
        }
    }
);
