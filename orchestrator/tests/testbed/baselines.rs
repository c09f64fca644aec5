//! Our CUBIC, Reno, BBRv1 and BBRv3: what their names mean, and each rule against its specification.

mod agreement;

use crate::harness::{Engine, Folder, Lab, Row, assert_in, dumbbell, least, non_empty, numbers, rows_where, rows_with};

/// 50 packets in flight fill this path.
const PATH: &str = "rate = '12Mbit'; rtt = '50ms'";
/// The bytes of UDP payload in a full packet.
const PACKET: f64 = 1472.0;

/// Runs the flow `a` alone in `sim`, sampled in each millisecond.
fn alone(lab: &Lab, seconds: f64, link: &str, flow: &str) -> Folder {
    lab.run(&dumbbell(seconds, link, &[&format!("name = 'a'; {flow}")]), "--set sample_interval=1ms")
}

/// The flow's states in their order, each once for each stay.
fn states(out: &Folder) -> Vec<String> {
    let mut states: Vec<String> =
        out.samples("test", "controller", "a", 0.0).iter().map(|row| row.text("state").to_owned()).collect();
    states.dedup();
    states
}

/// The values that the controller has reported under `name`, without repeats.
fn values(out: &Folder, name: &str) -> Vec<f64> {
    let rows = out.samples("test", "controller", "a", 0.0);
    let mut values = numbers(&rows_with(&rows, "name", name), "value");
    values.dedup();
    values
}

/// Each sample that has a window, from `from` seconds on.
fn samples(out: &Folder, from: f64) -> Vec<Row> {
    rows_where(&out.samples("test", "flows", "a", from), |row| !row.text("cwnd_bytes").is_empty())
}

/// A sample's congestion window, in packets.
fn packets(row: &Row) -> f64 {
    row.number("cwnd_bytes") / PACKET
}

#[test]
fn each_name_and_stack_gives_its_own_implementation() {
    let lab = Lab::new(Engine::Sim);
    for (keys, version) in [
        ("cc = 'cubic'", "testbed CUBIC"),
        ("cc = 'newreno'; stack = 'quic'", "testbed Reno"),
        ("cc = 'bbr'; transport = 'quic'", "testbed BBRv3"),
        ("cc = 'bbr1'", "testbed BBRv1"),
        ("cc = 'cubic'; stack = 'noq'", "noq 1.6 CUBIC"),
        ("cc = 'reno'; stack = 'noq'", "noq 1.6 NewReno"),
        ("cc = 'bbrv3'; stack = 'noq'", "noq 1.6 BBRv3"),
    ] {
        assert_eq!(alone(&lab, 0.3, PATH, keys).flow("a").text("cc_version"), version);
    }
    lab.call("check test.toml --set flow.a.cc=bbr1").expect(2, "noq has no BBRv1");
}

/// The figures are those of release 345f464. Nothing here is random but the start, by which they move under 0.2%.
#[test]
fn noq_s_own_controllers_c4_and_prague_give_the_released_results() {
    let link =
        "rate = '20Mbit'; rtt = '40ms'; queue = { kind = 'codel', ecn = true }; drop = [300, 900, 901, 902, 2500]";
    let lab = Lab::new(Engine::Sim);
    for (keys, seconds) in [
        ("cc = 'cubic'; stack = 'noq'", 3.763),
        ("cc = 'reno'; stack = 'noq'", 4.311),
        ("cc = 'c4'", 3.717),
        ("cc = 'prague'", 4.280),
    ] {
        let flow = alone(&lab, 30.0, link, &format!("{keys}; size = '8MB'")).flow("a");
        assert_in(keys, flow.number("completion_s") - flow.number("start_s"), 0.998 * seconds..1.002 * seconds);
    }
}

#[test]
fn sim_says_when_its_bbr_is_not_the_kernel_s() {
    let lab = Lab::new(Engine::Sim);
    lab.call("check competition --engine sim").expect(0, "add --set flow.bbr.cc=bbr1");
    lab.call(r#"check competition --engine sim --set 'sweep.flow.bbr.cc=["reno", "bbr"]'"#)
        .expect(0, "write \"bbr1\" in the sweep");
    for flags in ["--engine guest", "--engine sim --set flow.bbr.cc=bbr1", "--engine sim --set flow.bbr.stack=quic"] {
        let output = lab.call(&format!("check competition {flags}"));
        assert!(!output.expect(0, "Valid").text.contains("sim runs BBRv3"), "{flags}");
    }
}

#[test]
fn a_scorecard_in_sim_has_three_baselines_and_says_which_bbr_each_is() {
    let lab = Lab::new(Engine::Sim);
    let command = "evaluate c4 --suite bbr-paths/start-up --set duration=1s --repeat 2";
    let output = lab.call(&format!("{command} --out usual"));
    output
        .expect(0, "c4 against cubic, bbr and bbr1")
        .expect(0, "bbr is testbed BBRv3")
        .expect(0, "bbr1 is testbed BBRv1");
    assert!(!output.text.contains("sim runs BBRv3"));
    let output = lab.call(&format!("{command} --against quic:cubic,noq:cubic --out named"));
    output.expect(0, "quic:cubic is testbed CUBIC").expect(0, "noq:cubic is noq 1.6 CUBIC");
}

#[test]
fn sender_qdisc_is_for_the_kernel_s_tcp() {
    let lab = Lab::new(Engine::Sim);
    let set = "--set flow.cubic.sender_qdisc";
    lab.call(&format!("check competition {set}=fq")).expect(0, "paced by fq");
    lab.call(&format!("check competition {set}=fq --engine sim")).expect(2, "options = { pacing = true }");
    lab.call(&format!("check competition {set}=sfq")).expect(2, "fq");
}

#[test]
fn a_loss_takes_reno_to_a_half_and_cubic_to_seven_tenths_by_proportional_rate_reduction() {
    let lab = Lab::new(Engine::Sim);
    for (cc, beta) in [("reno", 0.5), ("cubic", 717.0 / 1024.0)] {
        let keys = format!("cc = '{cc}'; options = {{ hystart = 'off' }}");
        let out = alone(&lab, 0.9, &format!("{PATH}; buffer = '1000p'; drop = [100]"), &keys);
        assert_eq!(states(&out), ["slow_start", "recovery", "congestion_avoidance"]);

        let all = samples(&out, 0.0);
        let recovery: Vec<f64> = rows_with(&all, "state", "recovery").iter().map(packets).collect();
        let before = all.iter().take_while(|row| row.text("state") != "recovery").map(packets).fold(0.0, f64::max);
        let ssthresh = values(&out, "ssthresh_bytes")[0] / PACKET;
        assert_eq!(ssthresh, (before * beta).floor(), "{cc}");
        // The window comes down over the round trip, and not at once.
        for step in non_empty("steps in recovery", recovery.windows(2)) {
            assert!(step[0] - step[1] <= 3.0, "{cc}: {recovery:?}");
        }
        assert_in("the window at first", recovery[0], before - 5.0..=before);
        assert_in("the window at last", recovery[recovery.len() - 1], ssthresh - 1.0..=ssthresh + 2.0);
    }
}

#[test]
fn reno_gains_a_packet_in_each_round_trip_and_cubic_regains_its_window_after_k() {
    // The link is so fast that the RTT stays at 100 ms.
    let link = "rate = '1Gbit'; rtt = '100ms'; drop = [300]";
    let lab = Lab::new(Engine::Sim);
    let reno = alone(&lab, 7.0, link, "cc = 'reno'");
    let gain = packets(&samples(&reno, 6.5)[0]) - packets(&samples(&reno, 1.5)[0]);
    assert_in("Reno's gain in 50 round trips", gain, 48.0..=51.0);

    let cubic = alone(&lab, 9.0, link, "cc = 'cubic'; options = { hystart = 'off' }");
    let w_max = values(&cubic, "w_max_bytes")[0] / PACKET;
    let avoidance = rows_with(&samples(&cubic, 0.0), "state", "congestion_avoidance");
    let k = (w_max * 0.3 / 0.4).cbrt();
    for share in [0.5, 1.0] {
        let t = share * k;
        let row = avoidance.iter().find(|row| row.number("time_s") >= avoidance[0].number("time_s") + t).unwrap();
        let w_cubic = 0.4 * (t - k).powi(3) + w_max;
        assert_in("CUBIC's window", packets(row), w_cubic - 3.0..=w_cubic + 3.0);
    }
}

#[test]
fn both_kinds_of_hystart_end_slow_start_before_a_deep_buffer_overflows() {
    let lab = Lab::new(Engine::Sim);
    let run = |kind| {
        let keys = format!("cc = 'cubic'; options = {{ hystart = '{kind}' }}");
        alone(&lab, 4.0, &format!("{PATH}; buffer = '16bdp'"), &keys)
    };
    let linux = run("linux");
    assert_eq!(states(&linux), ["slow_start", "congestion_avoidance"]);
    // The ACKs of a window of half the path's make a train of half an RTT, and the window doubles meanwhile.
    assert_in("ssthresh", values(&linux, "ssthresh_bytes")[0] / PACKET, 50.0..=70.0);
    assert_eq!(states(&run("hystart++")), ["slow_start", "conservative_slow_start", "congestion_avoidance"]);
    run("off").link().assert("drops", 100.0..);
    lab.call("check test.toml --engine sim --set flow.a.options.hystart=on").expect(2, "hystart++");
}

#[test]
fn a_pause_takes_the_window_back_to_its_first_unless_that_is_turned_off() {
    let lab = Lab::new(Engine::Sim);
    let restart_window = |after_idle| {
        let keys = format!("cc = 'cubic'; on = '1s'; off = '3s'; options = {{ slow_start_after_idle = {after_idle} }}");
        let out = alone(&lab, 4.2, &format!("{PATH}; buffer = '4bdp'"), &keys);
        let sending = samples(&out, 3.0).into_iter().find(|row| row.number("flight_bytes") > 0.0).unwrap();
        sending.number("flight_bytes") / PACKET
    };
    assert_in("the first flight", restart_window(true), 9.9..=10.0);
    assert_in("the first flight", restart_window(false), 50.0..);
}

#[test]
fn a_spurious_loss_is_undone() {
    let lab = Lab::new(Engine::Sim);
    for cc in ["cubic", "reno", "bbr", "bbr1"] {
        let link = format!("{PATH}; buffer = '2bdp'; reorder = {{ share = '0.5%', delay = '10ms' }}");
        let out = alone(&lab, 10.0, &link, &format!("cc = '{cc}'"));
        // As real losses, these would hold Reno to 17 packets, a third of the link.
        out.flow("a").assert("spurious_losses", 20.0..).assert("goodput_mbps", 10.0..);
    }
}

#[test]
fn a_silence_of_over_an_rto_leaves_a_window_of_one_packet_and_a_shorter_one_does_not() {
    let lab = Lab::new(Engine::Sim);
    for cc in ["cubic", "reno", "bbr", "bbr1"] {
        for (until, times_out) in [("2.02s", false), ("3s", true)] {
            let link =
                format!("{PATH}; schedule = [{{ at = '2s', loss = '100%' }}, {{ at = '{until}', loss = '0%' }}]");
            let out = alone(&lab, 8.0, &link, &format!("cc = '{cc}'"));
            let smallest = least(&samples(&out, 2.0), "cwnd_bytes") / PACKET;
            assert_eq!(smallest == 1.0, times_out, "{cc} until {until}: {smallest}");
            assert_in("the window afterwards", packets(&samples(&out, 7.9)[0]), 25.0..);
        }
    }
}

#[test]
fn a_mark_reduces_the_window_once_in_a_round_trip_without_any_loss() {
    let lab = Lab::new(Engine::Sim);
    let out = alone(&lab, 10.0, &format!("{PATH}; buffer = '10bdp'; queue = 'fq_codel'"), "cc = 'cubic'; ecn = true");
    out.flow("a").assert("lost_packets", ..=0.0).assert("ce_marks", 3.0..).assert("rtt_p95_ms", ..65.0);
    assert!(states(&out).contains(&"cwr".to_owned()));
}

#[test]
fn bbr_finds_the_path_and_goes_through_its_states_in_order() {
    let lab = Lab::new(Engine::Sim);
    let link = format!("{PATH}; buffer = '4bdp'");
    let version_3 = alone(&lab, 6.0, &link, "cc = 'bbr'");
    let cycle = ["probe_bw_down", "probe_bw_cruise", "probe_bw_refill", "probe_bw_up", "probe_bw_down"];
    assert_eq!(states(&version_3)[..2], ["startup", "drain"]);
    assert_eq!(states(&version_3)[2..7], cycle);
    assert!(states(&version_3).contains(&"probe_rtt".to_owned()));

    let version_1 = alone(&lab, 11.0, &link, "cc = 'bbr1'");
    assert_eq!(states(&version_1), ["startup", "drain", "probe_bw", "probe_rtt", "probe_bw"]);
    for sample in rows_with(&samples(&version_1, 0.0), "state", "probe_rtt") {
        assert_eq!(packets(&sample), 4.0);
    }

    for out in [version_1, version_3] {
        // 1,472 of every 1,500 bytes.
        assert_in("the bandwidth", *values(&out, "bandwidth_mbps").last().unwrap(), 11.7..11.9);
        assert_in("the least RTT", *values(&out, "min_rtt_ms").last().unwrap(), 50.0..53.0);
    }
}

#[test]
fn bbr1_keeps_to_a_policer_s_rate_and_makes_room_for_batched_acks() {
    let lab = Lab::new(Engine::Sim);
    let policer = "rate = '5Mbit'; rtt = '50ms'; queue = { kind = 'policer', burst = '200kB' }";
    let policed = alone(&lab, 5.0, policer, "cc = 'bbr1'");
    let rows = policed.samples("test", "controller", "a", 0.0);
    let row = rows.iter().find(|row| row.text("state") == "policed" && row.text("name") == "bandwidth_mbps").unwrap();
    row.assert("value", 4.4..5.4);

    // A batch holds three times what the path does, so a window of two BDP could not fill the link.
    let batched = "rate = '12Mbit'; rtt = '10ms'; buffer = '200p'; reverse = { aggregation = '30ms' }";
    alone(&lab, 8.0, batched, "cc = 'bbr1'").flow("a").assert("goodput_mbps", 10.5..);
}

#[test]
fn bbr_leaves_startup_though_the_path_reorders_or_the_receiver_holds_a_call_back() {
    let lab = Lab::new(Engine::Sim);
    let reordering = format!("{PATH}; buffer = '8bdp'; reorder = {{ share = '2%', delay = '15ms' }}");
    let call = "receive_window = '10kB'; media.tracks = [{ name = 'v', fps = 30, group = 300, key_frame = '30kB', frame = '30kB' }]";
    for cc in ["bbr", "bbr1"] {
        for (link, keys) in [(reordering.as_str(), ""), (PATH, call)] {
            let states = states(&alone(&lab, 4.0, link, &format!("cc = '{cc}'; {keys}")));
            assert!(states.iter().any(|state| state.starts_with("probe_bw")), "{cc} on {link}: {states:?}");
        }
    }
}

#[test]
fn one_loss_does_not_hold_up_a_flow_of_small_packets() {
    let lab = Lab::new(Engine::Sim);
    let voice = "media.tracks = [{ name = 'voice', datagrams = true, fps = 200, frame = '40B' }]";
    for cc in ["cubic", "reno", "bbr", "bbr1"] {
        let out = alone(&lab, 4.0, "rate = '10Mbit'; rtt = '160ms'; drop = [300]", &format!("cc = '{cc}'; {voice}"));
        // The path takes 80 ms, and a frame may wait for the next ACK, which comes for every second one.
        out.table("media")[0].assert("frames_lost", 1.0..=1.0).assert("delay_max_ms", ..92.0);
    }
}

#[test]
fn the_first_window_is_ten_packets_of_any_size() {
    let lab = Lab::new(Engine::Sim);
    for cc in ["cubic", "reno", "bbr", "bbr1"] {
        let experiment =
            dumbbell(1.0, "rate = '1Gbit'; rtt = '100ms'", &[&format!("name = 'a'; cc = '{cc}'; size = '80kB'")]);
        // One round trip to connect, and one to ask and be answered.
        lab.run(&experiment, "--set mtu=9000").flow("a").assert("completion_s", 0.2..0.21);
    }
}
