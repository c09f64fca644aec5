//! Kernel links against userspace links, with two features of a link at once.

use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_pcg::Pcg64Mcg;

use crate::harness::{Folder, KERNEL, Lab, Row, dumbbell, guest_tests, pairs, random, rounds};

const SECONDS: f64 = 6.0;

/// Each list has the values of one key, so two features are drawn from different lists.
const FEATURES: &[&[&str]] = &[
    &[
        "queue = 'codel'",
        "queue = 'fq_codel'",
        "queue = 'pie'",
        "queue = 'fq_pie'",
        "queue = 'head_drop'",
        "queue = 'dualpi2'",
        "queue = 'red'",
        "queue = { kind = 'policer', burst = '50kB' }",
    ],
    &["loss = '5%'", "loss = { p = '2%', r = '30%' }"],
    &["jitter = '2ms'", "jitter = { model = 'normal', stddev = '1ms' }"],
    &[
        "schedule = [{ at = '2s', rate = '3Mbit' }]",
        "schedule = [{ at = '2s', rtt = '80ms' }]",
        "schedule = [{ at = '2s', rate = 0 }]; period = '2.3s'",
        "schedule = [{ at = '2s', loss = '20%' }]",
        "schedule = [{ at = '2s', buffer = '10p' }]",
    ],
    &["reorder = true", "reorder = { share = '5%', delay = '5ms' }"],
    &["burst = '50kB'"],
    &["overhead = 100"],
    &["framing = 'atm'"],
    &["aggregation = '8ms'"],
    &["duplicate = '5%'"],
    &["corrupt = '5%'"],
    &["bleach = true"],
];

/// UDP through a link with two features, at a little under its rate or a fifth over it.
fn any_pair(random: &mut Pcg64Mcg) -> String {
    let mbps = random.random_range(6..=12);
    let mut link = format!("rate = '{mbps}Mbit'; rtt = '{}ms'; buffer = '40p'", random.random_range(20..60));
    for values in FEATURES.sample(random, 2) {
        link += &format!("; {}", values.choose(random).unwrap());
    }
    let kbps = mbps * [800, 1200].choose(random).unwrap();
    dumbbell(SECONDS, &link, &[&format!("transport = 'udp'; rate = '{kbps}kbit'")])
}

fn run_on_links(lab: &Lab, links: &str) -> Folder {
    lab.call(&format!("run cases --engine guest --links {links} --strict --out {links}")).expect(0, "Results are in");
    Folder(lab.path(links))
}

/// How the two rows of one flow differ by more than chance and the manual's known differences allow, if they do.
fn disagreement(kernel: &Row, userspace: &Row) -> Option<String> {
    let packets = kernel.number("bytes") / 1472.0 + kernel.number("lost_packets");
    // Burst loss makes the count of some 3,000 packets vary by about 1% on each side.
    let allowed = [
        ("bytes", 0.05 * packets * 1472.0),
        ("lost_packets", 0.05 * packets),
        // With jitter or a changing RTT, a kernel link does not hold a packet for its serialization, of up to 4 ms.
        ("delay_p95_ms", 5.0 + 0.1 * kernel.number("delay_p95_ms")),
    ];
    let (column, _) =
        allowed.iter().find(|(column, most)| (kernel.number(column) - userspace.number(column)).abs() > *most)?;
    Some(format!(
        "{column} is {} on kernel links and {} on userspace links",
        kernel.text(column),
        userspace.text(column)
    ))
}

guest_tests!(
    fn both_kinds_of_link_agree_on_random_pairs_of_features() {
        let lab = Lab::new(KERNEL);
        let mut random = random();
        std::fs::create_dir(lab.path("cases")).unwrap();
        let mut experiments = Vec::new();
        while experiments.len() < rounds(6) {
            let text = any_pair(&mut random);
            lab.write("pair.toml", &text);
            // The manual lists the pairs that kernel links refuse.
            if lab.call("check pair.toml --engine guest --links kernel").status == Some(0) {
                lab.write(&format!("cases/e{:05}.toml", experiments.len()), &text);
                experiments.push(text);
            }
        }
        let flows = pairs(run_on_links(&lab, "kernel").table("flows"), run_on_links(&lab, "userspace").table("flows"));
        let mut faults = String::new();
        for ((kernel, userspace), experiment) in pairs(flows, experiments) {
            if let Some(fault) = disagreement(&kernel, &userspace) {
                faults += &format!("{fault}: {}\n", experiment.replace('\n', "; "));
            }
        }
        assert!(faults.is_empty(), "{faults}");
    }
);
