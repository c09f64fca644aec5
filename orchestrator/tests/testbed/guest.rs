//! Kernel links against the real qdiscs, in a guest. Setting a qdisc reads every option back, so
//! a run that succeeds has had all of them confirmed by the kernel.

use crate::harness::{
    BOTH_GUESTS, Engine, KERNEL, Lab, Row, USERSPACE, assert_in, dumbbell, greatest, guest_tests, mean, median, pairs,
    rows_with, sum,
};

/// Each queue with every one of its options away from the default.
const QUEUES: &str = r#"[sweep]
"bottleneck.queue" = [
    { kind = "codel", target = "3ms", interval = "30ms", ecn = true },
    { kind = "codel", ce_threshold = "4ms" },
    { kind = "fq_codel", target = "3ms", interval = "30ms", ecn = false, ce_threshold = "2ms", flows = 64, quantum = 600 },
    { kind = "pie", target = "8ms", tupdate = "10ms", alpha = 0.25, beta = 2, ecn = true, bytemode = true },
    { kind = "cake", rtt = "50ms", flow_mode = "flows", diffserv = "besteffort", ack_filter = true },
    { kind = "dualpi2", target = "10ms", tupdate = "8ms", alpha = 0.3, beta = 4, coupling = 3, step_threshold = "2ms", min_qlen_step = 1, classic_protection = "20%", drop_on_overload = false },
]"#;

/// A sweep over the queues that both kinds of link have.
const COMMON_QUEUES: &str = "[sweep]\n'bottleneck.queue' = ['fifo', 'codel', 'fq_codel', 'pie', 'dualpi2']";

/// The tables of one run, which outlive its lab.
struct Tables {
    flows: Vec<Row>,
    forward_links: Vec<Row>,
}

fn tables_on(engine: Engine, experiment: &str, flags: &str) -> Tables {
    let lab = Lab::new(engine);
    let out = lab.run(experiment, flags);
    Tables { flows: out.table("flows"), forward_links: out.forward_links() }
}

guest_tests!(
    fn every_queue_takes_its_options_carries_traffic_and_marks_it() {
        let lab = Lab::new(KERNEL);
        let experiment = dumbbell(4.0, "rate = '10Mbit'; rtt = '20ms'", &["name = 'a'; cc = 'cubic'; ecn = true"]);
        let out = lab.run(&(experiment + QUEUES), "--strict");
        assert_eq!(out.trial().text("links"), "kernel");
        for (link, flow) in pairs(out.forward_links(), out.table("flows")) {
            // CUBIC takes every mark for a loss, so a CE threshold of two packets leaves it little.
            let least_utilization =
                if link.text("bottleneck.queue").contains(r#"ce_threshold = "2ms""#) { 0.1 } else { 0.5 };
            link.assert("utilization", least_utilization..=1.001).assert("queue_p50_ms", ..20.0).assert("marks", 1.0..);
            let marks = link.number("marks");
            flow.assert("ce_marks", marks.min(1.0)..);
        }
    }

    fn every_queue_marks_ipv6_and_the_receiver_sees_each_mark() {
        for engine in BOTH_GUESTS {
            let sweep = "[sweep]\n'bottleneck.queue' = [{ kind = 'codel', ecn = true }, 'fq_codel', { kind = 'pie', ecn = true }, 'dualpi2']";
            let flow = "name = 'a'; transport = 'udp'; rate = '5.2Mbit'; ecn = 'ect0'; size = '1.5MB'";
            let lab = Lab::new(engine);
            let out =
                lab.run(&(dumbbell(4.0, "rate = '5Mbit'; rtt = '10ms'", &[flow]) + sweep), "--set ipv6=true --strict");
            for (link, flow) in pairs(out.forward_links(), out.table("flows")) {
                link.assert("marks", 1.0..);
                assert_eq!(link.number("marks"), flow.number("ce_marks"), "{engine:?}");
            }
        }
    }

    fn a_schedule_changes_rate_rtt_buffer_and_loss_and_stops_the_link() {
        let phases = [
            "{ at = '1s', rate = '3Mbit', rtt = '60ms', buffer = '200ms' }",
            "{ at = '2s', rate = 0 }",
            "{ at = '2.5s', rate = '6Mbit', rtt = '20ms', buffer = '50ms', loss = '20%', jitter = '1ms' }",
        ];
        let schedule = format!("schedule = [{}]; period = '3s'", phases.join(", "));
        let link = format!("rate = '6Mbit'; rtt = '20ms'; buffer = '50ms'; {schedule}");
        let flows = ["name = 'load'; transport = 'udp'; rate = '8Mbit'", "name = 'ping'; probe = '10ms'"];
        for engine in BOTH_GUESTS {
            let lab = Lab::new(engine);
            let out = lab.run(&dumbbell(6.0, &link, &flows), "--strict");
            let load = out.samples("test", "flows", "load", 0.0);
            let ping = out.samples("test", "flows", "ping", 0.0);
            // Each period of the schedule has 30 samples.
            for period in [0, 30] {
                // 1,472 of every 1,500 bytes, less the probe's 35 kbit/s.
                assert_in("rate", mean(&load[period + 5..period + 10], "goodput_mbps"), 5.75..5.95);
                assert_in("lower rate", mean(&load[period + 13..period + 20], "goodput_mbps"), 2.85..2.97);
                assert_in("outage", sum(&load[period + 21..period + 25], "bytes"), ..=0.0);
                assert_in("lossy rate", mean(&load[period + 26..period + 30], "goodput_mbps"), 4.0..5.3);
                assert_in("RTT", median(&ping[period + 6..period + 10], "rtt_ms"), 66.0..74.0);
                assert_in("longer RTT", median(&ping[period + 16..period + 20], "rtt_ms"), 252.0..268.0);
            }
        }
    }

    fn a_shorter_rtt_takes_full_effect_on_a_busy_link_and_evictions_count_as_drops() {
        for engine in BOTH_GUESTS {
            let link = "rate = '5Mbit'; rtt = '120ms'; queue = 'fq_codel'; buffer = '500p'; schedule = [{ at = '1s', rtt = '40ms', buffer = '20p' }]";
            let flows =
                ["name = 'load'; transport = 'udp'; rate = '9Mbit'; size = '2.5MB'", "name = 'ping'; probe = '20ms'"];
            let lab = Lab::new(engine);
            let out = lab.run(&dumbbell(4.0, link, &flows), "--strict");
            assert_in("RTT", median(&out.samples("test", "flows", "ping", 1.4)[..6], "rtt_ms"), 40.0..47.0);
            let lost = out.flow("load").number("lost_packets") + out.flow("ping").number("lost_packets");
            out.link().assert("drops", lost - 2.0..=lost + 2.0);
            // What was evicted was never sent: 1,472 of every 1,500 bytes arrive, beside 9 kB of probes.
            let arrived = out.flow("load").number("bytes") * 1500.0 / 1472.0;
            out.link().assert("sent_bytes", arrived..arrived + 10e3);
        }
    }

    fn jitter_and_burst_loss_have_the_same_statistics_on_both_kinds_of_link() {
        let sweep = "[sweep]\n'bottleneck.jitter' = ['4ms', { model = 'normal', stddev = '4ms' }]";
        for engine in BOTH_GUESTS {
            let link =
                "rate = '100Mbit'; rtt = '100ms'; reorder = true; loss = { p = '2%', r = '18%', bad_loss = '50%' }";
            let lab = Lab::new(engine);
            let out = lab.run(&(dumbbell(10.0, link, &["probe = '1ms'"]) + sweep), "--strict");
            // The 95th percentile of two uniform draws is 1.37 spreads, and of two normal ones 2.33 deviations.
            for (flow, p95) in pairs(out.table("flows"), [105.47, 109.3]) {
                flow.assert("rtt_p50_ms", 99.6..100.4)
                    .assert("rtt_p95_ms", p95 - 0.5..p95 + 0.5)
                    .assert("lost_packets", 380.0..640.0);
            }
        }
    }

    fn kernel_and_userspace_links_agree() {
        let link = "rate = '10Mbit'; rtt = '20ms'; overhead = 38; buffer = '100ms'";
        let experiment = dumbbell(12.0, link, &["cc = 'cubic'"]) + COMMON_QUEUES;
        let kernel = tables_on(KERNEL, &experiment, "--strict");
        let model = tables_on(USERSPACE, &experiment, "--strict");
        for case in 0..5 {
            let goodput = kernel.flows[case].number("goodput_mbps");
            model.flows[case].assert("goodput_mbps", goodput * 0.95..goodput * 1.05);
            let delay = kernel.forward_links[case].number("queue_p50_ms");
            // One short trial of a random AQM varies more than the means of `link-agreement` do.
            let slack = (delay * 0.25).max(1.5);
            model.forward_links[case].assert("queue_p50_ms", delay - slack..delay + slack);
        }
    }

    fn c4_hears_the_marks_that_dualpi2_makes_and_keeps_its_queue_short() {
        for engine in BOTH_GUESTS {
            let lab = Lab::new(engine);
            let link = "profile = 'l4s'";
            let flow = "name = 'a'; cc = 'c4'; size = '15MB'";
            let out = lab.run(&dumbbell(10.0, link, &[flow]), "--strict");
            out.link().assert("l4s_queue_p50_ms", ..2.0).assert("marks", 50.0..);
            let marks = out.link().number("marks");
            out.flow("a").assert("ce_marks", marks * 0.95..marks * 1.05);
        }
    }

    fn cake_knows_the_rate_and_follows_its_schedule() {
        let lab = Lab::new(KERNEL);
        let flows = ["cc = 'cubic'; count = 2"];
        // A packet takes 6 ms, so CAKE raises its target to 9. Not knowing the rate, it would keep 5.
        let slow = lab.run(&dumbbell(20.0, "rate = '2Mbit'; rtt = '40ms'; queue = 'cake'", &flows), "");
        slow.link().assert("queue_p50_ms", 12.0..25.0);
        let schedule = "schedule = [{ at = '4s', rate = 0 }, { at = '5s', rate = '2Mbit' }]";
        let link = format!("rate = '20Mbit'; rtt = '40ms'; queue = 'cake'; {schedule}");
        let out = lab.run(&dumbbell(25.0, &link, &flows), "--repeat 3");
        let samples = out.samples("test", "links", "forward", 0.0);
        assert_in("rate", sum(&samples[10..40], "sent_bytes") * 8e-6 / 3.0, 17.0..20.01);
        // The sample at 5 s has the packet that starts then.
        assert_in("outage", sum(&samples[41..49], "sent_bytes"), ..=0.0);
        assert_in("lower rate", sum(&samples[100..], "sent_bytes") * 8e-6 / 15.0, 1.9..2.005);
        // In about one seed of eight, the two flows lock into a phase with a longer queue.
        let mut queues = [1, 2, 3].map(|trial| {
            let samples = rows_with(&out.table(&format!("samples/test/{trial}/links")), "direction", "forward");
            median(&samples[100..], "queue_ms")
        });
        queues.sort_by(f64::total_cmp);
        assert_in("its queue", queues[1], 12.0..25.0);
    }

    fn pie_works_from_a_trials_first_moment() {
        let lab = Lab::new(KERNEL);
        let drops = |start| {
            let flow = format!("cc = 'reno'; size = '1MB'; start = '{start}'");
            let out = lab.run(&dumbbell(5.0, "rate = '10Mbit'; rtt = '20ms'; queue = 'pie'", &[&flow]), "--repeat 16");
            mean(&out.forward_links(), "drops")
        };
        // One trial's count has a standard deviation of 4.
        let at_once = drops("0s");
        let later = drops("1s");
        assert!(later > 10.0, "{at_once} against {later}");
        assert!((at_once - later).abs() < 0.3 * later, "{at_once} against {later}");
    }

    fn both_kinds_of_pie_agree_under_overload() {
        let link = "rate = '4Mbit'; rtt = '20ms'; queue = 'pie'";
        let sweep = "[sweep]\nduration = ['3s', '10s']";
        let experiment = dumbbell(1.0, link, &["transport = 'udp'; rate = '16Mbit'"]) + sweep;
        let kernel = tables_on(KERNEL, &experiment, "--repeat 20").forward_links;
        let model = tables_on(USERSPACE, &experiment, "--repeat 20").forward_links;
        for (kernel_trials, model_trials) in pairs(kernel.chunks(20), model.chunks(20)) {
            for column in ["queue_p50_ms", "queue_p95_ms", "drops"] {
                // A median moves by 5% either way from seed to seed.
                assert_in(column, mean(model_trials, column) / mean(kernel_trials, column), 0.9..1.1);
            }
        }
    }

    fn tcp_s_bursts_on_a_fast_long_path_are_dropped_only_by_its_queue() {
        let lab = Lab::new(KERNEL);
        let out = lab.run(&dumbbell(14.0, "profile = 'geo-satellite'", &["cc = 'bbr'"]), "");
        out.link().assert("drops", 1000.0..);
        out.trial().assert("stray_drops", ..=0.0);
    }

    fn both_kinds_of_link_evict_alike_when_the_buffer_shrinks() {
        let link = "rate = '10Mbit'; rtt = '20ms'; buffer = '200ms'; schedule = [{ at = '0.25s', rate = '1Mbit' }]";
        let experiment = dumbbell(3.0, link, &["transport = 'udp'; rate = '20Mbit'; size = '600kB'"]) + COMMON_QUEUES;
        let kernel_links = tables_on(KERNEL, &experiment, "").forward_links;
        let model_links = tables_on(USERSPACE, &experiment, "").forward_links;
        // Without eviction, up to 166 packets would wait for two seconds.
        for (kernel, model) in pairs(kernel_links, model_links) {
            let drops = kernel.number("drops");
            let longest = kernel.number("queue_max_ms");
            model.assert("drops", drops * 0.95..drops * 1.05).assert("queue_max_ms", longest * 0.85..longest * 1.15);
            assert_eq!(longest > 1000.0, kernel.text("queue") == "fifo", "{kernel:?}");
        }
    }

    fn a_lost_syn_does_not_turn_ecn_off() {
        let lab = Lab::new(USERSPACE);
        let link = "rate = '10Mbit'; rtt = '20ms'; queue = 'fq_codel'; reverse = { drop = [1] }";
        for cc in ["cubic", "dctcp"] {
            let out = lab.run(&dumbbell(5.0, link, &[&format!("cc = '{cc}'; ecn = true")]), "");
            out.link().assert("marks", 5.0..).assert("drops", ..=0.0);
            assert!(!out.page().contains("asked for ECN"));
        }
        let falling_back = "cc = 'cubic'; ecn = true; sysctl = { 'net.ipv4.tcp_ecn_fallback' = 1 }";
        let out = lab.run(&dumbbell(5.0, link, &[falling_back]), "");
        out.link().assert("marks", ..=0.0);
        assert!(out.page().contains("asked for ECN"));
    }

    fn tcp_has_a_pacing_rate_only_if_it_is_paced_and_a_flight_without_what_has_left_the_network() {
        let lab = Lab::new(KERNEL);
        let flows = [
            "name = 'plain'; cc = 'cubic'",
            "name = 'fq'; cc = 'cubic'; sender_qdisc = 'fq'",
            "name = 'bbr'; cc = 'bbr'",
        ];
        let out = lab.run(&dumbbell(10.0, "rate = '20Mbit'; rtt = '40ms'; loss = '2%'", &flows), "");
        for (name, is_paced) in [("plain", false), ("fq", true), ("bbr", true)] {
            for sample in out.samples("test", "flows", name, 1.0) {
                assert_eq!(!sample.text("pacing_mbps").is_empty(), is_paced, "{sample:?}");
            }
        }
        for sample in out.samples("test", "flows", "plain", 1.0) {
            // A loss probe may go one segment beyond the window.
            sample.assert("flight_bytes", ..=sample.number("cwnd_bytes") + 1448.0);
        }
    }

    fn burst_loss_keeps_its_rate_under_a_schedule() {
        let lab = Lab::new(Engine::Guest("auto"));
        let schedule = "schedule = [{ at = '100ms', rate = '9Mbit' }]; period = '200ms'";
        let link = format!("rate = '10Mbit'; rtt = '20ms'; loss = {{ p = '0.5%', r = '2%' }}; {schedule}");
        let out = lab.run(&dumbbell(100.0, &link, &["transport = 'udp'; rate = '2.4Mbit'"]), "");
        assert_eq!(out.trial().text("links"), "userspace");
        // p / (p + r) of 20,000 packets, in some 80 bursts.
        assert_in("the loss", out.link().number("random_losses") / 20e3, 0.14..0.26);
        lab.call("run test.toml --engine guest --links kernel").expect(2, "burst loss on a link with a schedule");
    }

    fn cake_without_a_buffer_has_linux_s_own_limit() {
        let lab = Lab::new(KERNEL);
        let out = lab.run(
            &dumbbell(15.0, "rate = '10Mbit'; rtt = '20ms'; queue = 'cake'", &["transport = 'udp'; rate = '20Mbit'"]),
            "--repeat 16",
        );
        // Linux's 4 MiB hold at most 1,820 packets, or 2.18 s. Each overflow raises BLUE's drop rate, which drains them.
        // BLUE drops at random, so one seed's median queue can be a third off.
        let links = out.forward_links();
        assert_in("the longest queue", greatest(&links, "queue_max_ms"), ..2200.0);
        assert_in("the median queue", median(&links, "queue_p50_ms"), 450.0..700.0);
    }

    fn both_kinds_of_dualpi2_spare_the_same_backlog_on_a_slow_link() {
        let experiment =
            dumbbell(30.0, "rate = '1Mbit'; rtt = '20ms'; queue = 'dualpi2'", &["stack = 'noq'; cc = 'cubic'"]);
        let [kernel, model] = BOTH_GUESTS.map(|engine| tables_on(engine, &experiment, "--repeat 8").forward_links);
        assert_in("the ratio of drops", mean(&model, "drops") / mean(&kernel, "drops"), 0.9..1.1);
    }

    fn dctcp_runs_with_ecn_and_loses_nothing_to_a_marking_queue() {
        let lab = Lab::new(KERNEL);
        let link = "rate = '20Mbit'; rtt = '10ms'; queue = { kind = 'fq_codel', ce_threshold = '2ms' }";
        let flow = "name = 'a'; cc = 'dctcp'";
        let out = lab.run(&dumbbell(4.0, link, &[flow]), "--strict");
        out.flow("a").assert("ce_marks", 50.0..).assert("lost_packets", ..=0.0).assert("goodput_mbps", 18.0..);
    }
);
