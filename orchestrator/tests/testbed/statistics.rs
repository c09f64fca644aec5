//! Each statistic measures what its name says.

use crate::harness::{Engine, Folder, Lab, Row, assert_in, dumbbell, mean, median, rows_where, run_on, sum};

run_on! {
    flows_are_compared_with_those_that_share_their_bottleneck: sim guest;
    the_paths_delay_is_the_same_for_every_transport: sim guest;
    a_warm_up_is_left_out_of_rates_delays_and_shares: sim guest;
    what_arrives_never_passes_the_capacity: sim guest;
    jitter_that_lengthens_the_path_is_measured_and_warned_of: sim guest;
    reordering_shows_as_spurious_losses_until_the_thresholds_allow_for_it: sim guest;
}

fn flows_are_compared_with_those_that_share_their_bottleneck(engine: Engine) {
    let lab = Lab::new(engine);
    let flows = ["name = 'down'; cc = 'cubic'; count = 2", "name = 'up'; cc = 'cubic'; count = 2; from = 'right'"];
    let link = "rate = '50Mbit'; rtt = '20ms'; queue = 'fq_codel'; reverse = { rate = '5Mbit' }";
    let out = lab.run(&dumbbell(10.0, link, &flows), "");
    out.trial().assert("jain", 0.98..=1.0);
    for flow in out.table("flows") {
        let way = if flow.text("group") == "up" { "bottleneck reverse" } else { "bottleneck forward" };
        flow.assert("share", 0.43..0.57);
        assert_eq!(flow.text("bottleneck"), way);
    }
}

fn the_paths_delay_is_the_same_for_every_transport(engine: Engine) {
    let lab = Lab::new(engine);
    // The way back has a full queue of 40 ms, which is in every RTT and in no flow's one-way delay but its own.
    let mut flows = vec![
        "name = 'load'; transport = 'udp'; rate = '12Mbit'; from = 'right'",
        "cc = 'c4'; rate = '100kbit'",
        "cc = 'cubic'; rate = '100kbit'",
        "name = 'far'; probe = '9ms'; extra_rtt = '30ms'",
    ];
    if engine != Engine::Sim {
        flows.push("sender = ['iperf3', '-c', '{peer}', '-b', '100k', '-l', '1k']; receiver = ['iperf3', '-s', '-1']");
    }
    let link = "rate = '100Mbit'; rtt = '20ms'; reverse = { rate = '10Mbit', buffer = '40ms' }";
    let out = lab.run(&dumbbell(3.0, link, &flows), "--set warmup=0.5s");
    for flow in out.table("flows") {
        // A full packet takes 0.12 ms one way, and 1.2 ms the other.
        let delay = match flow.text("flow") {
            "load" => 48.8..52.0,
            "far" => 25.0..25.3,
            _ => 10.0..10.5,
        };
        flow.assert("delay_p95_ms", delay.start..delay.end + 0.5);
        flow.assert("delay_p50_ms", delay);
    }
    out.flow("far").assert("rtt_p50_ms", 88.0..93.0);
}

fn a_warm_up_is_left_out_of_rates_delays_and_shares(engine: Engine) {
    let lab = Lab::new(engine);
    // Until 2 s the flows overfill the link and its queue, which drains by 2.5 s.
    let link = "rate = '1Mbit'; rtt = '20ms'; buffer = '50kB'; schedule = [{ at = '2s', rate = '10Mbit' }]";
    let flows = [
        "name = 'a'; transport = 'udp'; rate = '3Mbit'",
        "name = 'b'; transport = 'udp'; rate = '1Mbit'",
        "name = 'ping'; probe = '10ms'",
    ];
    let whole = lab.run(&dumbbell(4.0, link, &flows), "");
    whole.link().assert("queue_max_ms", 300.0..);
    whole.flow("ping").assert("rtt_p95_ms", 100.0..);

    let out = lab.run_named("test.toml --set warmup=2.55s");
    out.flow("a").assert("goodput_mbps", 2.93..2.96).assert("share", 0.745..0.755).assert("delay_p95_ms", 11.1..12.5);
    out.flow("ping").assert("rtt_min_ms", 20.0..).assert("rtt_mean_ms", 20.0..22.0).assert("rtt_max_ms", ..22.6);
    out.link().assert("queue_max_ms", ..2.5).assert("utilization", 0.40..0.41);
    // Each flow has all that it asks for.
    out.trial().assert("jain", 0.995..=1.0);
    // Counts still cover the whole trial.
    out.link().assert("drops", 100.0..);
    assert_eq!(out.link().number("drops"), sum(&out.samples("test", "links", "forward", 0.0), "drops"));
    assert_eq!(out.flow("a").number("bytes"), sum(&out.samples("test", "flows", "a", 0.0), "bytes"));
    for plot in ["throughput", "rtt", "queue", "fairness"] {
        let file = format!("{plot}.svg");
        assert!(out.text(&file).contains("warm-up"), "{plot}");
        assert!(!whole.text(&file).contains("warm-up"), "{plot}");
    }
}

fn what_arrives_never_passes_the_capacity(engine: Engine) {
    let lab = Lab::new(engine);
    let link = "rate = '20Mbit'; rtt = '80ms'; buffer = '40p'; schedule = [{ at = '3s', rate = '5Mbit' }]";
    let out = lab.run(&dumbbell(5.0, link, &["name = 'a'; cc = 'bbr'"]), "");
    // A packet is 0.12 Mbit/s of a sample.
    let capacity = |sample: &Row| if sample.number("time_s") > 3.0 { 5.15 } else { 20.15 };
    let delivered = out.samples("test", "flows", "a", 0.0);
    assert!(delivered.iter().any(|sample| sample.number("goodput_mbps") > capacity(sample)));
    let arrived = out.samples("test", "path", "a", 0.0);
    for sample in &arrived {
        sample.assert("arrived_mbps", ..=capacity(sample));
    }
    assert_in("payload", sum(&arrived, "arrived_bytes") / out.link().number("sent_bytes"), 0.95..0.985);
    assert!(out.text("throughput.svg").contains("Arrived"));
}

fn jitter_that_lengthens_the_path_is_measured_and_warned_of(engine: Engine) {
    let lab = Lab::new(engine);
    let probe = ["name = 'a'; probe = '1ms'"];
    let out = lab.run(&dumbbell(10.0, "rate = '100Mbit'; rtt = '20ms'; jitter = '30ms'; reorder = true", &probe), "");
    // A third of the draws are below -10 ms, by 10 ms on average, and become -10.
    for link in out.table("links") {
        link.assert("jitter_added_ms", 2.9..3.8);
    }
    out.flow("a").assert("rtt_mean_ms", 26.1..27.3);
    assert!(out.page().contains("to the mean RTT, which was set to 20 ms"));

    let in_order = lab.run(&dumbbell(5.0, "rate = '100Mbit'; rtt = '100ms'; jitter = '20ms'", &probe), "");
    let added = sum(&in_order.table("links"), "jitter_added_ms");
    in_order.flow("a").assert("rtt_mean_ms", 100.0 + added.max(10.0) - 0.3..100.0 + added + 0.3);
    assert!(in_order.page().contains("jitter added"));
    assert!(!lab.run_named("test.toml --set bottleneck.reorder=true").page().contains("jitter added"));
}

fn reordering_shows_as_spurious_losses_until_the_thresholds_allow_for_it(engine: Engine) {
    let lab = Lab::new(engine);
    let link = "rate = '50Mbit'; rtt = '20ms'; buffer = '10MB'; jitter = '2ms'; reorder = true";
    let flow = "name = 'a'; cc = 'cubic'; transport = 'quic'; size = '3MB'";
    // This sender stays until its last ACKs have come. One that ends with its download does not hear them.
    let pausing = "name = 'a'; cc = 'cubic'; transport = 'quic'; on = '0.7s'; off = '30s'";
    for flow in [pausing, &format!("{pausing}; stack = 'noq'")] {
        let out = lab.run(&dumbbell(20.0, link, &[flow]), "");
        out.flow("a").assert("lost_packets", 10.0..);
        let lost = out.flow("a").number("lost_packets");
        out.link().assert("drops", ..=0.0);
        out.flow("a").assert("spurious_losses", lost - 2.0..=lost);
    }
    let patient = lab.run(&dumbbell(20.0, link, &[&format!("{flow}; packet_threshold = 100; time_threshold = 2")]), "");
    patient.flow("a").assert("lost_packets", ..=0.0).assert("completion_s", ..0.7);
    // A real loss is not spurious, for either transport.
    let lossy_link = "rate = '10Mbit'; rtt = '20ms'; loss = '2%'";
    let flows = ["cc = 'c4'", "cc = 'cubic'"];
    let lossy = lab.run(&dumbbell(3.0, lossy_link, &flows), "");
    for flow in lossy.table("flows") {
        flow.assert("lost_packets", 5.0..).assert("spurious_losses", ..=1.0);
    }
    if engine != Engine::Sim {
        let tcp = lab.run(&dumbbell(20.0, link, &["name = 'a'; cc = 'cubic'; size = '3MB'"]), "");
        tcp.flow("a").assert("spurious_losses", 1.0..);
    }
}

#[test]
fn convergence_is_when_fairness_sets_in_and_does_not_grow_with_the_duration() {
    let lab = Lab::new(Engine::Sim);
    let times = |link: &str, flows: &[&str]| {
        let out = lab.run(&(dumbbell(1.0, link, flows) + "[sweep]\nduration = ['8s', '20s', '40s', '80s']"), "");
        out.table("trials").iter().map(|trial| trial.text("convergence_s").to_owned()).collect::<Vec<_>>()
    };
    // At first each flow gets all that it sends. From 4 s the link is too slow for either, and
    // fq_codel gives each the same.
    let link = "rate = '10Mbit'; rtt = '4ms'; queue = 'fq_codel'; schedule = [{ at = '4s', rate = '2Mbit' }]";
    assert_eq!(
        times(link, &["transport = 'udp'; rate = '1.5Mbit'", "transport = 'udp'; rate = '6Mbit'"]),
        ["", "4", "4", "4"]
    );
    let rivals = times("rate = '10Mbit'; rtt = '40ms'", &["cc = 'reno'", "cc = 'bbr'"]);
    assert_eq!(rivals.len(), 4);
    // These flows need not converge. If they do, it is at one time, whatever the duration.
    let converged = rivals.iter().filter(|time| !time.is_empty());
    assert!(reports::lists::distinct(converged).len() <= 1, "{rivals:?}");
}

#[test]
fn downloads_that_the_end_cuts_off_do_not_rank_as_the_slowest() {
    let lab = Lab::new(Engine::Sim);
    // Each download takes 0.6 s at the least, so over a tenth are under way when a trial of 5 s ends.
    let flow = "cc = 'cubic'; arrivals = '20/s'; size = '1kB'";
    let sweep = "[sweep]\nduration = ['3s', '5s', '30s']";
    let experiment = dumbbell(1.0, "rate = '20Mbit'; rtt = '300ms'", &[flow]) + sweep;
    let out = lab.run(&experiment, "");
    for flow in out.table("flows") {
        flow.assert("transfers_unfinished", 5.0..).assert("fct_p95_ms", 600.0..605.0);
    }
}

#[test]
fn a_brief_overlap_gives_no_index_and_an_rtt_is_never_below_its_minimum() {
    let lab = Lab::new(Engine::Sim);
    let link = "rate = '10Mbit'; rtt = '40ms'; loss = '30%'; reverse = { loss = '30%' }";
    let out = lab.run(&dumbbell(60.0, link, &["cc = 'cubic'; size = '1kB'; count = 50"]), "");
    assert_eq!(out.trial().text("jain"), "");
    let measured = rows_where(&out.table("flows"), |flow| !flow.text("rtt_p50_ms").is_empty());
    assert!(measured.len() > 25);
    for flow in measured {
        flow.assert("rtt_p50_ms", flow.number("rtt_min_ms")..=flow.number("rtt_max_ms"));
        assert_eq!(flow.text("share"), "");
    }
}

#[test]
fn sizes_have_the_mean_and_the_median_of_their_distribution() {
    let lab = Lab::new(Engine::Sim);
    // The medians are ln 2, (2/3) × 2^(1/3) and exp(-1/2) times the mean.
    for (keys, share) in [("'exponential'", 0.693), ("'pareto', shape = 3", 0.840), ("'lognormal', sigma = 1", 0.607)] {
        let flow =
            format!("name = 'a'; cc = 'cubic'; arrivals = '200/s'; size = {{ mean = '2kB', distribution = {keys} }}");
        let out = lab.run(&dumbbell(20.0, "rate = '100Mbit'; rtt = '4ms'", &[&flow]), "");
        let sizes = out.samples("test", "transfers", "a", 0.0);
        assert_in("mean", mean(&sizes, "bytes") / 2000.0, 0.93..1.07);
        assert_in("median", median(&sizes, "bytes") / 2000.0 / share, 0.93..1.07);
    }
}

#[test]
fn an_expectation_may_hold_in_only_a_share_of_the_trials() {
    let lab = Lab::new(Engine::Sim);
    let experiment =
        dumbbell(0.1, "rate = '1Mbit'; rtt = '20ms'", &["cc = 'c4'"]) + "[[expect]]\nmetric = 'seed'\nin = '95%'\n";
    for (bound, status, words) in [(19.5, 0, "19/20 (needs 95%)"), (18.5, 1, "18/20 (needs 95%)")] {
        lab.write("test.toml", format!("{experiment}below = {bound}"));
        lab.call("run test.toml --engine sim --repeat 20").expect(status, words);
    }
}

#[test]
fn a_known_miss_is_shown_apart_fails_nothing_and_is_flagged_once_it_passes() {
    let lab = Lab::new(Engine::Sim);
    let experiment = dumbbell(0.1, "rate = '1Mbit'; rtt = '20ms'", &["cc = 'c4'"]);
    let run = |out: &str, rest: &str| {
        lab.write("test.toml", format!("{experiment}[[expect]]\nmetric = 'seed'\n{rest}"));
        lab.call(&format!("run test.toml --engine sim --seed 5 --out {out}"))
    };
    let missed = run("missed", "below = 2\nknown = 'the seed is <5>'");
    for words in ["Known misses, which do not fail the run", "test: the seed is <5>", "0 of 1 expectation met; 1 known"]
    {
        missed.expect(0, words);
    }
    let out = Folder(lab.path("missed"));
    let verdict = &out.table("expectations")[0];
    assert_eq!([verdict.text("passed"), verdict.text("known")], ["false", "the seed is <5>"]);
    assert!(!missed.text.contains("FAIL"));
    assert!(out.page().contains("test: the seed is &#60;5&#62;"));
    lab.call("report missed").expect(0, "known miss");
    run("met", "below = 9\nknown = 'why'").expect(0, "is marked as a known miss, but it passed");
    run("other", "below = 2\nknown = 'why'\n[[expect]]\nmetric = 'seed'\nabove = 9").expect(1, "FAIL");
    for bad in ["true", "' '"] {
        run("bad", &format!("below = 2\nknown = {bad}")).expect(2, "known: must say why");
    }
}

#[test]
fn a_flow_that_ends_within_the_warm_up_leaves_the_others_their_shares_and_keeps_its_plot() {
    let lab = Lab::new(Engine::Sim);
    let link = "rate = '10Mbit'; rtt = '20ms'; queue = 'fq_codel'";
    let brief = "name = 'brief'; cc = 'cubic'; size = '1MB'";
    let out = lab.run(&dumbbell(8.0, link, &[brief, "name = 'a'; cc = 'cubic'; count = 2"]), "--set warmup=5s");
    out.flow("a-1").assert("share", 0.48..0.52).assert("fair_share", 0.5..=0.5);
    assert!(out.flow("brief").text("goodput_mbps").is_empty());
    assert!(out.page().contains("brief ended within the warm-up"));
    let alone = lab.run(&dumbbell(8.0, link, &[brief]), "--set warmup=5s");
    assert!(alone.text("throughput.svg").contains("Arrived"));
}
