//! Scorecards: their baselines, their trials and their outcomes.

use std::fs;

use crate::harness::{Engine, Folder, KERNEL, Lab, dumbbell, guest_tests, numbers, pairs, rows_with, texts};

const SMALL: &str = "--suite bbr-paths/start-up,bbr-paths/policed --set duration=3s --max-repeat 16";

#[test]
fn a_scorecard_has_a_row_for_each_scenario_metric_and_baseline_however_it_is_sharded() {
    let lab = Lab::new(Engine::Sim);
    let whole = lab.results_of(&format!("evaluate c4 {SMALL}"), "whole");
    let rows = whole.table("scorecard");
    assert_eq!(rows.len(), (2 * 3 + 2) * 3);
    assert!(whole.bytes("scorecard.csv").starts_with(b"case,metric,baseline,candidate_value,baseline_value,verdict,"));
    let worse = rows.iter().find(|row| row.text("verdict") == "worse").unwrap();
    assert!(worse.number("ci_low") > worse.number("least_difference"));
    assert!(worse.number("pairs") >= 8.0);

    for shard in ["1", "2"] {
        lab.results_of(&format!("evaluate c4 {SMALL} --shard {shard}/2"), shard);
    }
    assert_eq!(lab.results_of("merge 1 2", "merged").bytes("scorecard.csv"), whole.bytes("scorecard.csv"));
    lab.call(&format!("evaluate c4 {SMALL} --slurm --shards 2 --dry-run"))
        .expect(0, "evaluate c4 '--against=cubic,bbr,bbr1' '--max-repeat=16' --resume --shard");

    // The command under the first finding gives that finding's values again.
    let output = lab.call("report whole");
    let command = output.stdout.lines().find_map(|line| line.trim().strip_prefix("testbed ")).unwrap();
    let alone = lab.results_of(command, "alone").table("scorecard");
    assert!(alone.len() <= 3);
    for row in &alone {
        let same_metric = rows_with(&rows, "metric", row.text("metric"));
        let same_baseline = rows_with(&same_metric, "baseline", row.text("baseline"));
        assert!(texts(&same_baseline, "difference").contains(&row.text("difference")), "{row:?}");
    }
    assert!(whole.page().contains("Where it is worst"));
}

#[test]
fn each_scenario_s_command_runs_it_alone_whatever_was_set_and_swept() {
    let lab = Lab::new(Engine::Sim);
    fs::create_dir(lab.path("mine")).unwrap();
    let text = |link, name| dumbbell(1.0, link, &[&format!("name = '{name}'; cc = 'c4'")]);
    lab.write("mine/slots", "2\n4");
    lab.write("mine/a.toml", text("rtt = '20ms'", "a") + "[sweep]\nbottleneck.trace = ['slots']");
    lab.write("mine/b.toml", text("rate = '5Mbit'; rtt = '20ms'", "b"));
    let whole = lab.results_of("evaluate c4 --against reno --suite mine --set flow.b.start=0.1s --repeat 2", "whole");
    let page = whole.page();
    let mut differences = Vec::new();
    let sections = page.split("alone</summary><pre>testbed ").skip(1);
    for (section, out) in pairs(sections, ["a", "b"]) {
        let (command, _) = section.split_once('<').unwrap();
        let alone = lab.results_of(command, out);
        differences.extend(numbers(&alone.table("scorecard"), "difference"));
    }
    assert_eq!(differences, numbers(&whole.table("scorecard"), "difference"));
}

#[test]
fn a_controller_against_itself_meets_other_seeds_and_gets_no_verdict() {
    let lab = Lab::new(Engine::Sim);
    let out = lab.results_of(
        "evaluate c4 --against c4 --suite c4-suite/wifi-bad,c4-suite/vs-cubic-wifi,bbr-paths/reordering \
         --max-repeat 32 --fail-on worse",
        "out",
    );
    let rows = out.table("scorecard");
    assert_eq!(texts(&rows, "verdict"), ["same"; 10]);
    assert!(!numbers(&rows_with(&rows, "metric", "flow.main.completion_s"), "difference").contains(&0.0));
}

#[test]
fn a_suite_of_one_s_own_gets_the_usual_metrics_and_an_unknown_controller_is_refused() {
    let lab = Lab::new(Engine::Sim);
    fs::create_dir(lab.path("mine")).unwrap();
    let flow = "cc = 'c4'; size = '200kB'; options = { faster_start = true }";
    lab.write("mine/a.toml", dumbbell(2.0, "rate = '5Mbit'; rtt = '20ms'", &[flow]));
    let rows = lab
        .results_of("evaluate prague --option gain=0.125 --against reno --suite mine --repeat 2", "out")
        .table("scorecard");
    assert_eq!(texts(&rows, "metric"), ["flow.flow1.completion_s", "flow.flow1.delay_p95_ms", "flow.flow1.loss_share"]);
    lab.call("evaluate c4 --suite mine --set flow.flow1.variant=picoquic").expect(2, "would have no effect");
    lab.call("evaluate c4 --suite mine --repeat 1").expect(0, "9 had fewer than 5 valid trials");
    lab.call("evaluate c5 --suite mine").expect(2, "QUIC has no \"c5\"");
    lab.call("evaluate c4 --against cubik --suite mine").expect(2, "did you mean \"cubic\"");
    lab.call("evaluate prague --option gian=1 --suite mine").expect(2, "did you mean \"gain\"");
}

#[test]
fn equal_sides_get_sixteen_trials_unless_another_number_is_asked_for() {
    let lab = Lab::new(Engine::Sim);
    let experiment = dumbbell(1.0, "rate = '5Mbit'; rtt = '20ms'", &["name = 'a'; cc = 'c4'; rate = '1Mbit'"]);
    lab.write("a.toml", format!("metrics = ['flow.a.goodput_mbps']\n{experiment}"));
    lab.call("evaluate c4 --suite a.toml --repeat 9 --max-repeat 8").expect(2, "is less than the 9 trials");
    for (flags, pairs) in [
        ("", 16.0),
        ("--repeat 4", 4.0),
        ("--set repeat=2", 2.0),
        ("--max-repeat 3", 3.0),
        ("--repeat 3 --max-repeat 10", 10.0),
    ] {
        let out = lab.results_of(&format!("evaluate c4 --against reno --suite a.toml {flags}"), &format!("out{pairs}"));
        assert_eq!(out.table("scorecard")[0].number("pairs"), pairs);
    }
}

/// A steady path, on which eight trials decide, and a lossy one, on which they do not.
fn write_two_paths(lab: &Lab) {
    fs::create_dir(lab.path("mine")).unwrap();
    for (name, loss) in [("lossy", "2%"), ("steady", "0%")] {
        let link = format!("rate = '4Mbit'; rtt = '40ms'; loss = '{loss}'");
        let experiment = dumbbell(3.0, &link, &["name = 'main'; cc = 'c4'"]);
        lab.write(&format!("mine/{name}.toml"), format!("metrics = ['flow.main.goodput_mbps']\n{experiment}"));
    }
}

const TWO_PATHS: &str = "evaluate reno --against reno,bbr1 --suite mine --max-repeat 40";

#[test]
fn trials_are_added_only_where_a_comparison_is_undecided() {
    let lab = Lab::new(Engine::Sim);
    write_two_paths(&lab);
    let out = lab.results_of(TWO_PATHS, "out");
    let rows = out.table("scorecard");
    assert_eq!(texts(&rows, "outcome"), ["undecided", "worse", "same", "same"]);
    assert_eq!(texts(&rows, "verdict"), ["same", "worse", "same", "same"]);
    assert_eq!(texts(&rows, "settled"), ["false", "true", "true", "true"]);
    assert_eq!(numbers(&rows, "pairs"), [40.0, 8.0, 16.0, 16.0]);
    assert_eq!(out.table("trials").len(), 2 * 40 + 8 + 3 * 16);
    assert!(out.page().contains("<td class=\"label\">undecided</td>"));
    lab.call("report out --strict").expect(0, "0 better, 0 worse, 1 the same, 1 undecided");
    lab.call("report out --json").expect(0, "\"outcome\": \"undecided\"");
}

#[test]
fn an_open_comparison_gets_32_trials_at_any_cost_and_more_only_within_the_limit_of_bytes() {
    let lab = Lab::new(Engine::Sim);
    write_two_paths(&lab);
    // Whether a run that has `trials` is due more, had its limits been 512 trials and `spare` bytes beyond its own.
    let is_due_more = |trials: u32, spare: f64| {
        let name = format!("{trials}-{spare}");
        let out =
            lab.results_of(&format!("evaluate reno --against reno --suite mine/lossy.toml --repeat {trials}"), &name);
        let flows = out.table("flows");
        let of_side = |label| numbers(&rows_with(&flows, "controller", label), "bytes").iter().sum::<f64>();
        let bytes = of_side("reno").max(of_side("reno (other seeds)"));
        let manifest = out.text("run.json").replace("\"max_repeat\": null", "\"max_repeat\": 512");
        let limit = format!("\"max_bytes\": {}", bytes + spare);
        lab.write(&format!("{name}/run.json"), manifest.replace("\"max_bytes\": null", &limit));
        lab.call(&format!("report {name}")).expect(0, "1 undecided").text.contains("due more trials")
    };
    assert!(is_due_more(16, 0.0));
    assert!(is_due_more(32, 1.0));
    assert!(!is_due_more(32, 0.0));
}

#[test]
fn one_seed_gives_one_scorecard_with_any_jobs_shards_cache_or_interruption() {
    let lab = Lab::new(Engine::Sim);
    write_two_paths(&lab);
    let whole = lab.results_of(&format!("{TWO_PATHS} --jobs 1 --no-cache"), "whole");
    assert!(!lab.path("cache").exists());
    let assert_same = |other: Folder| {
        for table in ["scorecard.csv", "flows.csv"] {
            assert_eq!(other.text(table), whole.text(table), "{:?}", other.0);
        }
    };
    for shard in ["1", "2", "3"] {
        lab.results_of(&format!("{TWO_PATHS} --jobs 2 --shard {shard}/3"), shard);
    }
    assert_same(lab.results_of("merge 3 1 2", "merged"));
    lab.call(&format!("{TWO_PATHS} --out cached")).expect(0, "the cache had 32 trials");
    assert_same(Folder(lab.path("cached")));

    // A run that is killed between two rounds has all the trials that its manifest lists.
    let mut manifest = Folder(lab.path("1")).text("run.json");
    manifest = manifest.replace("\n      \"repeat\": 40,", "\n      \"repeat\": 16,");
    lab.write("1/run.json", manifest);
    for case in fs::read_dir(lab.path("1/samples")).unwrap() {
        for trial in 17..=40 {
            let _ = fs::remove_dir_all(case.as_ref().unwrap().path().join(trial.to_string()));
        }
    }
    lab.call("merge 1 2 3 --out early").expect(2, "due more trials");
    lab.call(&format!("{} --shard 1/3 --resume --out 1", TWO_PATHS.replace("40", "50")))
        .expect(2, "--max-repeat differs");
    lab.results_of(&format!("{TWO_PATHS} --shard 1/3 --resume --no-cache"), "1");
    assert_same(lab.results_of("merge 1 2 3", "resumed"));
}

#[test]
fn the_cache_serves_only_the_same_terms_and_never_a_damaged_trial() {
    let lab = Lab::new(Engine::Sim);
    write_two_paths(&lab);
    let command = "evaluate c4 --against cubic --suite mine/lossy.toml --repeat 2";
    let first = lab.results_of(command, "first");
    let entry = fs::read_dir(lab.path("cache")).unwrap().next().unwrap().unwrap().path();
    fs::write(entry.join("1/flows.csv"), "cut").unwrap();
    lab.call(&format!("{} --out second", command.replace("c4", "prague"))).expect(0, "the cache had 1 trial ");
    let of_cubic = |out: &Folder| rows_with(&out.table("flows"), "cc", "cubic");
    assert_eq!(of_cubic(&Folder(lab.path("second"))), of_cubic(&first));
    lab.call(command).expect(0, "the cache had 2 trials");
    for flags in ["--seed 7", "--set bottleneck.loss=1%", "--qlog", "--no-cache"] {
        let output = lab.call(&format!("{command} {flags}"));
        assert!(!output.expect(0, "Results are in").text.contains("the cache had"), "{flags}");
    }
}

#[test]
fn a_baseline_with_other_options_runs_on_the_same_seeds_and_cannot_be_mixed_up() {
    let lab = Lab::new(Engine::Sim);
    write_two_paths(&lab);
    let command = |against: &str| format!("evaluate c4 --against '{against}' --suite mine/lossy.toml --repeat 2");
    let out = lab.results_of(&command("c4{variant=picoquic},c4{variant=draft,ack_interval=true},c4"), "out");
    let labels = ["c4 (variant=picoquic)", "c4 (variant=draft, ack_interval=true)", "c4 (other seeds)"];
    assert_eq!(texts(&out.table("scorecard"), "baseline"), labels);
    assert_eq!(numbers(&out.table("trials"), "seed"), [1.0, 2.0, 1.0, 2.0, 1.0, 2.0, 1_000_001.0, 1_000_002.0]);
    assert!(rows_with(&out.table("flows"), "controller", labels[0])[0].text("cc_version").contains("picoquic"));
    let changed = command("c4{variant=picoquic},c4{variant=draft,ack_interval=false},c4");
    lab.call(&format!("{changed} --resume --out out")).expect(2, "the cases differ");
    lab.call(&command("c4{ack_intervl=true}")).expect(2, "did you mean \"ack_interval\"");
    lab.call(&command("c4{ack_interval=true")).expect(2, "is not a controller");
}

#[test]
fn recipes_with_one_file_name_are_told_apart_with_or_without_algorithms() {
    let lab = Lab::new(Engine::Sim);
    write_two_paths(&lab);
    for folder in ["old", "new"] {
        fs::create_dir(lab.path(folder)).unwrap();
        lab.write(&format!("{folder}/my.toml"), "transport = 'udp'\nsender = ['true']\nreceiver = ['true', '{peer}']");
    }
    for candidate in ["new/my.toml", "--stack new/my.toml"] {
        lab.call(&format!(
            "evaluate {candidate} --against old/my.toml,cubic --suite mine --engine guest --slurm --dry-run"
        ))
        .expect(0, "--against=old/my.toml,cubic");
    }
}

#[test]
fn no_controller_gets_a_remembered_window_that_the_others_lack() {
    let lab = Lab::new(Engine::Sim);
    let download =
        |keys: &str| dumbbell(5.0, "rate = '10Mbit'; rtt = '200ms'", &[&format!("cc = 'c4'; size = '500kB'; {keys}")]);
    lab.write("fresh.toml", download(""));
    lab.write("resumed.toml", download("remembered = { window = '250kB', rtt = '200ms' }"));
    let out = lab.results_of("evaluate c4 --against cubic --suite fresh.toml,resumed.toml --repeat 1", "out");
    let times = numbers(&rows_with(&out.table("flows"), "cc", "c4"), "completion_s");
    assert_eq!(times[0], times[1]);
}

#[test]
fn a_call_that_is_judged_by_its_lag_is_judged_by_its_lost_frames_too() {
    let lab = Lab::new(Engine::Sim);
    // Under this loss Reno gets about 1.5 Mbit/s, and the call has 3.
    let link = "rate = '10Mbit'; rtt = '60ms'; loss = '3%'";
    let call = dumbbell(6.0, link, &["name = 'main'; cc = 'c4'; media = { length = '3s' }"]);
    lab.write("call.toml", format!("metrics = ['flow.main.lag_max_ms']\n{call}"));
    let rows = lab.results_of("evaluate reno --against bbr1 --suite call.toml --repeat 32", "out").table("scorecard");
    assert_eq!(texts(&rows, "metric"), ["flow.main.lag_max_ms", "flow.main.frames_lost"]);
    assert_eq!(rows[1].text("outcome"), "worse");
}

guest_tests!(
    fn a_kernel_s_controller_is_evaluated_where_it_can_run() {
        let lab = Lab::new(KERNEL);
        let flow = "cc = 'cubic'; sysctl = { 'net.ipv4.tcp_sack' = 0 }";
        lab.write("tuned.toml", dumbbell(1.0, "rate = '5Mbit'; rtt = '20ms'", &[flow]));
        lab.call("evaluate vegas --against cubic --engine guest --suite tuned.toml --repeat 1")
            .expect(0, "Against cubic");
        let suite = "--suite rfc9743/buffer-depth,c4-suite/media-10 --set duration=5s --repeat 5";
        let output = lab.call(&format!("evaluate vegas --against cubic --engine guest {suite} --out out"));
        output.expect(0, "vegas cannot run media-10").expect(0, "vegas is Linux");
        let rows = Folder(lab.path("out")).table("scorecard");
        let deep = rows_with(&rows, "case", "buffer-depth_16bdp");
        let delay = &rows_with(&deep, "metric", "flow.main.delay_p95_ms")[0];
        assert_eq!(delay.text("verdict"), "better");
    }
);
