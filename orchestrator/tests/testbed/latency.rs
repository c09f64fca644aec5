//! The tail of the latency, and a probe's latency under load.

use crate::harness::{
    Engine, KERNEL, Lab, assert_in, dumbbell, guest_tests, least, median, numbers, rows_with, run_on,
};

run_on! {
    a_standing_queue_is_the_latency_under_load: sim guest;
}

const PROBE: &str = "name = 'probe'; probe = '20ms'";
/// 100 packets, which make a queue of 100 ms on 12 Mbit/s. They are sent at once, and then one for each that leaves.
const STANDING_QUEUE: [&str; 2] = [
    "transport = 'udp'; rate = '1Gbit'; size = '147200B'; start = '2s'",
    "transport = 'udp'; rate = '11.97Mbit'; start = '2s'; stop = '8s'",
];
const DEEP: &str = "rate = '12Mbit'; rtt = '20ms'; buffer = '500p'";

fn a_standing_queue_is_the_latency_under_load(engine: Engine) {
    let lab = Lab::new(engine);
    let out = lab.run(&dumbbell(10.0, DEEP, &[PROBE, STANDING_QUEUE[0], STANDING_QUEUE[1]]), "");
    out.flow("probe").assert("latency_under_load_ms", 96.0..104.0).assert("rtt_p99_ms", 118.0..126.0);
    out.flow("probe").assert("delay_variation_ms", 97.0..106.0).assert("loss_share", 0.0..=0.0);
    out.link().assert("queue_p99_ms", 97.0..106.0);
    let round_trips = out.samples("test", "probes", "probe", -1.0);
    assert_in("round trips", round_trips.len() as f64, 498.0..=500.0);
    assert_in("under load", rows_with(&round_trips, "loaded", "true").len() as f64, 299.0..=301.0);
    assert_in("idle", median(&rows_with(&round_trips, "loaded", "false"), "rtt_ms"), 20.0..20.3);
}

#[test]
fn a_longer_path_is_no_load_and_a_missing_figure_has_its_reason() {
    let lab = Lab::new(Engine::Sim);
    let trickle = "transport = 'udp'; rate = '100kbit'";
    let longer = format!("{DEEP}; schedule = [{{ at = '2s', rtt = '80ms' }}]");
    let out = lab.run(&dumbbell(10.0, &longer, &[PROBE, &format!("{trickle}; start = '2s'")]), "");
    out.flow("probe").assert("latency_under_load_ms", -0.1..0.1);
    lab.run(&dumbbell(2.0, DEEP, &[PROBE, trickle]), "").flow("probe").assert("latency_under_load_ms", 0.0..0.3);
    lab.call("report out1").expect(0, "probe never found the path idle");
    assert_eq!(lab.run(&dumbbell(2.0, DEEP, &[PROBE]), "").flow("probe").text("latency_under_load_ms"), "");
    lab.call("report out2").expect(0, "none of its round trips was made beside another flow");
}

#[test]
fn rrul_draws_the_latency_of_each_queue_on_one_plot() {
    let lab = Lab::new(Engine::Sim);
    let out = lab.run_named("rrul --set duration=20s");
    let probes = rows_with(&out.table("flows"), "flow", "ping");
    let plot = out.text("latency-distribution.svg");
    for probe in &probes {
        let queue = probe.text("bottleneck.queue");
        assert!(plot.contains(&format!(">\n{queue}\n<")), "{queue}");
        // Each FIFO holds 250 ms. A sparse flow waits for about a packet each way in a fair queue.
        let range = if queue == "fifo" {
            200.0..500.0
        } else if queue.starts_with("fq_") {
            0.0..5.0
        } else {
            5.0..60.0
        };
        probe.assert("latency_under_load_ms", range);
    }
}

guest_tests!(
    fn the_resets_of_a_flow_that_was_stopped_have_no_delay_below_the_path_s() {
        let lab = Lab::new(KERNEL);
        let flows =
            [PROBE, "cc = 'cubic'; count = 8; stop = '3s'", "cc = 'cubic'; count = 4; stop = '3s'; from = 'right'"];
        let out = lab.run(
            &dumbbell(4.0, "rate = '20Mbit'; rtt = '20ms'; queue = 'fq_codel'; reverse = { rate = '5Mbit' }", &flows),
            "",
        );
        let steps = rows_with(&out.table("samples/test/1/distributions"), "metric", "delay_ms");
        assert_in("the least delay", least(&steps, "value_ms"), 10.0..10.1);
    }

    fn a_probe_agrees_with_ping() {
        let lab = Lab::new(KERNEL);
        let ping = "name = 'ping'; sender = ['ping', '-n', '-i', '0.021', '-c', '1800', '{peer}']; receiver = ['true']; \
                    start = '2s'; sysctl = { 'net.ipv4.ping_group_range' = '0 2147483647' }";
        let flows = [PROBE, ping, "cc = 'cubic'; count = 2; start = '2s'"];
        let out = lab.run(&dumbbell(40.0, "rate = '10Mbit'; rtt = '30ms'; buffer = '100ms'", &flows), "");
        let printed = out.text("samples/test/1/2-ping.sender.stdout");
        let times = printed.lines().filter_map(|line| line.split_once("time=")?.1.strip_suffix(" ms")?.parse().ok());
        let loaded = rows_with(&out.samples("test", "probes", "probe", 0.0), "loaded", "true");
        let [theirs, ours] = [times.collect(), numbers(&loaded, "rtt_ms")].map(|mut times: Vec<f64>| {
            times.sort_by(f64::total_cmp);
            assert!(times.len() > 1000);
            [times[times.len() / 2], times[times.len() * 99 / 100]]
        });
        for (ours, theirs) in ours.into_iter().zip(theirs) {
            let margin = (0.05 * theirs).max(1.0);
            assert_in("round trip", ours, theirs - margin..theirs + margin);
        }
    }
);
