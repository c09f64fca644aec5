//! What a home gateway has: marks, hosts with several flows, framing, and its queues.

use crate::harness::{Engine, KERNEL, Lab, dumbbell, guest_tests, pairs, rows_with, run_on};

run_on! {
    a_packet_takes_whole_cells_and_no_less_than_the_mpu: sim guest;
    a_fifo_that_drops_from_its_head_has_a_shorter_wait: sim guest;
    fq_pie_keeps_each_flow_apart_and_near_its_target: sim guest;
    flows_of_every_kind_share_two_hosts: guest;
}

const PATH: &str = "rate = '20Mbit'; rtt = '20ms'";

fn a_packet_takes_whole_cells_and_no_less_than_the_mpu(engine: Engine) {
    let lab = Lab::new(engine);
    // 100 bytes and an overhead of 10 take three cells.
    for (keys, charged) in [("overhead = 10; framing = 'atm'", 159.0), ("mpu = 200", 200.0), ("mpu = 64", 100.0)] {
        let flood = "name = 'a'; transport = 'udp'; rate = '1.2Mbit'; packet_size = '100B'";
        let out =
            lab.run(&dumbbell(5.0, &format!("rate = '1Mbit'; rtt = '10ms'; buffer = '20p'; {keys}"), &[flood]), "");
        let goodput = 72.0 / charged;
        out.flow("a").assert("goodput_mbps", 0.99 * goodput..1.01 * goodput);
        out.link().assert("utilization", 0.99..1.01);
    }
}

fn a_fifo_that_drops_from_its_head_has_a_shorter_wait(engine: Engine) {
    let lab = Lab::new(engine);
    // A packet reaches the head once 100 more have come, and they come at twice the link's rate.
    for (queue, wait_ms) in [("fifo", 100.0), ("head_drop", 50.0)] {
        let link = format!("rate = '12Mbit'; rtt = '10ms'; buffer = '100p'; queue = '{queue}'");
        let out = lab.run(&dumbbell(5.0, &link, &["name = 'a'; transport = 'udp'; rate = '24Mbit'"]), "");
        out.link().assert("queue_p50_ms", wait_ms - 2.0..wait_ms + 2.0);
        out.flow("a").assert("loss_share", 0.48..0.5);
    }
}

fn fq_pie_keeps_each_flow_apart_and_near_its_target(engine: Engine) {
    let lab = Lab::new(engine);
    let flows = [
        "name = 'flood'; transport = 'udp'; rate = '16Mbit'",
        "name = 'tcp'; cc = 'cubic'",
        "name = 'ping'; probe = '20ms'",
    ];
    let text = format!("warmup = '10s'\n{}", dumbbell(30.0, &format!("{PATH}; queue = 'fq_pie'"), &flows));
    let out = lab.run(&text, "");
    out.flow("tcp").assert("share", 0.44..0.52);
    out.flow("flood").assert("delay_p50_ms", 20.0..32.0);
    out.flow("ping").assert("rtt_p99_ms", 20.0..22.0);
}

fn flows_of_every_kind_share_two_hosts(engine: Engine) {
    let lab = Lab::new(engine);
    let kinds = ["cc = 'cubic'; count = 2", "cc = 'bbr'; transport = 'quic'", "transport = 'udp'; rate = '8Mbit'"];
    let flows = kinds.map(|kind| format!("{kind}; sender_host = 'server'; receiver_host = 'laptop'; dscp = 'af21'"));
    let out =
        lab.run(&dumbbell(10.0, &format!("{PATH}; queue = 'fq_codel'"), &flows.each_ref().map(String::as_str)), "");
    for flow in out.table("flows") {
        flow.assert("share", 0.21..0.29).assert("delay_p50_ms", 10.0..);
    }
}

#[test]
fn bad_values_are_refused_at_their_lines() {
    let lab = Lab::new(Engine::Sim);
    for (link, flow, words) in [
        ("mpu = 5000", "", "mpu"),
        ("framing = 'amt'", "", "atm"),
        ("queue = { kind = 'fq_pie', flows = 0 }", "", "flows"),
        ("queue = { kind = 'fq_codel', ce_threshold_selector = '0x1/0x1' }", "", "so set \"ce_threshold\" too"),
        ("queue = { kind = 'fq_codel', ce_threshold = '1ms', ce_threshold_selector = '1' }", "", "a value and a mask"),
        ("", "dscp = 64", "is not a Diffserv codepoint"),
        ("", "dscp = 'af51'", "is not a Diffserv codepoint"),
        ("", "start = { from = '3s', to = '2s' }", "is before"),
        ("", "start = { to = '20s' }", "the trial is over by then"),
        ("", "sender_host = 'h'; extra_rtt = '5ms'", "with another \"extra_rtt\""),
        ("", "receiver_host = 'h'", "at the node"),
    ] {
        let flows = ["cc = 'cubic'; sender_host = 'h'", &format!("cc = 'cubic'; {flow}")];
        lab.write("test.toml", dumbbell(10.0, &format!("{PATH}; {link}"), &flows));
        lab.call("check test.toml --engine guest").expect(2, words).expect(2, "test.toml, line");
    }
}

guest_tests!(
    fn cake_gives_a_host_with_one_flow_as_much_as_a_host_with_eight() {
        let lab = Lab::new(KERNEL);
        // CAKE shares its turns between the hosts that have a packet waiting. The lone flow always has one if the
        // path is short, or if CAKE's own `rtt` lets a longer queue stand. Otherwise it misses turns after each loss.
        for (options, rtt, share) in [
            ("flow_mode = 'dual-dsthost'", 5, 0.49..0.51),
            ("flow_mode = 'dual-dsthost', rtt = '1s'", 20, 0.49..0.51),
            ("flow_mode = 'dual-dsthost'", 20, 0.45..0.5),
            ("flow_mode = 'flows'", 20, 0.09..0.13),
        ] {
            let flows =
                ["name = 'one'; cc = 'cubic'; receiver_host = 'a'", "cc = 'cubic'; count = 8; receiver_host = 'b'"];
            let link = format!("rate = '20Mbit'; rtt = '{rtt}ms'; queue = {{ kind = 'cake', {options} }}");
            lab.run(&dumbbell(20.0, &link, &flows), "").flow("one").assert("share", share);
        }
    }

    fn under_diffserv4_a_flow_marked_cs1_yields() {
        let lab = Lab::new(KERNEL);
        let link = |mode| format!("{PATH}; queue = {{ kind = 'cake', diffserv = '{mode}' }}");
        // The bulk tin has a sixteenth of the rate.
        for kind in [
            "cc = 'cubic'",
            "cc = 'cubic'; transport = 'quic'",
            "transport = 'udp'; rate = '10Mbit'",
            "stack = 'iperf3'; cc = 'cubic'",
        ] {
            let flows = [&format!("name = 'bulk'; dscp = 'cs1'; {kind}"), "cc = 'cubic'"];
            lab.run(&dumbbell(10.0, &link("diffserv4"), &flows), "").flow("bulk").assert("share", 0.04..0.1);
        }
        let flows = ["name = 'bulk'; dscp = 'cs1'; cc = 'cubic'", "cc = 'cubic'"];
        lab.run(&dumbbell(10.0, &link("besteffort"), &flows), "").flow("bulk").assert("share", 0.47..0.53);
    }

    fn the_selector_marks_only_the_packets_that_it_picks() {
        let lab = Lab::new(KERNEL);
        let queue = "queue = { kind = 'fq_codel', target = '500ms', interval = '1s', ce_threshold = '1ms', ce_threshold_selector = '0x1/0x1' }";
        let flows =
            ["ect1", "ect0"].map(|ecn| format!("name = '{ecn}'; transport = 'udp'; rate = '10.2Mbit'; ecn = '{ecn}'"));
        let out = lab.run(&dumbbell(5.0, &format!("{PATH}; {queue}"), &[&flows[0], &flows[1]]), "");
        for (name, marks) in pairs(["ect1", "ect0"], [3500.0..4300.0, 0.0..1.0]) {
            rows_with(&out.table("flows"), "flow", name)[0].assert("ce_marks", marks);
        }
    }
);
