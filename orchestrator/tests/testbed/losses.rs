//! A packet that the path dropped is lost, whether or not a later one arrives. One that is still on its way is not.

use crate::harness::{Engine, Lab, dumbbell, run_on, sum};

run_on! {
    a_path_that_goes_dead_loses_all_that_follows: sim guest;
    a_probe_counts_lost_echoes: sim guest;
    what_is_queued_or_on_the_wire_at_the_end_is_not_lost: sim guest;
    the_flows_drops_add_up_to_those_of_the_links: sim guest;
}

/// 100 packets a second.
const STREAM: &str = "name = 'udp'; transport = 'udp'; rate = '1.2Mbit'";
const PROBE: &str = "name = 'ping'; probe = '20ms'";

fn a_path_that_goes_dead_loses_all_that_follows(engine: Engine) {
    let lab = Lab::new(engine);
    let link = "rate = '100Mbit'; rtt = '40ms'; schedule = [{ at = '5s', loss = '100%' }]";
    let out = lab.run(&dumbbell(10.0, link, &[STREAM, PROBE]), "");
    for (flow, lost) in [("udp", 500.0), ("ping", 250.0)] {
        assert_eq!(out.flow(flow).number("lost_packets"), lost);
        assert_eq!(sum(&out.samples("test", "flows", flow, 0.0), "lost_packets"), lost);
    }
}

fn a_probe_counts_lost_echoes(engine: Engine) {
    let lab = Lab::new(engine);
    let out = lab.run(&dumbbell(10.0, "rate = '10Mbit'; rtt = '40ms'; reverse = { loss = '40%' }", &[PROBE]), "");
    let on_the_way_back = out.table("links")[1].number("random_losses");
    out.flow("ping").assert("lost_packets", 160.0..240.0).assert("dropped_packets", 0.0..=0.0);
    assert_eq!(out.flow("ping").number("lost_packets"), on_the_way_back);
}

fn what_is_queued_or_on_the_wire_at_the_end_is_not_lost(engine: Engine) {
    let lab = Lab::new(engine);
    let link = "rate = '1Mbit'; rtt = '2s'; buffer = '1000p'; jitter = '100ms'; reorder = true";
    let out = lab.run(&dumbbell(10.0, link, &[STREAM, PROBE]), "");
    assert_eq!(sum(&out.table("flows"), "lost_packets"), 0.0);
}

fn the_flows_drops_add_up_to_those_of_the_links(engine: Engine) {
    let lab = Lab::new(engine);
    let link = "rate = '5Mbit'; rtt = '20ms'; queue = 'codel'; loss = '1%'; reverse = { loss = '2%' }";
    let flood = "transport = 'udp'; rate = '5Mbit'; stop = '4s'";
    // The flows stop early, so that kernel links leave no packet in doubt.
    let out = lab.run(&dumbbell(8.0, link, &[flood, "cc = 'cubic'; stop = '4s'", "probe = '10s'"]), "");
    let flows = out.table("flows");
    let links = out.table("links");
    let of_links = sum(&links, "drops") + sum(&links, "random_losses");
    assert!(of_links > 50.0);
    assert_eq!(sum(&flows, "dropped_packets") + sum(&flows, "dropped_acks"), of_links);
}
