//! `testbed tune`. `planted.rs` has the tests of what it finds.

use std::fs;

use serde_json::Value;

use crate::harness::{Engine, Folder, KERNEL, Lab, dumbbell, guest_tests, texts};

const SEARCH: &str = "[search]\nack_interval = [false, true]\ninitial_growth = { from = 1.0, to = 1.5 }\n";
const OBJECTIVE: &str = "[objective]\nminimize = 'flow.main.delay_p95_ms'\n";
const TUNE: &str = "tune c4 --space space.toml --suite deep.toml --budget 100 --max-repeat 16";

/// A lab with four deep buffers, and a tuning of C4 for less delay with these `constraints`.
fn lab_with(engine: Engine, constraints: &str) -> Lab {
    let lab = Lab::new(engine);
    let experiment = dumbbell(3.0, "rate = '2Mbit'; rtt = '40ms'", &["name = 'main'; cc = 'c4'"]);
    lab.write("deep.toml", experiment + "[sweep]\nbottleneck.buffer = ['1s', '2s', '3s', '4s']");
    lab.write("space.toml", format!("{SEARCH}{OBJECTIVE}{constraints}"));
    lab
}

fn outcome(lab: &Lab, words: &str) -> Value {
    serde_json::from_str(&lab.call(&format!("{words} --json")).expect(0, "").stdout).unwrap()
}

fn names(list: &Value) -> Vec<&str> {
    list.as_array().unwrap().iter().map(|name| name.as_str().unwrap()).collect()
}

#[test]
fn it_is_judged_on_other_scenarios_and_seeds_and_its_options_can_be_pasted() {
    let lab = lab_with(Engine::Sim, "[[constraint]]\nmetric = 'link.bottleneck.utilization'\nabove = 0.5");
    let found = outcome(&lab, &format!("{TUNE} --option variant=draft --out out"));
    assert_eq!(found["confirmed"], true, "{found}");
    let judged = names(&found["judged_on"]);
    assert_eq!(judged.len(), 2);
    assert!(names(&found["tuned_on"]).iter().all(|name| !judged.contains(name)));
    assert_eq!(names(&found["terms"][1]["kept"]), judged);

    let card = Folder(lab.path("out/scorecard"));
    assert!(texts(&card.table("scorecard"), "case").iter().all(|case| judged.contains(case)));
    assert!(card.table("trials").iter().all(|trial| trial.number("seed") > 1e6));

    let summary = Folder(lab.path("out")).text("summary.txt");
    let lines = summary.split("table:\n").nth(1).unwrap().split("For a whole").next().unwrap();
    assert!(lines.contains("variant = \"draft\"") && lines.contains("options."), "{lines}");
    lab.run(&dumbbell(1.0, "rate = '2Mbit'; rtt = '40ms'", &[lines]), "");
    lab.call("rerun out/scorecard --out again").expect(0, "Results are in");
}

#[test]
fn a_seed_gives_one_outcome_for_any_jobs_and_after_resuming() {
    let lab = lab_with(Engine::Sim, "");
    let files = |out: &str| {
        ["summary.txt", "tried.csv", "tune.json", "scorecard/scorecard.csv"]
            .map(|file| Folder(lab.path(out)).text(file))
    };
    lab.results_of(&format!("{TUNE} --jobs 1"), "one");
    let mut log: Value = Folder(lab.path("one")).json("tune.json");
    // The untuned controller's four passes, and the first batch of eight settings.
    log["passes"].as_array_mut().unwrap().truncate(12);
    fs::create_dir(lab.path("cut")).unwrap();
    lab.write("cut/tune.json", log.to_string());
    lab.results_of(&format!("{TUNE} --jobs 3 --resume"), "cut");
    assert_eq!(files("cut"), files("one"));

    lab.call(&format!("{TUNE} --out one --resume")).expect(0, "resuming: 0 of");
    lab.call(&format!("{TUNE} --out one")).expect(2, "is not empty");
    lab.call(&format!("{TUNE} --out one --resume --seed 2")).expect(2, "cannot resume");
    lab.call(&format!("{TUNE} --out one --resume --set duration=4s")).expect(2, "cannot resume");
}

#[test]
fn a_constraint_that_no_setting_keeps_leaves_no_gain() {
    let lab = lab_with(Engine::Sim, "[[constraint]]\nmetric = 'flow.main.goodput_mbps'\nabove = 3");
    lab.call(&format!("{TUNE} --out out")).expect(0, "no setting kept the constraints");
    assert!(texts(&Folder(lab.path("out")).table("tried"), "keeps_constraints").iter().all(|&keeps| keeps == "false"));
    assert!(!lab.path("out/scorecard").exists());
}

#[test]
fn harm_is_measured_where_there_is_a_rival_and_a_lone_scenario_is_declared() {
    let lab = lab_with(Engine::Sim, "[[constraint]]\nmetric = 'flow.rival.harm'\nbelow = 0.99");
    let flows = ["name = 'main'; cc = 'c4'", "name = 'rival'; cc = 'cubic'"];
    lab.write("pair.toml", dumbbell(3.0, "rate = '2Mbit'; rtt = '40ms'; buffer = '1s'", &flows));
    let output =
        lab.call("tune c4 --space space.toml --suite deep.toml,pair.toml --budget 200 --max-repeat 16 --out out");
    output
        .expect(0, "The tuning saw pair too")
        .expect(0, "flow.rival.harm below 0.99 (1 of the 3 scenarios): kept in 1");
}

#[test]
fn a_copy_of_a_scenario_is_not_unseen_and_a_scenario_without_a_metric_is_named() {
    let lab = lab_with(Engine::Sim, "");
    let link = "rate = '2Mbit'; rtt = '40ms'; buffer = '2s'";
    for (file, flow) in [("p.toml", "main"), ("q.toml", "main"), ("other.toml", "me")] {
        lab.write(file, dumbbell(3.0, link, &[&format!("name = '{flow}'; cc = 'c4'")]));
    }
    let output = lab.call(&TUNE.replace("deep.toml", "p.toml,q.toml,other.toml"));
    output.expect(0, "The tuning saw p, q too").expect(0, "applies to other, left out");
}

#[test]
fn a_download_that_no_longer_finishes_does_not_keep_its_completion_time() {
    let lab = lab_with(Engine::Sim, "");
    let constraint = "[[constraint]]\nmetric = 'flow.main.completion_s'\nno_worse = true";
    lab.write("space.toml", format!("[search]\ncruising_gain = [0.8]\ncruising_eras = [64]\n{OBJECTIVE}{constraint}"));
    // The untuned controller finishes just before the end of the trial.
    let found = outcome(&lab, &format!("{} --set flow.main.size=690kB", TUNE.replace("c4", "c4-2026-10")));
    assert_eq!(found["confirmed"], false, "{found}");
    assert!(found["options"].as_object().unwrap().is_empty(), "{found}");
}

#[test]
fn a_value_is_kept_if_another_option_has_moved_its_default() {
    let lab = lab_with(Engine::Sim, "");
    // The default of `initial_growth` is 1, but 1.25 with `growth_of_a_quarter`.
    lab.write("space.toml", "[search]\ninitial_growth = [1.0]\n[objective]\nmaximize = 'flow.main.goodput_mbps'");
    let pinned = "--option growth_of_a_quarter=true --option initial_eras=1 --option initial_gain=1.5";
    let found = outcome(&lab, &format!("{TUNE} {pinned} --set bottleneck.rate=20Mbit --set duration=1s"));
    assert_eq!(found["options"]["initial_growth"], "1.0", "{found}");
}

#[test]
fn a_bad_file_is_refused_with_its_line_before_any_trial() {
    let lab = lab_with(Engine::Sim, "");
    let with_constraint = |keys: &str| format!("{SEARCH}{OBJECTIVE}[[constraint]]\n{keys}");
    for (file, place, cause) in [
        (OBJECTIVE.to_owned(), "", "no [search] table"),
        (SEARCH.to_owned(), "", "no [objective] table"),
        (format!("{SEARCH}push_gian = [1.1, 1.2]\n{OBJECTIVE}"), ", line 4", "push_gain"),
        (format!("{SEARCH}push_gain = {{ from = 1.1, to = 3.0 }}\n{OBJECTIVE}"), ", line 4", "push_gain"),
        (format!("{SEARCH}'bottleneck.rtt' = ['1ms']\n{OBJECTIVE}"), ", line 4", "only the controller's options"),
        (format!("{SEARCH}[objective]\nmaximize = 'flow.main.delay_p95_ms'"), ", line 5", "less is better"),
        (format!("{SEARCH}[objective]\nminimize = 'delay_p95_ms'"), ", line 5", "does not say whose"),
        (with_constraint("metric = 'jain'"), ", line 6", "needs no_worse"),
        (with_constraint("metric = 'jain'\nbelow = 0.5\nabove = 0.6"), ", line 8", "must be more than"),
        (with_constraint("below = 1"), ", line 6", "needs a \"metric\""),
        (with_constraint("metric = 'flow.rival.harm'\nbelow = 0.1"), ", line 7", "no scenario has the metric"),
        (
            with_constraint("metric = 'jain'\nabove = 0.5\nscenarios = 'wifi*'"),
            ", line 7",
            "no scenario's name matches",
        ),
    ] {
        lab.write("space.toml", file);
        lab.call(&format!("{TUNE} --out out")).expect(2, &format!("space.toml{place}")).expect(2, cause);
    }
    lab.write("space.toml", format!("{SEARCH}{OBJECTIVE}"));
    lab.call("tune c4 --space space.toml --suite deep.toml --budget 10 --out out")
        .expect(2, "--budget must be at least");
    lab.call(&format!("{TUNE} --engine live --out out")).expect(2, "virtual time");
    assert!(!lab.path("out").exists());
}

guest_tests!(
    fn it_tunes_in_the_guest() {
        let lab = lab_with(KERNEL, "");
        let found = outcome(&lab, &format!("{TUNE} --engine guest --out out"));
        assert_eq!(found["confirmed"], true, "{found}");
        assert_eq!(Folder(lab.path("out/scorecard")).table("trials")[0].text("engine"), "guest");
    }
);
