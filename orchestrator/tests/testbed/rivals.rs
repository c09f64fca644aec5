//! What a rival changes in a flow's figures, and what it must not change.

use crate::harness::{Engine, Folder, Lab, assert_in, dumbbell, rows_where, rows_with, run_on};

run_on! {
    a_flow_draws_the_same_whatever_other_flows_there_are: sim guest;
    a_flow_has_ramped_up_once_it_has_its_fair_share: sim guest;
}

const DEEP: &str = "rate = '10Mbit'; rtt = '40ms'; buffer = '4bdp'";
const BULK: &str = "name = 'bulk'; cc = 'cubic'";

/// The start and the size of each short download of a case.
fn downloads(out: &Folder, case: &str) -> Vec<[String; 2]> {
    let rows = out.samples(case, "transfers", "web", 0.0);
    let mut all: Vec<_> =
        rows.iter().map(|row| ["time_s", "bytes"].map(|column| row.text(column).to_owned())).collect();
    all.sort();
    all
}

fn a_flow_draws_the_same_whatever_other_flows_there_are(engine: Engine) {
    let lab = Lab::new(engine);
    let web = "name = 'web'; cc = 'cubic'; arrivals = '3/s'; size = { distribution = 'exponential', mean = '30kB' }";
    let together = lab.run(&dumbbell(5.0, DEEP, &[BULK, web]), "");
    let alone = lab.run(&dumbbell(5.0, DEEP, &[web]), "");
    assert_eq!(together.flow("web").text("start_s"), alone.flow("web").text("start_s"));
    assert_eq!(downloads(&together, "test"), downloads(&alone, "test"));
}

#[test]
fn a_link_draws_the_same_whatever_other_links_and_impairments_there_are() {
    let lab = Lab::new(Engine::Sim);
    let losses = |before: &str, keys: &str| {
        let link = format!("[[link]]; from = 'a'; to = 'b'; rate = '9Mbit'; rtt = '9ms'; loss = '10%'; {keys}");
        let flow = "[[flow]]; from = 'a'; to = 'b'; transport = 'udp'; rate = '5Mbit'; size = '1MB'";
        let out = lab.run(&format!("{before}; {link}; {flow}").replace("; ", "\n"), "");
        rows_with(&out.forward_links(), "link", "a-b")[0].number("random_losses")
    };
    let plain = losses("", "");
    assert_eq!(losses("[[link]]; from = 'x'; to = 'a'; rate = '9Mbit'; rtt = '9ms'", ""), plain);
    assert_eq!(losses("", "jitter = '1ms'"), plain);
}

#[test]
fn the_harm_to_short_flows_is_in_their_completion_time() {
    let lab = Lab::new(Engine::Sim);
    let web = "name = 'web'; cc = 'cubic'; arrivals = '3/s'; size = '30kB'";
    let out = lab.run(&dumbbell(20.0, DEEP, &[BULK, web]), "--set harm=true");
    let flows = rows_with(&out.table("flows"), "flow", "web");
    let expected = 1.0 - flows[1].number("fct_p50_ms") / flows[0].number("fct_p50_ms");
    assert_in("the harm", expected, 0.7..0.8);
    let harm = rows_where(&out.table("summary"), |row| row.text("flow") == "web" && row.text("metric") == "harm");
    harm[0].assert("mean", expected - 1e-5..expected + 1e-5);
}

fn a_flow_has_ramped_up_once_it_has_its_fair_share(engine: Engine) {
    let lab = Lab::new(engine);
    let link = "rate = '10Mbit'; rtt = '40ms'; queue = 'fq_codel'";
    let out =
        lab.run(&dumbbell(10.0, link, &["cc = 'cubic'; stop = '8s'", "name = 'late'; cc = 'cubic'; start = '5s'"]), "");
    // Half of the link is 17 packets in flight, which takes a handshake and two round trips.
    out.flow("late").assert("ramp_up_s", 0.12..1.5);
}
