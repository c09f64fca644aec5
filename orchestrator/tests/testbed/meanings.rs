//! Columns and plots that must mean the same for every kind of flow and path.

use crate::harness::{Engine, Lab, assert_in, dumbbell, median};

#[test]
fn rtt_inflation_is_against_the_base_of_its_time_at_any_sample_interval() {
    let lab = Lab::new(Engine::Sim);
    let link = "rate = '12Mbit'; rtt = '20ms'; buffer = '90kB'; \
        schedule = [{ at = '2.3s', rtt = '100ms' }, { at = '2.5s', rtt = '20ms' }]";
    let probe = "name = 'ping'; probe = '10ms'";
    let inflation = |flows: &[&str], interval: &str| {
        let out = lab.run(&dumbbell(10.0, link, flows), &format!("--set sample_interval={interval}"));
        out.flow("ping").number("rtt_inflation")
    };
    assert_in("on an idle path", inflation(&[probe], "100ms"), 1.0..1.01);
    assert_eq!(inflation(&[probe], "1s"), inflation(&[probe], "100ms"));
    // The full queue holds 60 ms.
    let flood = "transport = 'udp'; rate = '12.5Mbit'";
    assert_in("behind a full queue", inflation(&[probe, flood], "100ms"), 3.9..4.1);
}

#[test]
fn a_flow_that_gets_all_that_it_asks_for_has_its_fair_share() {
    let lab = Lab::new(Engine::Sim);
    let link = "rate = '10Mbit'; rtt = '20ms'; queue = 'fq_codel'";
    let run = |keys: &str| lab.run(&dumbbell(20.0, link, &[&format!("name = 'a'; {keys}"), "cc = 'cubic'"]), "");
    for keys in ["cc = 'c4'; media = true", "cc = 'c4'; rate = '1Mbit'", "cc = 'c4'; arrivals = '10/s'; size = '10kB'"]
    {
        run(keys).trial().assert("jain", 0.98..=1.0);
    }
    run("transport = 'udp'; rate = '1Mbit'").flow("a").assert("fair_share", 0.1..=0.1);
    run("transport = 'udp'; rate = '8Mbit'").flow("a").assert("fair_share", 0.5..=0.5);
}

#[test]
fn a_call_has_no_ramp_up_and_its_lost_frames_are_drawn() {
    let lab = Lab::new(Engine::Sim);
    let call = "name = 'FAILOVER'; cc = 'c4'; media = true";
    let out = lab.run(&dumbbell(5.0, "rate = '1Mbit'; rtt = '20ms'; loss = '3%'", &[call]), "");
    assert_eq!(out.flow("FAILOVER").text("ramp_up_s"), "");
    assert!(out.text("media.svg").contains("Frames lost so far"));
    assert!(!out.page().contains("<tr class=\"bad\">"));
}

#[test]
fn a_call_outlives_a_congested_reverse_path_and_each_direction_has_its_total() {
    let lab = Lab::new(Engine::Sim);
    let link = "rate = '20Mbit'; rtt = '20ms'; queue = 'dualpi2'; reverse = { rate = '4Mbit' }";
    let down = "name = 'down'; cc = 'cubic'; stack = 'noq'; count = 4";
    let up = "name = 'up'; cc = 'cubic'; stack = 'noq'; count = 4; from = 'right'; to = 'left'";
    let out = lab.run(&dumbbell(10.0, link, &[down, up, "name = 'call'; cc = 'c4'; media = true"]), "--repeat 5");
    assert_eq!(out.table("trials").len(), 5);
    let plot = out.text("throughput.svg");
    assert!(plot.contains("all flows on bottleneck forward"));
    assert!(plot.contains("all flows on bottleneck reverse"));
}

#[test]
fn a_quic_flow_gets_at_least_seven_eighths_of_its_receive_window_in_each_rtt() {
    let lab = Lab::new(Engine::Sim);
    let flow = "name = 'a'; cc = 'cubic'; receive_window = '125kB'";
    let out = lab.run(&dumbbell(10.0, "rate = '100Mbit'; rtt = '100ms'", &[flow]), "--set warmup=2s");
    out.flow("a").assert("goodput_mbps", 8.75..=10.0);
}

#[test]
fn a_file_that_is_named_like_a_built_in_is_checked_like_any_other() {
    let lab = Lab::new(Engine::Sim);
    let experiment = dumbbell(1.0, "rate = '5Mbit'; rtt = '20ms'", &["cc = 'c4'"]);
    lab.write("built-in x.toml", format!("metrics = ['jian']\n{experiment}"));
    lab.call("check 'built-in x.toml'").expect(2, "jian");
}

#[test]
fn a_search_simplifies_options_towards_their_defaults_and_keeps_what_it_found() {
    let lab = Lab::new(Engine::Sim);
    let link = "rate = '5Mbit'; rtt = '40ms'; buffer = '4bdp'";
    let mut text = dumbbell(8.0, link, &["name = 'main'; cc = 'c4'"]) + "[search]\n";
    for option in ["ack_interval", "deeper_recovery", "damped_growth", "sparse_acks", "push_keeps_rtts"] {
        text += &format!("'flow.main.options.{option}' = [true, false]\n");
    }
    lab.write("test.toml", text);
    let search = "search test.toml --set warmup=2s --minimize flow.main.delay_p95_ms --budget 60 --out found";
    lab.call(search).expect(0, "damped_growth = false").expect(0, "sparse_acks = false");
    // The delay has two modes, and a few seeds have the upper one.
    let again = lab.run_named("found/worst.toml --repeat 30 --seed 1").table("flows");
    assert_in("the least delay", median(&again, "delay_p95_ms"), 25.0..29.0);
}
