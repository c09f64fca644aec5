//! Ways in which testbeds have given wrong numbers, each with its right answer.
//!
//! The figures are checked in virtual time: in a guest, and also in `sim` where no kernel is needed.

use crate::harness::{Engine, Lab, assert_in, dumbbell, least, mean, median, rows_with, run_on, sum};

run_on! {
    the_queue_builds_at_the_bottleneck_and_not_in_the_sender: sim guest;
    a_long_fast_wire_drops_nothing: sim guest;
    packets_in_propagation_do_not_count_against_the_buffer: sim guest;
    the_queue_sees_packets_of_at_most_the_mtu: guest;
    jitter_reorders_only_when_asked: sim guest;
    nothing_is_cached_from_one_flow_or_trial_to_the_next: guest;
    buffers_and_flow_control_do_not_cap_a_long_fat_path: guest;
    the_first_packet_needs_no_address_resolution: sim guest;
    an_aqm_does_not_count_propagation: sim guest;
    a_codel_target_below_one_packet_is_raised_and_recorded: sim guest;
    dualpi2_holds_the_backlog_and_marks_it: sim guest;
    only_c4_enters_the_l4s_queue: sim guest;
    samples_are_flat_and_add_up: sim guest;
    the_algorithm_named_is_the_one_that_runs: guest;
    fairness_covers_only_the_overlap: sim guest;
}

fn the_queue_builds_at_the_bottleneck_and_not_in_the_sender(engine: Engine) {
    let lab = Lab::new(engine);
    let link = "rate = '10Mbit'; rtt = '40ms'; buffer = '4bdp'";
    let flow = "name = 'a'; cc = 'cubic'";
    let out = lab.run(&dumbbell(12.0, link, &[flow]), "");
    out.flow("a").assert("rtt_max_ms", 190.0..210.0);
    out.link().assert("drops", 1.0..).assert("queue_max_ms", 155.0..163.0);
}

fn packets_in_propagation_do_not_count_against_the_buffer(engine: Engine) {
    let lab = Lab::new(engine);
    for rtt in ["10ms", "200ms"] {
        let link = format!("rate = '10Mbit'; rtt = '{rtt}'; buffer = '20p'");
        let out = lab.run(&dumbbell(4.0, &link, &["cc = 'reno'"]), "");
        // Twenty packets of 1,500 bytes take 24 ms.
        out.link().assert("queue_max_ms", 22.5..24.5);
    }
}

fn the_queue_sees_packets_of_at_most_the_mtu(engine: Engine) {
    let lab = Lab::new(engine);
    for transport in ["tcp", "quic"] {
        // At 100 Mbit/s and a short RTT, both send super-packets of many segments.
        let link = "rate = '100Mbit'; rtt = '4ms'; buffer = '30p'; queue = 'fq_codel'";
        let flow = format!("name = 'a'; cc = 'cubic'; transport = '{transport}'");
        let out = lab.run(&dumbbell(2.0, link, &[&flow]), "");
        // Thirty packets take 3.6 ms only if none is larger than 1,500 bytes.
        out.link().assert("queue_max_ms", 3.0..3.9).assert("drops", 5.0..);
        let drops = out.link().number("drops");
        out.flow("a").assert("lost_packets", drops * 0.7..drops * 1.5 + 20.0);
    }
}

fn nothing_is_cached_from_one_flow_or_trial_to_the_next(engine: Engine) {
    let lab = Lab::new(engine);
    let link = "rate = '50Mbit'; rtt = '100ms'; buffer = '4bdp'";
    let lossy_at_first = format!("{link}; loss = '10%'; schedule = [{{ at = '1.5s', loss = '0%' }}]");
    let lossy = "name = 'lossy'; cc = 'reno'; stop = '1.5s'";
    let clean = "name = 'clean'; cc = 'reno'; size = '400kB'";
    let clean_later = format!("{clean}; start = '2s'");
    let after = lab.run(&dumbbell(6.0, &lossy_at_first, &[lossy, &clean_later]), "");
    let next = lab.run(&dumbbell(6.0, link, &[clean]), "");
    assert!(after.link().number("random_losses") > 0.0);
    // Two round trips to connect and ask. Then 277 segments take five flights, from ten, and the
    // first of those is part of the second round trip. A remembered ssthresh would take over 20.
    after.flow("clean").assert("completion_s", 2.6..2.85);
    next.flow("clean").assert("completion_s", 0.6..0.85);
}

fn buffers_and_flow_control_do_not_cap_a_long_fat_path(engine: Engine) {
    let lab = Lab::new(engine);
    for cc in ["bbr", "c4"] {
        let link = "rate = '200Mbit'; rtt = '300ms'";
        let flow = format!("name = 'a'; cc = '{cc}'");
        let out = lab.run(&dumbbell(9.0, link, &[&flow]), "");
        let samples = out.samples("test", "links", "forward", 0.0);
        let mut best_second: f64 = 0.0;
        for second in samples.windows(10) {
            best_second = best_second.max(sum(second, "sent_bytes") * 8e-6);
        }
        // Linux's default of 4 MB would allow 110 Mbit/s, and noq's 1.25 MB only 33.
        assert_in(cc, best_second, 195.0..200.1);
    }
}

fn the_first_packet_needs_no_address_resolution(engine: Engine) {
    let lab = Lab::new(engine);
    let link = "rate = '100Mbit'; rtt = '100ms'";
    let flows = ["name = 'a'; cc = 'cubic'", "name = 'b'; cc = 'c4'; start = '50ms'"];
    let out = lab.run(&dumbbell(0.6, link, &flows), "--repeat 3");
    // An ARP exchange would add a whole round trip to every trial.
    for flow in ["a", "b"] {
        let trials = rows_with(&out.table("flows"), "flow", flow);
        assert_in(flow, least(&trials, "rtt_first_ms"), 100.0..102.0);
    }
}

fn samples_are_flat_and_add_up(engine: Engine) {
    let lab = Lab::new(engine);
    let link = "rate = '1Mbit'; rtt = '20ms'; buffer = '1MB'";
    let flow = "name = 'a'; cc = 'cubic'";
    let out = lab.run(&dumbbell(4.0, link, &[flow]), "");
    assert_eq!(sum(&out.samples("test", "flows", "a", 0.0), "bytes"), out.flow("a").number("bytes"));
    // An interval is 8.3 packets long.
    for sample in out.samples("test", "flows", "a", 1.0) {
        sample.assert("bytes", 12_050.0 - 1500.0..=12_050.0 + 1500.0);
    }
}

fn the_algorithm_named_is_the_one_that_runs(engine: Engine) {
    let lab = Lab::new(engine);
    let queue_of = |cc: &str| {
        let link = "rate = '10Mbit'; rtt = '20ms'; buffer = '200ms'";
        let flow = format!("name = 'a'; cc = '{cc}'");
        let out = lab.run(&dumbbell(4.0, link, &[&flow]), "");
        assert_eq!(out.flow("a").text("cc"), cc);
        median(&out.samples("test", "links", "forward", 2.0), "queue_ms")
    };
    // Whichever of the two is the host's default, the other must differ from it.
    assert_in("Reno's queue", queue_of("reno"), 80.0..);
    assert_in("BBR's queue", queue_of("bbr"), ..50.0);

    assert_an_unknown_algorithm_is_refused(&lab, "guest");
}

#[test]
fn an_algorithm_that_the_host_lacks_is_refused() {
    assert_an_unknown_algorithm_is_refused(&Lab::new(Engine::Live), "live");
}

fn assert_an_unknown_algorithm_is_refused(lab: &Lab, engine: &str) {
    lab.write("missing.toml", dumbbell(1.0, "rate = '1Mbit'; rtt = '20ms'", &["cc = 'nosuchcc'"]));
    let output = lab.call(&format!("run missing.toml --engine {engine} --out missing"));
    output.expect(2, "line 6").expect(2, "it has reno");
    assert!(!lab.path("missing").exists());
}

fn fairness_covers_only_the_overlap(engine: Engine) {
    let lab = Lab::new(engine);
    let link = "rate = '20Mbit'; rtt = '10ms'; buffer = '50ms'";
    let flows = ["name = 'a'; cc = 'cubic'; rate = '2Mbit'", "name = 'b'; cc = 'cubic'; rate = '2Mbit'; start = '2s'"];
    let out = lab.run(&dumbbell(4.0, link, &flows), "");
    // Over the whole trial, the index of 2 to 1 would be 0.9.
    out.trial().assert("jain", 0.999..);
    out.flow("a").assert("share", 0.47..0.53).assert("bytes", 0.97e6..1.01e6);
    assert_in("b's rate", mean(&out.samples("test", "flows", "b", 2.5), "goodput_mbps"), 1.8..2.2);
}

fn a_long_fast_wire_drops_nothing(engine: Engine) {
    let lab = Lab::new(engine);
    // 1,580 packets are in propagation at once.
    let link = "rate = '200Mbit'; rtt = '200ms'";
    let flow = "name = 'a'; transport = 'udp'; rate = '190Mbit'; size = '14.72MB'";
    let out = lab.run(&dumbbell(1.5, link, &[flow]), "");
    out.flow("a").assert("bytes", 14.72e6..=14.72e6).assert("completion_s", 0.73..0.735);
    out.link().assert("drops", ..=0.0).assert("random_losses", ..=0.0);
}

fn jitter_reorders_only_when_asked(engine: Engine) {
    let lab = Lab::new(engine);
    let experiment = dumbbell(
        1.0,
        "rate = '100Mbit'; rtt = '100ms'; jitter = '1ms'",
        &["name = 'a'; transport = 'udp'; rate = '30Mbit'"],
    );
    lab.run(&experiment, "")
        .flow("a")
        .assert("reordered_packets", ..=0.0)
        .assert("lost_packets", ..=0.0)
        .assert("bytes", 3e6..);
    lab.run(&experiment, "--set bottleneck.reorder=true").flow("a").assert("reordered_packets", 300.0..);
}

fn an_aqm_does_not_count_propagation(engine: Engine) {
    let lab = Lab::new(engine);
    for rtt in [20.0, 200.0] {
        let link = format!("rate = '20Mbit'; rtt = '{rtt}ms'; queue = 'fq_codel'");
        let flows = ["name = 'a'; cc = 'cubic'", "name = 'calm'; transport = 'udp'; rate = '2Mbit'"];
        let out = lab.run(&dumbbell(6.0, &link, &flows), "");
        assert_in("queue delay", median(&out.samples("test", "links", "forward", 3.0), "queue_ms"), ..10.0);
        // An AQM that saw the RTT would drop from a flow that never queues, too.
        out.flow("calm").assert("lost_packets", ..=0.0);
        out.flow("a").assert("rtt_p50_ms", rtt..rtt + 15.0);
    }
}

fn a_codel_target_below_one_packet_is_raised_and_recorded(engine: Engine) {
    let lab = Lab::new(engine);
    let out = lab.run(&dumbbell(10.0, "rate = '500kbit'; rtt = '40ms'; queue = 'fq_codel'", &["cc = 'cubic'"]), "");
    assert!(out.text("run.json").contains("target was raised to 36 ms"));
    out.link().assert("utilization", 0.9..);
}

fn dualpi2_holds_the_backlog_and_marks_it(engine: Engine) {
    let lab = Lab::new(engine);
    let link = "rate = '20Mbit'; rtt = '20ms'; queue = 'dualpi2'";
    let flow = "name = 'a'; transport = 'udp'; rate = '24Mbit'; ecn = 'ect1'";
    let out = lab.run(&dumbbell(3.0, link, &[flow]), "");
    out.link().assert("marks", 4500.0..5010.0).assert("classic_packets", ..=0.0).assert("l4s_queue_p50_ms", 8.0..30.0);
    let marks = out.link().number("marks");
    out.flow("a").assert("ce_marks", marks - 40.0..=marks);
    assert_in("backlog", median(&out.samples("test", "links", "forward", 1.0), "backlog_bytes"), 15e3..90e3);
}

fn only_c4_enters_the_l4s_queue(engine: Engine) {
    let lab = Lab::new(engine);
    let sweep = "[sweep]\n'flow.a.cc' = ['c4', 'cubic', 'reno', 'bbr']\n'flow.a.ecn' = [true, false]";
    let link = "rate = '10Mbit'; rtt = '10ms'; queue = 'dualpi2'";
    let experiment = dumbbell(0.4, link, &["name = 'a'; transport = 'quic'"]) + sweep;
    let out = lab.run(&experiment, "");
    for link in out.forward_links() {
        if link.text("case") == "test_c4_true" {
            link.assert("l4s_packets", 50.0..).assert("classic_packets", ..=0.0);
        } else {
            link.assert("classic_packets", 50.0..).assert("l4s_packets", ..=0.0);
        }
    }
}
