//! C4 against its test draft and its authors' results, and its rules as options.

use ::c4::Rule;

use crate::harness::{Engine, Folder, KERNEL, Lab, assert_in, dumbbell, greatest, guest_tests, median, numbers, texts};

/// Scenarios in which the authors' own code misses the bound in some trials.
const JITTERY: [&str; 6] = ["wifi-bad", "vs-c4-wifi", "vs-cubic-wifi", "vs-bbr-wifi", "media-fade", "media-wifi-bad"];

#[test]
fn the_whole_suite_meets_its_bounds_but_for_the_known_miss() {
    let lab = Lab::new(Engine::Sim);
    let output = lab.call("run c4-suite --engine sim --repeat 5 --seed 1 --out suite");
    let out = Folder(lab.path("suite"));
    let verdicts = out.table("expectations");
    assert_eq!(verdicts.len(), 39);
    let fails = verdicts.iter().any(|verdict| verdict.text("passed") == "false" && verdict.text("known").is_empty());
    let status = if fails { 1 } else { 0 };
    output.expect(status, "160 trials");
    for verdict in verdicts {
        let case = verdict.text("case");
        let bound = verdict.number("below");
        assert_eq!(verdict.text("known").is_empty(), case != "ecn");
        match case {
            // With marks, the authors' code takes 4.9 to 5.1 s.
            "ecn" => verdict.assert("median", 4.9 * 0.97..5.1 * 1.03),
            // Five trials do not pin down a median that lies this near its bound.
            "media-wifi-bad" => verdict.assert("median", ..bound * 1.3),
            _ if JITTERY.contains(&case) => verdict.assert("median", ..bound),
            _ => verdict.assert("worst", ..bound),
        };
    }
    for plot in ["overview.png", "alone/c4.png", "media-10/media.svg"] {
        assert!(out.bytes(plot).len() > 1000);
    }
}

#[test]
fn alone_it_is_as_fast_as_its_authors_code() {
    let lab = Lab::new(Engine::Sim);
    for (variant, reference) in [("draft", 4.68), ("picoquic", 4.40)] {
        let out = lab.run_named(&format!("c4-suite/alone --repeat 5 --set c4.variant={variant}"));
        assert_in(variant, median(&out.table("flows"), "completion_s"), reference * 0.97..reference * 1.03);
    }
}

/// In `c4-findings/deep-buffer`, the authors' code has a median RTT of 82 ms.
fn picoquic_drains_a_deep_buffer(engine: Engine, flags: &str) {
    let lab = Lab::new(engine);
    let out = lab.run_named(&format!("c4-findings/deep-buffer --set c4.variant=picoquic --repeat 5 --seed 1 {flags}"));
    assert_eq!(out.table("flows").len(), 5);
    for flow in out.table("flows") {
        flow.assert("rtt_p50_ms", 80.0..105.0).assert("goodput_mbps", 18.0..);
    }
}

#[test]
fn picoquic_drains_a_deep_buffer_in_sim_with_and_without_jitter() {
    picoquic_drains_a_deep_buffer(Engine::Sim, "");
    picoquic_drains_a_deep_buffer(Engine::Sim, "--set bottleneck.jitter=0.1ms");
}

#[test]
fn on_a_slow_path_a_trace_of_jitter_lifts_the_nominal_rate_through_sparse_acks() {
    let lab = Lab::new(Engine::Sim);
    // Without the AEAD tag, the link carries 5.824 Mbit/s. One packet more in 250 ms adds 0.8%.
    for (jitter, sparse, range) in
        [("0ms", true, 5.82..5.83), ("0.1ms", false, 5.82..5.84), ("0.1ms", true, 5.86..5.89)]
    {
        let keys = format!("--set bottleneck.jitter={jitter} --set flow.main.options.sparse_acks={sparse}");
        let out = lab.run_named(&format!("c4-findings/slow-jitter --repeat 1 --set duration=6s {keys}"));
        assert_in(&keys, greatest(&out.samples("slow-jitter", "c4", "main", 0.0), "nominal_rate_mbps"), range);
    }
}

/// The forward queue outlasts the receiver's probe timeout, and its ACKs have many ranges.
#[test]
fn on_a_dial_up_line_the_receiver_sends_no_bursts() {
    let lab = Lab::new(Engine::Sim);
    let link = "rate = '49kbit'; rtt = '20ms'; buffer = '10p'; reverse = { rate = '30kbit' }";
    let out =
        lab.run(&dumbbell(30.0, link, &["cc = 'c4'"]), r#"--set 'sweep.bottleneck.rtt=["20ms", "100ms", "300ms"]'"#);
    assert_eq!(numbers(&out.table("flows"), "dropped_acks"), [0.0; 3]);
}

guest_tests!(
    fn marks_end_the_initial_of_a_call() {
        let link = "rate = '20Mbit'; rtt = '20ms'; queue = 'dualpi2'; reverse = { rate = '4Mbit' }";
        let flows = [
            "cc = 'cubic'; count = 4",
            "cc = 'cubic'; count = 4; from = 'right'",
            "name = 'call'; cc = 'c4'; media = true",
        ];
        let lab = Lab::new(KERNEL);
        let out = lab.run(&dumbbell(10.0, link, &flows), "");
        assert!(texts(&out.samples("test", "c4", "call", 0.0), "state").contains(&"cruising"));
    }

    fn picoquic_drains_a_deep_buffer_in_the_guest() {
        picoquic_drains_a_deep_buffer(KERNEL, "");
    }
);

#[test]
fn options_turn_one_variant_into_the_other_and_can_be_swept() {
    let lab = Lab::new(Engine::Sim);
    let link = "rate = '10Mbit'; rtt = '40ms'; loss = '0.3%'; queue = 'dualpi2'";
    let c4_samples = |keys: &str| {
        let flow = format!("name = 'a'; cc = 'c4'; {keys}");
        let out = lab.run(&dumbbell(5.0, link, &[&flow]), "--seed 1");
        out.bytes("samples/test/1/c4.csv")
    };
    let all_rules: Vec<String> = Rule::ALL.iter().map(|rule| format!("{} = true", rule.name())).collect();
    let picoquic = c4_samples("variant = 'picoquic'");
    assert!(c4_samples(&format!("options = {{ {} }}", all_rules.join(", "))) == picoquic);
    assert!(c4_samples("") != picoquic);

    let sweep = "--set c4.variant=picoquic --set 'sweep.flow.main.options.faster_start=[true, false]'";
    let flows = lab.run_named(&format!("c4-suite/alone {sweep}")).table("flows");
    // The authors' code takes 4.40 s with `faster_start`, and 4.71 s without.
    flows[0].assert("completion_s", 4.40 * 0.97..4.40 * 1.03);
    flows[1].assert("completion_s", 4.71 * 0.97..4.71 * 1.03);
}

#[test]
fn its_rtt_samples_leave_out_the_ack_delay() {
    let lab = Lab::new(Engine::Sim);
    // One packet every 100 ms, so that each waits 25 ms for its ACK.
    let call = "media = { length = '2s', tracks = [{ name = 'voice', datagrams = true, fps = 10, frame = '80B' }] }";
    for (option, rtt) in [(true, 40.0), (false, 65.0)] {
        let flow = format!("name = 'a'; cc = 'c4'; {call}; options = {{ without_ack_delay = {option} }}");
        let out = lab.run(&dumbbell(3.0, "rate = '100Mbit'; rtt = '40ms'", &[&flow]), "");
        out.samples("test", "c4", "a", 1.0)[0].assert("nominal_max_rtt_ms", rtt..rtt + 0.5);
    }
}

#[test]
fn the_manual_lists_every_rule() {
    let page = include_str!("../../../docs/c4.md");
    for rule in Rule::ALL {
        assert!(page.contains(&format!("| `{}` |", rule.name())), "docs/c4.md lacks {rule:?}");
    }
}
