//! Ways in which testbeds have given wrong numbers, each with its right answer.
//!
//! Each runs wherever it can: bounds are wide in real time, and narrow in virtual time.

use crate::harness::{Lab, On, assert_in, dumbbell, mean, median, sum};

/// Declares a test for each place named.
macro_rules! run_on {
    ($($name:ident: $($place:ident)*;)*) => {$(
        mod $name {
            $($crate::pitfalls::run_on!(@one $name $place);)*
        }
    )*};
    (@one $name:ident live) => {
        #[test]
        fn live() {
            super::$name(super::On::Live);
        }
    };
    (@one $name:ident sim) => {
        #[test]
        fn sim() {
            super::$name(super::On::Sim);
        }
    };
    (@one $name:ident guest) => {
        #[test]
        #[ignore = "needs the guest kernels: make test-guest"]
        fn guest_with_kernel_links() {
            super::$name(super::On::Guest("kernel"));
        }

        #[test]
        #[ignore = "needs the guest kernels: make test-guest"]
        fn guest_with_userspace_links() {
            super::$name(super::On::Guest("userspace"));
        }
    };
}
pub(crate) use run_on;

run_on! {
    the_queue_builds_at_the_bottleneck_and_not_in_the_sender: live sim guest;
    a_long_fast_wire_drops_nothing: sim guest;
    packets_in_propagation_do_not_count_against_the_buffer: live sim guest;
    the_queue_sees_packets_of_at_most_the_mtu: live guest;
    jitter_reorders_only_when_asked: live sim guest;
    nothing_is_cached_from_one_flow_or_trial_to_the_next: live guest;
    buffers_and_flow_control_do_not_cap_a_long_fat_path: guest;
    the_first_packet_needs_no_address_resolution: live sim guest;
    an_aqm_does_not_count_propagation: live sim guest;
    a_codel_target_below_one_packet_is_raised_and_recorded: sim guest;
    dualpi2_holds_the_backlog_and_marks_it: live sim guest;
    only_c4_enters_the_l4s_queue: live sim guest;
    samples_are_flat_and_add_up: live sim guest;
    the_algorithm_named_is_the_one_that_runs: live guest;
    fairness_covers_only_the_overlap: live sim guest;
}

/// `narrow` in virtual time, `wide` in real time.
pub fn by_time<T>(on: On, narrow: T, wide: T) -> T {
    if on == On::Live { wide } else { narrow }
}

fn the_queue_builds_at_the_bottleneck_and_not_in_the_sender(on: On) {
    let lab = Lab::new(on);
    let out =
        lab.run(&dumbbell(12.0, "rate = '10Mbit'; rtt = '40ms'; buffer = '4bdp'", &["name = 'a'; cc = 'cubic'"]), "");
    out.flow("a").assert("rtt_max_ms", by_time(on, 190.0..210.0, 180.0..260.0));
    out.link().assert("drops", 1.0..).assert("queue_max_ms", 155.0..163.0);
}

fn packets_in_propagation_do_not_count_against_the_buffer(on: On) {
    let lab = Lab::new(on);
    for rtt in ["10ms", "200ms"] {
        let out =
            lab.run(&dumbbell(4.0, &format!("rate = '10Mbit'; rtt = '{rtt}'; buffer = '20p'"), &["cc = 'reno'"]), "");
        // Twenty packets of 1,500 bytes take 24 ms.
        out.link().assert("queue_max_ms", 22.5..24.5);
    }
}

fn the_queue_sees_packets_of_at_most_the_mtu(on: On) {
    let lab = Lab::new(on);
    for transport in ["tcp", "quic"] {
        // At 100 Mbit/s and a short RTT, both send super-packets of many segments.
        let out = lab.run(
            &dumbbell(
                2.0,
                "rate = '100Mbit'; rtt = '4ms'; buffer = '30p'; queue = 'fq_codel'",
                &[&format!("name = 'a'; cc = 'cubic'; transport = '{transport}'")],
            ),
            "",
        );
        // Thirty packets take 3.6 ms only if none is larger than 1,500 bytes.
        let drops = out.link().assert("queue_max_ms", 3.0..3.9).assert("drops", 5.0..).get("drops");
        out.flow("a").assert("lost_packets", drops * 0.7..drops * 1.5 + 20.0);
    }
}

fn nothing_is_cached_from_one_flow_or_trial_to_the_next(on: On) {
    let lab = Lab::new(on);
    let link = "rate = '50Mbit'; rtt = '100ms'; buffer = '4bdp'";
    let (lossy, clean) = ("name = 'lossy'; cc = 'reno'; stop = '1.5s'", "name = 'clean'; cc = 'reno'; size = '400kB'");
    let after = lab.run(
        &dumbbell(
            6.0,
            &format!("{link}; loss = '10%'; schedule = [{{ at = '1.5s', loss = '0%' }}]"),
            &[lossy, &format!("{clean}; start = '2s'")],
        ),
        "",
    );
    let next = lab.run(&dumbbell(6.0, link, &[clean]), "");
    assert!(after.link().get("random_losses") > 0.0);
    // Two round trips to connect and ask. Then 277 segments take five flights, from ten, and the
    // first of those is part of the second round trip. A remembered ssthresh would take over 20.
    after.flow("clean").assert("completion_s", 2.6..2.85);
    next.flow("clean").assert("completion_s", 0.6..0.85);
}

fn buffers_and_flow_control_do_not_cap_a_long_fat_path(on: On) {
    let lab = Lab::new(on);
    for cc in ["bbr", "c4"] {
        let out =
            lab.run(&dumbbell(9.0, "rate = '200Mbit'; rtt = '300ms'", &[&format!("name = 'a'; cc = '{cc}'")]), "");
        let best_second = out
            .samples("test", "links", "forward", 0.0)
            .windows(10)
            .map(|second| sum(second, "sent_bytes") * 8e-6)
            .fold(0.0, f64::max);
        // Linux's default of 4 MB would allow 110 Mbit/s, and noq's 1.25 MB only 33.
        assert_in(cc, best_second, 195.0..200.1);
    }
}

fn the_first_packet_needs_no_address_resolution(on: On) {
    let lab = Lab::new(on);
    let out = lab.run(
        &dumbbell(
            0.6,
            "rate = '100Mbit'; rtt = '100ms'",
            &["name = 'a'; cc = 'cubic'", "name = 'b'; cc = 'c4'; start = '50ms'"],
        ),
        "--repeat 3",
    );
    // An ARP exchange would add a whole round trip to every trial. Only live does TLS take time.
    for flow in ["a", "b"] {
        let least = out
            .table("flows")
            .iter()
            .filter(|row| row.text("flow") == flow)
            .map(|row| row.get("rtt_first_ms"))
            .fold(f64::MAX, f64::min);
        assert_in(flow, least, 100.0..by_time(on, 102.0, 120.0));
    }
}

fn samples_are_flat_and_add_up(on: On) {
    let lab = Lab::new(on);
    let out =
        lab.run(&dumbbell(4.0, "rate = '1Mbit'; rtt = '20ms'; buffer = '1MB'", &["name = 'a'; cc = 'cubic'"]), "");
    assert_eq!(sum(&out.samples("test", "flows", "a", 0.0), "bytes"), out.flow("a").get("bytes"));
    // An interval is 8.3 packets long.
    let steady = out.samples("test", "flows", "a", 1.0);
    let off = steady.iter().filter(|sample| (sample.get("bytes") - 12_050.0).abs() > 1500.0).count();
    assert!(off <= by_time(on, 0, 6), "{off} uneven samples in {steady:?}");
}

fn the_algorithm_named_is_the_one_that_runs(on: On) {
    let lab = Lab::new(on);
    let queue_of = |cc: &str| {
        let out = lab.run(
            &dumbbell(4.0, "rate = '10Mbit'; rtt = '20ms'; buffer = '200ms'", &[&format!("name = 'a'; cc = '{cc}'")]),
            "",
        );
        assert_eq!(out.flow("a").text("cc"), cc);
        median(&out.samples("test", "links", "forward", 2.0), "queue_ms")
    };
    // Whichever of the two is the host's default, the other must differ from it.
    assert_in("Reno's queue", queue_of("reno"), 80.0..);
    assert_in("BBR's queue", queue_of("bbr"), ..50.0);

    lab.write("missing.toml", dumbbell(1.0, "rate = '1Mbit'; rtt = '20ms'", &["cc = 'nosuchcc'"]));
    let engine = if on == On::Live { "live" } else { "guest" };
    lab.call(&format!("run missing.toml --engine {engine} --out missing")).expect(2, "line 6").expect(2, "it has reno");
    assert!(!lab.path("missing").exists());
}

fn fairness_covers_only_the_overlap(on: On) {
    let lab = Lab::new(on);
    let out = lab.run(
        &dumbbell(
            4.0,
            "rate = '20Mbit'; rtt = '10ms'; buffer = '50ms'",
            &["name = 'a'; cc = 'cubic'; rate = '2Mbit'", "name = 'b'; cc = 'cubic'; rate = '2Mbit'; start = '2s'"],
        ),
        "",
    );
    // Over the whole trial, the index of 2 to 1 would be 0.9.
    out.trial().assert("jain", by_time(on, 0.999, 0.99)..);
    out.flow("a").assert("share", 0.47..0.53).assert("bytes", 0.97e6..1.01e6);
    assert_in("b's rate", mean(&out.samples("test", "flows", "b", 2.5), "goodput_mbps"), 1.8..2.2);
}

fn a_long_fast_wire_drops_nothing(on: On) {
    let lab = Lab::new(on);
    // 1,580 packets are in propagation at once.
    let out = lab.run(
        &dumbbell(
            1.5,
            "rate = '200Mbit'; rtt = '200ms'",
            &["name = 'a'; transport = 'udp'; rate = '190Mbit'; size = '14.72MB'"],
        ),
        "",
    );
    out.flow("a").assert("bytes", 14.72e6..=14.72e6).assert("completion_s", 0.73..0.735);
    out.link().assert("drops", ..=0.0).assert("random_losses", ..=0.0);
}

fn jitter_reorders_only_when_asked(on: On) {
    let lab = Lab::new(on);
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

fn an_aqm_does_not_count_propagation(on: On) {
    let lab = Lab::new(on);
    for rtt in [20.0, 200.0] {
        let out = lab.run(
            &dumbbell(
                6.0,
                &format!("rate = '20Mbit'; rtt = '{rtt}ms'; queue = 'fq_codel'"),
                &["name = 'a'; cc = 'cubic'", "name = 'calm'; transport = 'udp'; rate = '2Mbit'"],
            ),
            "",
        );
        assert_in("queue delay", median(&out.samples("test", "links", "forward", 3.0), "queue_ms"), ..10.0);
        // An AQM that saw the RTT would drop from a flow that never queues, too.
        out.flow("calm").assert("lost_packets", ..=0.0);
        out.flow("a").assert("rtt_p50_ms", rtt..rtt + 15.0);
    }
}

fn a_codel_target_below_one_packet_is_raised_and_recorded(on: On) {
    let lab = Lab::new(on);
    let out = lab.run(&dumbbell(10.0, "rate = '500kbit'; rtt = '40ms'; queue = 'fq_codel'", &["cc = 'cubic'"]), "");
    assert!(String::from_utf8(out.bytes("run.json")).unwrap().contains("target was raised to 36 ms"));
    out.link().assert("utilization", 0.9..);
}

fn dualpi2_holds_the_backlog_and_marks_it(on: On) {
    let lab = Lab::new(on);
    let out = lab.run(
        &dumbbell(
            3.0,
            "rate = '20Mbit'; rtt = '20ms'; queue = 'dualpi2'",
            &["name = 'a'; transport = 'udp'; rate = '24Mbit'; ecn = 'ect1'"],
        ),
        "",
    );
    let marks = out
        .link()
        .assert("marks", 4500.0..5010.0)
        .assert("classic_packets", ..=0.0)
        .assert("l4s_queue_p50_ms", 8.0..30.0)
        .get("marks");
    out.flow("a").assert("ce_marks", marks - 40.0..=marks);
    assert_in("backlog", median(&out.samples("test", "links", "forward", 1.0), "backlog_bytes"), 15e3..90e3);
}

fn only_c4_enters_the_l4s_queue(on: On) {
    let lab = Lab::new(on);
    let sweep = "[sweep]\n'flow.a.cc' = ['c4', 'cubic', 'reno', 'bbr']\n'flow.a.ecn' = [true, false]";
    let out = lab.run(
        &(dumbbell(0.4, "rate = '10Mbit'; rtt = '10ms'; queue = 'dualpi2'", &["name = 'a'; transport = 'quic'"])
            + sweep),
        "",
    );
    for link in out.forward_links() {
        let (used, unused) = if link.text("case") == "test_c4_true" {
            ("l4s_packets", "classic_packets")
        } else {
            ("classic_packets", "l4s_packets")
        };
        link.assert(used, 50.0..).assert(unused, ..=0.0);
    }
}
