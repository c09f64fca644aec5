//! The C4 of October 2026, against what its authors' code does in their simulator.

use crate::harness::{Engine, Lab, assert_in, dumbbell, median, rows_with, run_on, texts};

const AS_MAIN: &str = "--set flow.main.cc=c4-2026-10";

#[test]
fn alone_it_finishes_within_three_percent_of_its_authors_code() {
    let lab = Lab::new(Engine::Sim);
    for (scenario, seconds) in [
        ("c4-suite/alone", 4.574),
        ("c4-suite/alone-200", 1.077),
        ("c4-suite/black-hole", 5.602),
        ("c4-suite/drop-and-back", 7.814),
        ("c4-suite/ecn", 4.500),
        ("c4-suite/low-and-up", 7.931),
        ("c4-more/alone-512k", 16.250),
        ("c4-more/bbloat", 12.715),
        // This is the authors' time without their first flow-control window of 1 MB, which our stack does not have.
        ("c4-suite/satellite", 4.570),
    ] {
        let out = lab.run_named(&format!("{scenario} {AS_MAIN} --repeat 3 --set 'expect=[]'"));
        assert_in(scenario, median(&out.table("flows"), "completion_s"), 0.97 * seconds..1.03 * seconds);
    }
}

/// The authors' code loses 408 packets here. A peak rate from ACKs that jitter has bunched would triple that.
#[test]
fn on_wifi_it_starts_no_harder_than_its_authors_code() {
    let lab = Lab::new(Engine::Sim);
    let flags = "--set flow.rival.cc=c4-2026-10 --repeat 20 --set 'expect=[]'";
    let flows = lab.run_named(&format!("c4-suite/vs-c4-wifi {AS_MAIN} {flags}")).table("flows");
    assert_in("lost packets", median(&rows_with(&flows, "flow", "main"), "lost_packets"), 408.0 / 1.5..408.0 * 1.5);
}

/// The authors' code has a median RTT of 80.6 ms on this path.
fn it_drains_the_queue_of_its_start_from_a_deep_buffer(engine: Engine) {
    let lab = Lab::new(engine);
    let out = lab
        .run(&dumbbell(12.0, "rate = '20Mbit'; rtt = '80ms'; buffer = '5s'", &["name = 'a'; cc = 'c4-2026-10'"]), "");
    out.flow("a").assert("rtt_p50_ms", 80.0..90.0).assert("goodput_mbps", 17.5..);
    assert!(texts(&out.samples("test", "states", "a", 0.0), "state").contains(&"probing"));
}

run_on! {
    it_drains_the_queue_of_its_start_from_a_deep_buffer: sim guest;
}

#[test]
fn it_resumes_only_on_the_path_that_it_remembers() {
    let lab = Lab::new(Engine::Sim);
    for (rtt, resumes) in [("100ms", true), ("50ms", false)] {
        let flow = format!("name = 'a'; cc = 'c4-2026-10'; remembered = {{ window = '250kB', rtt = '{rtt}' }}");
        let out = lab.run(&dumbbell(1.0, "rate = '20Mbit'; rtt = '100ms'", &[&flow]), "");
        assert_eq!(texts(&out.samples("test", "states", "a", 0.0), "cause").contains(&"remembered"), resumes);
    }
}

#[test]
fn a_constant_of_either_c4_is_an_option_with_a_range() {
    let lab = Lab::new(Engine::Sim);
    for cc in ["c4", "c4-2026-10"] {
        let flow = format!(
            "name = 'a'; cc = '{cc}'; initial_window = 4; options = {{ cruising_gain = 0.8, cruising_eras = 64 }}"
        );
        let out = lab.run(&dumbbell(4.0, "rate = '10Mbit'; rtt = '100ms'", &[&flow]), "");
        let cruising = rows_with(&out.samples("test", "flows", "a", 3.0), "state", "cruising");
        for sample in cruising {
            assert_in(cc, sample.number("pacing_mbps") / sample.number("nominal_rate_mbps"), 0.799..0.801);
        }
        lab.call("check test.toml --set flow.a.options.push_gain=3").expect(2, "push_gain");
    }
    lab.call("list").expect(0, "a number from 1.005 to 2; default 1.2265625");
}

#[test]
fn the_manual_lists_every_option_of_both() {
    let manual = [include_str!("../../../docs/c4.md"), include_str!("../../../docs/c4-2026-10.md")].concat();
    let list = Lab::new(Engine::Sim).call("list").stdout;
    let of_c4 = list.split("QUIC controllers").nth(1).unwrap().split("\n  cubic ").next().unwrap();
    let options: Vec<&str> = of_c4.lines().filter_map(|line| line.strip_prefix("    ")?.split(' ').next()).collect();
    assert!(options.len() > 60);
    for option in options {
        assert!(manual.contains(&format!("`{option}`")), "the manual lacks {option}");
    }
}
