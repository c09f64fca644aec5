//! Policers, aggregation and the like, against arithmetic and against Linux's own; and hosts' settings.

use std::fs;

use crate::harness::{BOTH_GUESTS, Engine, Folder, KERNEL, Lab, assert_in, dumbbell, guest_tests};

/// A stream of UDP for ten seconds.
fn stream(lab: &Lab, link: &str, flow: &str) -> Folder {
    lab.run(&dumbbell(10.0, link, &[&format!("name = 'a'; transport = 'udp'; {flow}")]), "--strict")
}

fn buckets_pass_their_size_and_then_their_rate(engine: Engine) {
    let lab = Lab::new(engine);
    let out =
        stream(&lab, "rate = '2Mbit'; rtt = '20ms'; queue = { kind = 'policer', burst = '100kB' }", "rate = '12Mbit'");
    // The bucket is full from the start, and gains nothing until the flow begins.
    let start = out.flow("a").number("start_s");
    let bytes = 100e3 + 250e3 * (10.0 - start);
    let drops = 1000.0 * (10.0 - start) - bytes / 1500.0;
    out.link().assert("sent_bytes", 0.999 * bytes..=bytes).assert("drops", drops - 5.0..drops + 5.0);
    out.link().assert("queue_max_ms", ..0.01);
    out.flow("a").assert("delay_p95_ms", 9.99..10.02);

    let out = stream(&lab, "rate = '2Mbit'; rtt = '20ms'; burst = '100kB'; buffer = '10p'", "rate = '12Mbit'");
    out.link().assert("sent_bytes", 0.999 * bytes..=bytes).assert("queue_p50_ms", 59.0..60.1);
    // The bucket lasts for 80 ms.
    let first_bytes = out.samples("test", "links", "forward", 0.0)[0].number("sent_bytes");
    assert_in("the first bytes", first_bytes + 250e3 * start, 123_000.0..=126_000.0);
}

fn batches_add_half_their_period(engine: Engine) {
    let lab = Lab::new(engine);
    let out = stream(&lab, "rate = '100Mbit'; rtt = '20ms'; aggregation = '8ms'", "rate = '37Mbit'");
    out.flow("a")
        .assert("delay_p50_ms", 14.0..14.25)
        .assert("delay_p95_ms", 17.6..17.85)
        .assert("lost_packets", ..=0.0);
    let link = "rate = '1Gbit'; rtt = '20ms'; reverse = { aggregation = '8ms' }";
    let flow = "name = 'a'; probe = '100ms'";
    let ping = lab.run(&dumbbell(2.0, link, &[flow]), "");
    ping.flow("a").assert("delay_p95_ms", 9.99..10.02).assert("rtt_p50_ms", 27.98..28.05);
}

/// Each stream has 10,000 packets, and each count must be within four standard deviations of its mean.
fn packets_are_reordered_corrupted_and_duplicated(engine: Engine) {
    let lab = Lab::new(engine);
    let through = |keys: &str| stream(&lab, &format!("rate = '20Mbit'; rtt = '20ms'; {keys}"), "rate = '12Mbit'");
    let out = through("reorder = { share = '10%', delay = '5ms' }");
    out.flow("a")
        .assert("reordered_packets", 880.0..1120.0)
        .assert("delay_p50_ms", 10.59..10.62)
        .assert("delay_p95_ms", 15.58..15.63);
    let out = through("corrupt = '10%'");
    out.flow("a").assert("lost_packets", 880.0..1120.0);
    // The application counts each datagram once. The path's samples do so too on kernel links.
    let out = through("duplicate = '10%'");
    out.flow("a")
        .assert("lost_packets", ..=0.0)
        .assert("reordered_packets", ..=0.0)
        .assert("bytes", 9985.0 * 1472.0..=9990.0 * 1472.0);
    let link = "rate = '20Mbit'; rtt = '20ms'; duplicate = '10%'";
    let flow = "transport = 'udp'; rate = '12Mbit'";
    let out = lab.run(&dumbbell(10.0, link, &[flow]), "--pcap");
    // A capture has 24 bytes, and then 16 and 128 for each packet.
    assert_in("packets", (out.bytes("samples/test/1/receivers.pcap").len() - 24) as f64 / 144.0, 10_870.0..11_110.0);
}

fn red_and_bleaching_match_arithmetic(engine: Engine) {
    let lab = Lab::new(engine);
    let red = "rate = '12Mbit'; rtt = '20ms'; buffer = '200kB'; queue = { kind = 'red', min = '30kB', max = '90kB', probability = '10%', ecn = true }";
    // `netem-profiles/tests/model/paths.rs` has the arithmetic for RED.
    for (link, flow) in [(red.to_owned(), ""), (format!("{red}; bleach = true"), "; ecn = 'ect0'")] {
        let out = stream(&lab, &link, &format!("rate = '13.333Mbit'{flow}"));
        out.link().assert("queue_p50_ms", 39.0..43.0).assert("drops", 1050.0..1090.0).assert("marks", ..=0.0);
        out.flow("a").assert("goodput_mbps", 11.7..11.8);
    }
    let out = stream(&lab, red, "rate = '13.333Mbit'; ecn = 'ect0'; size = '1.5MB'");
    out.link().assert("marks", 430.0..530.0).assert("drops", ..=0.0);
    let marks = out.link().number("marks");
    out.flow("a").assert("ce_marks", marks..=marks);
}

#[test]
fn the_model_s_features_match_arithmetic() {
    buckets_pass_their_size_and_then_their_rate(Engine::Sim);
    batches_add_half_their_period(Engine::Sim);
    packets_are_reordered_corrupted_and_duplicated(Engine::Sim);
    red_and_bleaching_match_arithmetic(Engine::Sim);
}

/// The packets that arrive in the first flight, on a path where the next comes a second later.
fn first_flight(lab: &Lab, keys: &str) -> f64 {
    let out = lab.run(&dumbbell(2.5, "rate = '100Mbit'; rtt = '1s'", &[&format!("name = 'a'; {keys}")]), "");
    out.flow("a").number("bytes") / 1448.0
}

#[test]
fn every_quic_controller_starts_with_the_window_that_it_is_given() {
    let lab = Lab::new(Engine::Sim);
    for cc in ["c4", "cubic", "reno", "bbr", "prague"] {
        for packets in [4, 32] {
            let flow = format!("name = 'a'; cc = '{cc}'; initial_window = {packets}");
            let out = lab.run(&dumbbell(1.0, "rate = '100Mbit'; rtt = '1s'", &[&flow]), "");
            let window = f64::from(packets * 1472);
            out.samples("test", "flows", "a", 0.6)[0].assert("cwnd_bytes", window..=window);
        }
    }
    assert_in("C4's first flight", first_flight(&lab, "cc = 'c4'; initial_window = 32"), 30.0..36.0);
}

#[test]
fn what_one_kind_of_link_lacks_is_refused_there_and_left_to_the_other() {
    let lab = Lab::new(Engine::Live);
    lab.write("t.csv", "time_s,rate_mbps,rtt_ms\n0,10,20\n0.5,5,40");
    for (keys, what) in [
        ("rate = '10Mbit'; rtt = '20ms'; drop = [5, 6]", "the loss of chosen packets"),
        ("trace = 't.csv'", "a trace"),
        (
            "rate = '2Mbit'; rtt = '20ms'; burst = '9kB'; schedule = [{ at = '1s', rate = '1Mbit' }]",
            "a token bucket whose rate changes",
        ),
    ] {
        lab.write("test.toml", dumbbell(0.5, keys, &["cc = 'cubic'"]));
        lab.call("check test.toml --links kernel").expect(2, &format!("cannot express {what}"));
        lab.call("run test.toml").expect(0, &format!("userspace links: only the link model has {what}"));
    }
}

#[test]
fn a_sysctl_is_the_flow_s_own_and_is_recorded() {
    let lab = Lab::new(Engine::Live);
    let host_settings = || {
        ["ipv4/tcp_slow_start_after_idle", "ipv4/tcp_wmem", "core/rmem_max"]
            .map(|name| fs::read(format!("/proc/sys/net/{name}")).ok())
    };
    let before = host_settings();
    let flow = "name = 'a'; cc = 'cubic'; sysctl = { 'net.ipv4.tcp_slow_start_after_idle' = 0, net.ipv4.tcp_wmem = [4096, 16384, 9000000] }";
    let out = lab.run(&dumbbell(0.5, "rate = '10Mbit'; rtt = '20ms'", &[flow, "name = 'b'; cc = 'cubic'"]), "");
    assert_eq!(
        out.flow("a").text("sysctl"),
        "net.ipv4.tcp_slow_start_after_idle=0; net.ipv4.tcp_wmem=4096 16384 9000000"
    );
    assert_eq!(out.flow("b").text("sysctl"), "");
    for (flag, words) in [
        ("flow.a.sysctl.net.core.rmem_max=1", "not a setting that each namespace has"),
        ("flow.a.sysctl.vm.swappiness=1", "not a setting that each namespace has"),
        ("flow.a.sysctl.net.ipv4.inet_peer_minttl=1", "no such setting for each namespace"),
        ("flow.a.sysctl.net.ipv4.tcp_sack=maybe", "does not take maybe"),
        ("flow.a.sysctl.net.ipv4.tcp_ecn=1", "needs ecn = true"),
        ("flow.a.sysctl.tcp_cubic.hystart=0", "module_parameters"),
        ("module_parameters.tcp_cubic.hystart=0", "use --engine guest"),
    ] {
        lab.call(&format!("run test.toml --set {flag} --out refused")).expect(2, words);
    }
    assert_eq!(host_settings(), before);
    assert!(!lab.path("refused").exists());
}

guest_tests!(
    fn linux_s_police_and_token_bucket_match_the_model() {
        for engine in BOTH_GUESTS {
            buckets_pass_their_size_and_then_their_rate(engine);
        }
    }

    fn netem_s_slots_match_the_model() {
        for engine in BOTH_GUESTS {
            batches_add_half_their_period(engine);
        }
    }

    fn netem_s_reordering_duplicates_and_corruption_match_the_model() {
        for engine in BOTH_GUESTS {
            packets_are_reordered_corrupted_and_duplicated(engine);
        }
    }

    fn linux_s_red_and_bleaching_match_the_model() {
        for engine in BOTH_GUESTS {
            red_and_bleaching_match_arithmetic(engine);
        }
    }

    fn bleaching_works_for_ipv6_too() {
        let lab = Lab::new(KERNEL);
        let text = dumbbell(
            1.0,
            "rate = 'unlimited'; rtt = '20ms'; bleach = true",
            &["name = 'a'; transport = 'udp'; rate = '1Mbit'; ecn = 'ce'"],
        );
        lab.run(&text, "--set ipv6=true").flow("a").assert("ce_marks", ..=0.0).assert("bytes", 1e5..);
    }

    fn tcp_starts_with_the_window_that_it_is_given() {
        for packets in [3.0, 30.0, 100.0] {
            let flight = first_flight(&Lab::new(KERNEL), &format!("cc = 'cubic'; initial_window = {packets}"));
            assert_in("the first flight", flight, packets..=packets);
        }
    }

    fn a_flow_keeps_to_the_socket_buffers_that_it_sets_and_is_valid() {
        for (buffer, most) in [("tcp_wmem", 90e3), ("tcp_rmem", 16e3)] {
            let lab = Lab::new(KERNEL);
            let flow = format!("name = 'a'; cc = 'cubic'; sysctl = {{ 'net.ipv4.{buffer}' = '4096 16000 16000' }}");
            let out = lab.run(&dumbbell(5.0, "rate = '20Mbit'; rtt = '200ms'", &[&flow]), "");
            // Linux may pass its send buffer by one super-packet.
            for sample in out.samples("test", "flows", "a", 1.0) {
                sample.assert("flight_bytes", ..=most);
            }
            out.flow("a").assert("bytes", 100e3..);
        }
    }

    fn a_sysctl_and_a_module_s_parameter_change_what_tcp_does() {
        let lab = Lab::new(KERNEL);
        let bursts = |value| {
            let sysctl = format!("sysctl = {{ 'net.ipv4.tcp_slow_start_after_idle' = {value} }}");
            format!("name = 'a{value}'; cc = 'cubic'; on = '300ms'; off = '2s'; {sysctl}")
        };
        let out = lab.run(&dumbbell(10.0, "rate = '100Mbit'; rtt = '100ms'", &[&bursts(0), &bursts(1)]), "");
        out.flow("a0").assert("bytes", 3.0 * out.flow("a1").number("bytes")..);

        // Without HyStart, slow start ends only once it has filled the buffer.
        let text = dumbbell(3.0, "rate = '20Mbit'; rtt = '40ms'; buffer = '10bdp'", &["cc = 'cubic'"]);
        let out = lab.run(&(text + "[sweep]\n'module_parameters.tcp_cubic.hystart' = [1, 0]"), "");
        out.forward_links()[0].assert("drops", ..=0.0);
        out.forward_links()[1].assert("drops", 100.0..);
        assert_eq!(out.table("trials")[1].text("module_parameters"), "tcp_cubic.hystart=0");
        lab.call("run test.toml --engine guest --set module_parameters.tcp_cubic.histart=0")
            .expect(2, "no such module or parameter");
    }
);
