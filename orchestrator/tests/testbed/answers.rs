//! Questions and their metrics, scorecards, and searches.

use std::fs;

use crate::harness::{Folder, Lab, On, assert_in, dumbbell, guest_tests, read_csv};

fn call(lab: &Lab, words: &str, out: &str) -> Folder {
    lab.call(&format!("{words} --out {out}")).expect(0, "Results are in");
    Folder(lab.path(out))
}

#[test]
fn every_built_in_states_its_question_and_has_the_metrics_that_it_names() {
    let lab = Lab::new(On::Sim);
    for (name, text) in topologies::experiments::FILES {
        // As a file of the user's, since a built-in's metrics are left out where they do not apply.
        lab.write("copy.toml", text);
        lab.call("check copy.toml")
            .expect(0, "question: ")
            .expect(0, if *name == "competition" { "" } else { "metric " });
    }
    let scenarios = ["c4-suite", "c4-more"].map(|folder| topologies::experiments::folder(folder).len());
    assert_eq!(scenarios.iter().sum::<usize>(), 43);
}

#[test]
fn a_metric_that_does_not_exist_is_refused_at_its_line() {
    let lab = Lab::new(On::Sim);
    for (metric, words) in [
        ("flow.mian.rtt_p95_ms", "did you mean \"main\""),
        ("flow.main.rtt_p96_ms", "did you mean \"rtt_p95_ms\""),
        ("rtt_p95_ms", "does not say whose it is"),
        ("flow.main.completion_s", "since it has no \"size\""),
        ("flow.main.harm", "only with harm = true"),
    ] {
        lab.write(
            "test.toml",
            format!(
                "metrics = ['{metric}']\n{}",
                dumbbell(1.0, "rate = '1Mbit'; rtt = '9ms'", &["name = 'main'; cc = 'c4'"])
            ),
        );
        lab.call("check test.toml").expect(2, "test.toml, line 1: ").expect(2, words);
    }
}

#[test]
fn a_report_leads_with_the_question_and_keeps_each_experiment_s_plots_together() {
    let lab = Lab::new(On::Sim);
    let said =
        lab.call("run rfc9743/rtt-unfairness rfc9743/buffer-depth --engine sim --set duration=3s --repeat 2 --out out");
    said.expect(0, "What delay and loss does it cause")
        .expect(0, "main delay_p95_ms")
        .expect(0, "rtt-unfairness_0ms+20ms");
    let out = Folder(lab.path("out"));
    assert_eq!(out.trial().text("case"), r#"rtt-unfairness_["0ms", "20ms"]"#);
    for plot in [
        "buffer-depth/sweep-delay_p95_ms.png",
        "buffer-depth/buffer-depth_1bdp/rtt.png",
        "rtt-unfairness/sweep-jain.svg",
    ] {
        assert!(out.bytes(plot).len() > 1000);
    }
    // Two trials give wide intervals.
    let summary = out.table("summary");
    let intervals =
        |metric| summary.iter().filter(move |row| row.text("metric") == metric && !row.text("ci95_low").is_empty());
    assert!(intervals("jain").all(|row| row.get("ci95_low") >= 0.5 && row.get("ci95_high") <= 1.0));
    assert!(intervals("drops").chain(intervals("rtt_p95_ms")).all(|row| row.get("ci95_low") >= 0.0));
    assert!(intervals("goodput_mbps").all(|row| row.get("ci95_high") <= 20.0));
    assert!(intervals("delay_p95_ms").all(|row| row.get("ci95_low") >= 5.0));
    assert!(intervals("jain").any(|row| row.get("ci95_high") == 1.0));
}

fn start_up_is_measured_on_the_path(on: On) {
    let lab = Lab::new(on);
    let stream = |rate| {
        dumbbell(
            3.0,
            "rate = '12Mbit'; rtt = '100ms'; buffer = '50p'",
            &[&format!("name = 'a'; transport = 'udp'; rate = '{rate}'")],
        )
    };
    // The link is full from the first packet on, so 90 ms fill 90% of an RTT. For 2 s more, every second packet is dropped.
    let flow = lab.run(&stream("24Mbit"), "").flow("a");
    flow.assert("ramp_up_s", 0.089..0.092)
        .assert("overshoot_queue_ms", 49.0..51.0)
        .assert("overshoot_lost_packets", 2035.0..2045.0);
    assert_eq!(lab.run(&stream("10Mbit"), "").flow("a").text("ramp_up_s"), "");
}

#[test]
fn start_up_is_measured_in_sim() {
    start_up_is_measured_on_the_path(On::Sim);
}

const SMALL: &str = "--suite bbr-paths/start-up,bbr-paths/policed --set duration=3s";

#[test]
fn a_scorecard_has_a_row_for_each_scenario_metric_and_baseline_however_it_is_sharded() {
    let lab = Lab::new(On::Sim);
    let whole = call(&lab, &format!("evaluate c4 {SMALL}"), "whole");
    let rows = whole.table("scorecard");
    assert_eq!(rows.len(), (2 * 3 + 2) * 3);
    assert!(whole.bytes("scorecard.csv").starts_with(b"case,metric,baseline,candidate_value,baseline_value,verdict,"));
    let worse = rows.iter().find(|row| row.text("verdict") == "worse").unwrap();
    assert!(worse.get("ci_low") > worse.get("least_difference") && worse.get("pairs") == 5.0);

    for shard in ["1", "2"] {
        call(&lab, &format!("evaluate c4 {SMALL} --shard {shard}/2"), shard);
    }
    assert_eq!(call(&lab, "merge 1 2", "merged").bytes("scorecard.csv"), whole.bytes("scorecard.csv"));
    lab.call(&format!("evaluate c4 {SMALL} --slurm --shards 2 --dry-run"))
        .expect(0, "evaluate c4 '--against=cubic,bbr,bbr1' --resume --shard");

    // The command under the first finding gives that finding's values again.
    let said = lab.call("report whole");
    let command = said.stdout.lines().find_map(|line| line.trim().strip_prefix("testbed ")).unwrap();
    let alone = call(&lab, command, "alone").table("scorecard");
    let same = |row: &crate::harness::Row| {
        rows.iter()
            .any(|other| ["metric", "baseline", "difference"].map(|key| row.text(key) == other.text(key)) == [true; 3])
    };
    assert!(alone.len() <= 3 && alone.iter().all(same) && whole.page().contains("Where it is worst"));
}

#[test]
fn each_scenario_s_command_runs_it_alone_whatever_was_set_and_swept() {
    let lab = Lab::new(On::Sim);
    fs::create_dir(lab.path("mine")).unwrap();
    let text = |link, name| dumbbell(1.0, link, &[&format!("name = '{name}'; cc = 'c4'")]);
    lab.write("mine/slots", "2\n4");
    lab.write("mine/a.toml", text("rtt = '20ms'", "a") + "[sweep]\nbottleneck.trace = ['slots']");
    lab.write("mine/b.toml", text("rate = '5Mbit'; rtt = '20ms'", "b"));
    let whole = call(&lab, "evaluate c4 --against reno --suite mine --set flow.b.start=0.1s --repeat 2", "whole");
    let page = whole.page();
    let commands: Vec<&str> =
        page.split("alone</summary><pre>testbed ").skip(1).filter_map(|rest| rest.split('<').next()).collect();
    let differences = |out: &Folder| out.table("scorecard").iter().map(|row| row.get("difference")).collect::<Vec<_>>();
    let alone = commands.iter().zip(["a", "b"]).flat_map(|(command, out)| differences(&call(&lab, command, out)));
    assert_eq!(alone.collect::<Vec<_>>(), differences(&whole));
}

#[test]
fn a_controller_against_itself_meets_other_seeds_and_gets_no_verdict() {
    let lab = Lab::new(On::Sim);
    let out = call(
        &lab,
        "evaluate c4 --against c4 --suite c4-suite/wifi-bad,c4-suite/vs-cubic-wifi,bbr-paths/reordering",
        "out",
    );
    let rows = out.table("scorecard");
    assert!(rows.len() == 7 && rows.iter().all(|row| row.text("verdict") == "same" && row.get("difference") != 0.0));
}

#[test]
fn a_suite_of_one_s_own_gets_the_usual_metrics_and_an_unknown_controller_is_refused() {
    let lab = Lab::new(On::Sim);
    fs::create_dir(lab.path("mine")).unwrap();
    lab.write(
        "mine/a.toml",
        dumbbell(
            2.0,
            "rate = '5Mbit'; rtt = '20ms'",
            &["cc = 'c4'; size = '200kB'; options = { faster_start = true }"],
        ),
    );
    let rows = call(&lab, "evaluate prague --option gain=0.125 --against reno --suite mine --repeat 2", "out")
        .table("scorecard");
    assert_eq!(
        rows.iter().map(|row| row.text("metric")).collect::<Vec<_>>(),
        ["flow.flow1.completion_s", "flow.flow1.delay_p95_ms"]
    );
    lab.call("evaluate c4 --suite mine --set flow.flow1.variant=picoquic").expect(2, "would have no effect");
    lab.call("evaluate c4 --suite mine --repeat 1").expect(0, "6 had fewer than the two valid trials");
    lab.call("evaluate c5 --suite mine").expect(2, "QUIC has no \"c5\"");
    lab.call("evaluate c4 --against cubik --suite mine").expect(2, "did you mean \"cubic\"");
    lab.call("evaluate prague --option gian=1 --suite mine").expect(2, "did you mean \"gain\"");
}

#[test]
fn a_scenario_gets_five_trials_unless_another_number_is_asked_for() {
    let lab = Lab::new(On::Sim);
    lab.write("a.toml", dumbbell(1.0, "rate = '5Mbit'; rtt = '20ms'", &["cc = 'c4'; rate = '1Mbit'"]));
    for (flags, pairs) in [("", 5.0), ("--repeat 4", 4.0), ("--set repeat=2", 2.0)] {
        let out = call(&lab, &format!("evaluate c4 --against reno --suite a.toml {flags}"), &format!("out{pairs}"));
        assert_eq!(out.table("scorecard")[0].get("pairs"), pairs);
    }
}

const SEARCH: &str = "search worst-path --set duration=3s --maximize flow.main.rtt_inflation --budget 80";

#[test]
fn a_search_repeats_and_resumes_and_its_find_is_an_ordinary_experiment() {
    let lab = Lab::new(On::Sim);
    let first = call(&lab, &format!("{SEARCH} --jobs 2"), "first");
    assert!(first.table("explored").len() <= 80 && first.bytes("explored.png").starts_with(b"\x89PNG"));

    let mut cut: serde_json::Value = serde_json::from_slice(&first.bytes("search.json")).unwrap();
    cut["probes"].as_array_mut().unwrap().truncate(32);
    fs::create_dir(lab.path("resumed")).unwrap();
    lab.write("resumed/search.json", cut.to_string());
    lab.call(&format!("{SEARCH} --out resumed")).expect(2, "never overwritten");
    lab.call(&format!("{SEARCH} --seed 2 --resume --out resumed")).expect(2, "cannot resume");
    let resumed = lab.call(&format!("{SEARCH} --jobs 1 --resume --json --out resumed"));
    let outcome: serde_json::Value = serde_json::from_str(&resumed.stdout).unwrap();
    assert!(outcome["trials"].as_u64().unwrap() <= 48 && outcome["confirmed"] == true);
    lab.call(&format!("{} --resume --out resumed", SEARCH.replace("80", "20")))
        .expect(2, "less than its --budget of 80");
    assert_eq!(fs::read(lab.path("resumed/explored.csv")).unwrap(), first.bytes("explored.csv"));

    let explored = |out: &Folder| {
        let probes = out.table("explored");
        let explored = probes.iter().filter(|probe| ["spread", "aimed"].contains(&probe.text("stage")));
        explored.map(|probe| probe.text("value").to_owned()).collect::<Vec<_>>()
    };
    let longer = call(&lab, &format!("{} --resume", SEARCH.replace("80", "130")), "resumed");
    assert!(explored(&longer).starts_with(&explored(&first)));

    let (again, found) = (lab.run_named("first/worst.toml").table("flows"), outcome["value"].as_f64().unwrap());
    assert_in("the find", crate::harness::median(&again, "rtt_inflation"), found.max(10.0) - 1e-5..found + 1e-5);
}

#[test]
fn luck_is_no_finding_and_a_metric_can_be_relative() {
    let lab = Lab::new(On::Sim);
    let text = dumbbell(1.0, "rate = '5Mbit'; rtt = '20ms'; loss = '5%'", &["name = 'main'; cc = 'cubic'"]);
    lab.write("test.toml", text + "[search]\nsample_interval = { from = '50ms', to = '1s' }");
    lab.call("search test.toml --minimize flow.main.goodput_mbps --budget 60").expect(0, "No finding");
    call(&lab, "search test.toml --maximize flow.main.goodput_mbps --against cubic --budget 20", "ratio");
    lab.call("check ratio/worst.toml ratio/baseline.toml").expect(0, "Valid: 2 cases");
    let probes = read_csv(&lab.path("ratio/explored.csv"));
    assert!(probes.len() <= 10 && probes.iter().all(|probe| probe.get("value") == 1.0));
    lab.call("search test.toml --maximize flow.main.launch_s --budget 20").expect(2, "no point gave a value");
    lab.call("search competition --maximize jain").expect(2, "there is no [search] table");
    lab.call("search test.toml --maximize jain --set 'search.bottleneck.rat=[1]'").expect(2, "did you mean \"rate\"");
    lab.call("search test.toml --maximize jain --set 'search.bottleneck.rtt={from=\"1ms\",to=\"9MB\"}'")
        .expect(2, "not a quantity of the kind");
    for (set, cause) in [("rat=[1]", "did you mean \"rate\""), ("queue=[\"fifo\",\"codl\"]", "did you mean \"codel\"")]
    {
        lab.call(&format!("check test.toml --set 'search.bottleneck.{set}'")).expect(2, cause);
    }
}

#[test]
fn a_time_that_never_came_is_said_to_be_so_and_counts_as_no_more_than_is_known() {
    let lab = Lab::new(On::Sim);
    let text = dumbbell(4.0, "rate = '1Mbit'; rtt = '20ms'", &["name = 'main'; cc = 'cubic'; size = '1MB'"]);
    lab.write("test.toml", text + "[search]\nbottleneck.rtt = { from = '10ms', to = '50ms' }");
    lab.call("search test.toml --maximize flow.main.completion_s --budget 20")
        .expect(0, "In 3 of them a time never came");
    for goal in ["--minimize flow.main.completion_s", "--maximize flow.main.completion_s --against reno"] {
        lab.call(&format!("search test.toml {goal} --budget 20")).expect(2, "sought to be short never came");
    }

    let flow = "name = 'main'; cc = 'cubic'; arrivals = '2/s'; size = '1MB'";
    let out = lab.run(
        &format!("metrics = ['flow.main.fct_p95_ms']\n{}", dumbbell(4.0, "rate = '1Mbit'; rtt = '20ms'", &[flow])),
        "",
    );
    let longest = 1e3
        * (4.0 - out.samples("test", "transfers", "main", 0.0).iter().map(|row| row.get("time_s")).fold(4.0, f64::min));
    assert_eq!(out.flow("main").assert("fct_longest_ms", longest - 0.01..longest + 0.01).text("fct_p95_ms"), "");
    assert!(longest < 3990.0 && out.page().contains(&format!("over {longest:.0}")));
}

guest_tests! {
    fn start_up_is_measured_in_the_guest() {
        ["kernel", "userspace"].into_iter().for_each(|links| start_up_is_measured_on_the_path(On::Guest(links)));
    }

    fn a_kernel_s_controller_is_evaluated_where_it_can_run() {
        let lab = Lab::new(On::Guest("kernel"));
        let flow = "cc = 'cubic'; sysctl = { 'net.ipv4.tcp_sack' = 0 }";
        lab.write("tuned.toml", dumbbell(1.0, "rate = '5Mbit'; rtt = '20ms'", &[flow]));
        lab.call("evaluate vegas --against cubic --engine guest --suite tuned.toml --repeat 1").expect(0, "Against cubic");
        let said = lab.call("evaluate vegas --against cubic --engine guest --suite rfc9743/buffer-depth,c4-suite/media-10 --set duration=5s --repeat 4 --out out");
        said.expect(0, "vegas cannot run media-10").expect(0, "vegas is Linux");
        let rows = Folder(lab.path("out")).table("scorecard");
        let deep = rows.iter().find(|row| row.text("case") == "buffer-depth_16bdp" && row.text("metric") == "flow.main.delay_p95_ms");
        assert_eq!(deep.unwrap().text("verdict"), "better");
    }
}
