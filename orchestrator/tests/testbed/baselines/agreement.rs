//! The suite `baselines`: ours over QUIC against the kernel's over TCP, and against Google's BBRv3.

use std::ops::RangeInclusive;
use std::path::Path;

use crate::harness::{Folder, Lab, On, Row, assert_in, dumbbell, guest_tests, mean, median, read_csv};

const KERNEL: On = On::Guest("kernel");
const LINK_FIGURES: [&str; 4] = ["utilization", "queue_p50_ms", "queue_p95_ms", "drops"];

/// A reference's range over its seeds, widened for the differences between QUIC and TCP.
fn tolerated(figure: &str, least: f64, greatest: f64) -> RangeInclusive<f64> {
    match figure {
        "utilization" => least - 0.02..=greatest + 0.02,
        "share" => least - 0.05..=greatest + 0.05,
        "drops" => least / 2.0 - 20.0..=greatest * 2.0 + 20.0,
        _ => least * 0.8 - 2.0..=greatest * 1.2 + 2.0,
    }
}

fn run_suite(lab: &Lab, cc: &str, transport: &str) -> Folder {
    lab.run_named(&format!("baselines --set flow.main.cc={cc} --set flow.main.transport={transport}"))
}

/// The rows that have an experiment's `figure`, one for each seed.
fn rows_of(out: &Folder, case: &str, figure: &str) -> Vec<Row> {
    let mut rows = if figure == "share" { out.table("flows") } else { out.forward_links() };
    rows.retain(|row| row.text("case") == case && (figure != "share" || row.text("flow") == "main"));
    assert_eq!(rows.len(), 5);
    rows
}

/// Insists that nine in ten of our medians agree. `reference` gives the range of an experiment's figure.
fn assert_agreement(ours: &Folder, reference: impl Fn(&str, &str) -> (f64, f64)) {
    let mut figures = 0;
    let mut misses = Vec::new();
    for trial in ours.table("trials").iter().filter(|trial| trial.text("trial") == "1") {
        let case = trial.text("case");
        let share = case.starts_with("against").then_some("share");
        for figure in LINK_FIGURES.into_iter().chain(share) {
            let value = median(&rows_of(ours, case, figure), figure);
            let (least, greatest) = reference(case, figure);
            figures += 1;
            if !tolerated(figure, least, greatest).contains(&value) {
                misses.push(format!("{case}: {figure} is {value}, against {least} to {greatest}"));
            }
        }
    }
    println!("{} of {figures} figures agree. The others: {misses:#?}", figures - misses.len());
    assert_eq!(figures, 42);
    assert!(10 * misses.len() <= figures);
}

fn assert_agreement_with_the_kernel(cc: &str) {
    let lab = Lab::new(KERNEL);
    let kernels = run_suite(&lab, cc, "tcp");
    assert_agreement(&run_suite(&lab, cc, "quic"), |case, figure| {
        let values: Vec<f64> = rows_of(&kernels, case, figure).iter().map(|row| row.get(figure)).collect();
        (values.iter().copied().fold(f64::MAX, f64::min), values.iter().copied().fold(f64::MIN, f64::max))
    });
}

guest_tests! {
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
        let recorded = read_csv(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../topologies/baselines/google-bbrv3.csv"));
        let lab = Lab::new(KERNEL);
        assert_agreement(&run_suite(&lab, "bbr", "quic"), |case, figure| {
            let row = recorded.iter().find(|row| row.text("case") == case).unwrap();
            (row.get(&format!("{figure}_min")), row.get(&format!("{figure}_max")))
        });
    }

    fn the_race_in_sim_with_bbr1_shares_the_link_as_the_kernel_s_tcp_does() {
        let shares = |on, flags| {
            let lab = Lab::new(on);
            let flows = lab.run_named(&format!("competition --repeat 20 {flags}")).table("flows");
            ["c4", "cubic", "bbr"].map(|name| {
                let own: Vec<Row> = flows.iter().filter(|row| row.text("flow") == name).cloned().collect();
                mean(&own, "share")
            })
        };
        for (ours, kernels) in shares(On::Sim, "--set flow.bbr.cc=bbr1").into_iter().zip(shares(KERNEL, "")) {
            assert_in("the difference of the shares", ours - kernels, -0.07..=0.07);
        }
    }

    fn the_kernel_s_bbr_is_named_by_its_version_and_answers_to_bbr1() {
        let lab = Lab::new(KERNEL);
        let out = lab.run(&dumbbell(1.0, "rate = '5Mbit'; rtt = '20ms'", &["cc = 'bbr'", "cc = 'bbr1'", "cc = 'cubic'"]), "");
        let flows = out.table("flows");
        assert!(flows.iter().all(|flow| flow.text("transport") == "tcp"));
        assert_eq!(flows.iter().map(|flow| flow.text("cc_version")).collect::<Vec<_>>(), ["BBRv1", "BBRv1", ""]);
        assert!(String::from_utf8(out.bytes("throughput.svg")).unwrap().contains("flow1 (BBRv1, TCP)"));
    }

    fn fq_spreads_a_first_flight_over_half_an_rtt_and_the_option_pacing_does_the_same() {
        // Unpaced, a first window of 100 packets overflows the buffer of 30. Paced, it leaves at 24 Mbit/s.
        let link = "rate = '30Mbit'; rtt = '100ms'; buffer = '30p'";
        for on in [KERNEL, On::Guest("userspace")] {
            let lab = Lab::new(on);
            let drops = |keys: &str| {
                let flow = format!("cc = 'cubic'; initial_window = 100; size = '130kB'; {keys}");
                lab.run(&dumbbell(3.0, link, &[&flow]), "").link().get("drops")
            };
            assert_in("TCP's drops", drops("sender_qdisc = 'none'"), 30.0..);
            assert_in("TCP's drops with fq", drops("sender_qdisc = 'fq'"), ..=0.0);
            assert_in("QUIC's drops", drops("transport = 'quic'"), 30.0..);
            assert_in("QUIC's drops with pacing", drops("transport = 'quic'; options = { pacing = true }"), ..=0.0);
        }
    }
}
