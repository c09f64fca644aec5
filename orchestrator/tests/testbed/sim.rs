//! The sim engine.

use crate::harness::{Engine, Lab, dumbbell, pairs, rows_with, run_on, texts};

#[test]
fn one_seed_gives_the_same_bytes_with_any_number_of_jobs_and_another_seed_does_not() {
    let lab = Lab::new(Engine::Sim);
    let flows = ["cc = 'c4'", "cc = 'bbr'", "cc = 'cubic'; arrivals = '5/s'; size = '50kB'", "cc = 'c4'; media = true"];
    let experiment = dumbbell(12.0, "rate = '10Mbit'; rtt = '20ms'", &flows);
    let one = lab.run(&experiment, "--repeat 2 --jobs 1");
    let again = lab.run(&experiment, "--repeat 2 --jobs 3");
    let other = lab.run(&experiment, "--repeat 2 --seed 3");
    for file in [
        "flows.csv",
        "links.csv",
        "trials.csv",
        "media.csv",
        "summary.csv",
        "samples/test/2/flows.csv",
        "samples/test/2/c4.csv",
    ] {
        assert!(one.bytes(file) == again.bytes(file), "{file} differs");
    }
    assert_ne!(one.bytes("flows.csv"), other.bytes("flows.csv"));
}

#[test]
fn a_frames_lag_is_its_delay_plus_the_requests_way() {
    let lab = Lab::new(Engine::Sim);
    let tracks = "media = { length = '3s', measure_from = '0s', tracks = [{ name = 'voice', datagrams = true, fps = 50, frame = '80B' }, { name = 'screen', fps = 10, group = 5, frame = '1kB', key_frame = '2kB' }] }";
    let link = "rate = '100Mbit'; rtt = '60ms'";
    let flow = format!("name = 'a'; cc = 'cubic'; {tracks}");
    let out = lab.run(&dumbbell(9.0, link, &[&flow]), "");
    for (track, frames) in pairs(out.table("media"), [150.0, 30.0]) {
        // At CUBIC's first window, noq's pacer holds some frames for a few milliseconds.
        track.assert("frames", frames..=frames).assert("frames_lost", ..=0.0).assert("delay_mean_ms", 30.0..32.0);
        let delay = track.number("delay_mean_ms");
        track.assert("lag_mean_ms", delay + 30.0..delay + 30.2);
    }
    // 150 × 80, and six groups of 2,000 + 4 × 1,000.
    out.flow("a").assert("bytes", 48_000.0..=48_000.0).assert("completion_s", 3.09..3.11);
}

#[test]
fn when_the_link_is_too_slow_the_larger_track_is_cancelled_and_the_others_are_not() {
    // The smaller track takes 1.17 Mbit/s, and the larger would take 1.95 more.
    let link = "rate = '2Mbit'; rtt = '20ms'; buffer = '50ms'";
    let lab = Lab::new(Engine::Sim);
    let out = lab.run(&dumbbell(9.0, link, &["cc = 'cubic'; media = { length = '6s' }"]), "");
    let media = out.table("media");
    media[0].assert("lag_mean_ms", ..80.0);
    media[1].assert("frames_lost", ..=0.0).assert("lag_mean_ms", ..200.0);
    media[2].assert("frames_lost", 100.0..);
}

run_on! {
    only_the_unconstrained_window_outgrows_its_limit: sim guest;
}

fn only_the_unconstrained_window_outgrows_its_limit(engine: Engine) {
    let lab = Lab::new(engine);
    let out = lab.run_named("rate-limited --set duration=4s");
    for flow in rows_with(&out.table("flows"), "transport", "quic") {
        let conforms = flow.text("window_conforms") == "true";
        assert_eq!(conforms, flow.text("flow") != "reno-unconstrained", "{flow:?}");
    }
    // Reno sends for three seconds at 4 Mbit/s.
    out.flow("reno").assert("bytes", 1.3e6..1.5e6);
    // CUBIC sends 40 kB in each round trip of 50 ms.
    out.flow("cubic").assert("goodput_mbps", 4.5..6.5);
    assert_ne!(out.flow("reno").text("window_conforms"), "");
    assert!(out.bytes("window.png").len() > 1000);
}

#[test]
fn flows_survive_an_outage_of_over_a_minute_and_one_without_end_leaves_them_unfinished() {
    let lab = Lab::new(Engine::Sim);
    let slots: String = (1..=500).chain(70_000..=80_000).map(|time| format!("{time}\n")).collect();
    lab.write("gap.down", slots);
    let flows = ["cc = 'c4'; size = '2MB'", "cc = 'cubic'; size = '2MB'", "cc = 'bbr'; size = '2MB'"];
    let out = lab.run(&dumbbell(100.0, "trace = 'gap.down'; rtt = '40ms'; buffer = '100p'", &flows), "");
    for flow in out.table("flows") {
        flow.assert("completion_s", 70.0..80.0);
    }
    let link = "rate = '5Mbit'; rtt = '40ms'; schedule = [{ at = '0.5s', rate = 0 }]";
    let dead = lab.run(&dumbbell(100.0, link, &flows), "");
    assert_eq!(texts(&dead.table("flows"), "completion_s"), [""; 3]);
}

#[test]
fn a_call_that_never_connects_loses_its_frames() {
    let tracks = "media = { length = '9s', measure_from = '0s', tracks = [{ name = 'voice', datagrams = true, fps = 50, frame = '80B' }] }";
    let link = "rate = '5Mbit'; rtt = '20ms'; schedule = [{ at = '1ms', rate = 0 }]";
    let lab = Lab::new(Engine::Sim);
    let out = lab.run(&dumbbell(3.0, link, &[&format!("cc = 'cubic'; {tracks}")]), "");
    // The frames of the last second may yet come.
    out.table("media")[0].assert("frames_lost", 100.0..=100.0);
}

#[test]
fn a_sized_udp_flow_that_loses_packets_ends_with_its_last_and_so_do_the_shares() {
    let flows = [
        "name = 'a'; transport = 'udp'; rate = '3Mbit'; size = '736kB'",
        "name = 'b'; transport = 'udp'; rate = '3Mbit'",
    ];
    let lab = Lab::new(Engine::Sim);
    let out = lab.run(&dumbbell(10.0, "rate = '100Mbit'; rtt = '2ms'; buffer = '1MB'; loss = '5%'", &flows), "");
    // 500 datagrams, one every 4 ms.
    let flow = out.flow("a");
    flow.assert("end_s", 1.99..2.01).assert("share", 0.48..0.52).assert("goodput_mbps", 2.7..2.95);
    assert_eq!(flow.number("bytes") / 1472.0 + flow.number("lost_packets"), 500.0);
    assert_eq!(flow.text("completion_s"), "");
}
