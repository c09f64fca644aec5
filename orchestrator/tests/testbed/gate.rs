//! A gate for CI: earlier evaluations as baselines, `--fail-on`, `report.md` and `junit.xml`.

use std::fs;

use crate::harness::{Engine, Folder, Lab, dumbbell, numbers, rows_with, texts};

/// Two scenarios: a lone flow on a lossy path, and one beside a rival.
fn write_suite(lab: &Lab) {
    fs::create_dir(lab.path("mine")).unwrap();
    let main = "name = 'main'; cc = 'c4'";
    let lossy = dumbbell(4.0, "rate = '8Mbit'; rtt = '40ms'; loss = '1%'", &[main]);
    lab.write("mine/lossy.toml", format!("metrics = ['flow.main.goodput_mbps']\n{lossy}"));
    let shared = dumbbell(4.0, "rate = '4Mbit'; rtt = '20ms'", &[main, "name = 'rival'; cc = 'reno'"]);
    lab.write("mine/shared.toml", format!("metrics = ['flow.rival.harm']\nharm = true\n{shared}"));
}

fn attribute<'a>(xml: &'a str, name: &str) -> &'a str {
    xml.split_once(&format!(" {name}=\"")).unwrap().1.split('"').next().unwrap()
}

#[test]
fn an_earlier_evaluation_is_a_baseline_that_does_not_run_again_and_compare_agrees() {
    let lab = Lab::new(Engine::Sim);
    write_suite(&lab);
    lab.results_of("evaluate bbr1 --against cubic --suite mine --repeat 8", "before");
    // A figure that no trial could give shows that the trials are copied.
    let file = "before/samples/lossy_bbr1/1/trial.json";
    lab.write(
        file,
        fs::read_to_string(lab.path(file)).unwrap().replace("\"transport\":\"quic\"", "\"transport\":\"copied\""),
    );
    lab.call("evaluate reno --against before --suite mine --fail-on worse --out after")
        .expect(1, "FAILED by --fail-on: 1 worse");
    let after = Folder(lab.path("after"));
    assert_eq!(rows_with(&after.table("flows"), "transport", "copied")[0].text("case"), "lossy_bbr1 from before");
    let rows = after.table("scorecard");
    assert_eq!(texts(&rows, "baseline"), ["bbr1 from before"; 2]);
    assert_eq!(texts(&rows, "outcome"), ["worse", "better"]);
    assert_eq!(numbers(&rows, "pairs"), [8.0; 2]);
    let report = after.text("report.md");
    assert!(report.starts_with("### `reno` is worse in 1 of 2 comparisons"), "{report}");
    assert!(report.lines().nth(4).unwrap().starts_with("| `lossy` | `flow.main.goodput_mbps` |"), "{report}");
    assert_eq!(attribute(&after.text("junit.xml"), "failures"), "1");

    lab.call("compare before after --fail-on worse --out compared").expect(1, "1 better, 1 worse");
    let compared = Folder(lab.path("compared"));
    for column in ["case", "outcome", "difference", "ci_low"] {
        assert_eq!(texts(&compared.table("scorecard"), column), texts(&rows, column));
    }
    assert!(compared.text("report.md").contains("| `lossy` |"));
    assert_eq!(attribute(&compared.text("junit.xml"), "failures"), "1");
    lab.call("compare before after --json").expect(0, "\"outcome\": \"worse\"");
    lab.call("compare before after --out before").expect(2, "never overwritten");

    // The folder holds all that its report needs.
    fs::remove_dir_all(lab.path("before")).unwrap();
    lab.call("report after --fail-on worse").expect(1, "Against bbr1 from before: 1 better, 1 worse");
}

#[test]
fn the_command_of_a_finding_repeats_its_swept_scenario_against_an_earlier_evaluation() {
    let lab = Lab::new(Engine::Sim);
    let experiment = dumbbell(3.0, "rate = '8Mbit'; rtt = '40ms'", &["name = 'main'; cc = 'c4'"]);
    let sweep = "[sweep]\n'bottleneck.loss' = ['1%', '3%']";
    lab.write("lossy.toml", format!("metrics = ['flow.main.goodput_mbps']\n{experiment}{sweep}"));
    lab.results_of("evaluate bbr1 --against cubic --suite lossy.toml --repeat 8", "before");
    let printed = lab.call("evaluate reno --against ./before --suite lossy.toml --out after").text;
    let command = printed.lines().find(|line| line.contains("--set=bottleneck.loss=3%")).unwrap();
    let alone = lab.results_of(command.trim().trim_start_matches("testbed "), "alone").table("scorecard");
    let among_others = rows_with(&Folder(lab.path("after")).table("scorecard"), "case", "lossy_3%");
    for column in ["outcome", "candidate_value", "baseline_value"] {
        assert_eq!(texts(&alone, column), texts(&among_others, column));
    }
    lab.call("evaluate reno --against ./before --suite lossy.toml --set bottleneck.loss=2%")
        .expect(2, "that made it: testbed evaluate bbr1");
}

#[test]
fn an_earlier_evaluation_on_other_terms_is_refused() {
    let lab = Lab::new(Engine::Sim);
    write_suite(&lab);
    let stored = lab.results_of("evaluate c4 --against reno --suite mine/lossy.toml --repeat 2", "cubic");
    lab.results_of("run mine/lossy.toml --engine sim", "plain");
    let call = |flags: &str| lab.call(&format!("evaluate c4 {flags}"));
    call("--against ./cubic --suite mine/lossy.toml --seed 9").expect(0, "Against c4 from cubic");
    call("--against ./cubic --suite mine/lossy.toml --fail-on worse").expect(1, "lossy has 2 against c4 from cubic");
    call("--against cubic --suite mine/lossy.toml --repeat 1").expect(0, "Against cubic");
    for (flags, words) in [
        ("--suite mine", "it lacks shared"),
        ("--suite mine/lossy.toml --set bottleneck.loss=2%", "differ in the links or flows of lossy"),
        ("--suite mine/lossy.toml --set 'metrics=[\"flow.main.share\"]'", "differ in the metrics of lossy"),
        ("--suite mine/lossy.toml --engine guest", "its engine is sim"),
    ] {
        call(&format!("--against ./cubic {flags}")).expect(2, "--against ./cubic: ").expect(2, words);
    }
    call("--against plain --suite mine/lossy.toml").expect(2, "it is not an evaluation");
    call("--against ./nowhere --suite mine/lossy.toml").expect(2, "opening the folder ./nowhere");
    fs::remove_dir_all(lab.path("cubic/samples/lossy_c4/2")).unwrap();
    call("--against ./cubic --suite mine/lossy.toml").expect(2, "1 of its candidate's trials are missing");
    lab.write("cubic/run.json", stored.text("run.json").replace("\"link_model\": \"", "\"link_model\": \"0"));
    call("--against ./cubic --suite mine/lossy.toml").expect(2, "its link model is that of another testbed");
}

#[test]
fn compare_pairs_trials_by_their_seeds_and_only_an_open_comparison_fails_on_undecided() {
    let lab = Lab::new(Engine::Sim);
    write_suite(&lab);
    for flags in ["--repeat 12", "--repeat 12 --seed 4", "--repeat 12 --seed 50"] {
        lab.run_named(&format!("mine/lossy.toml --set flow.main.cc=reno {flags}"));
    }
    lab.call("compare out0 out1 --fail-on undecided --out same").expect(0, "1 the same, 0 undecided");
    Folder(lab.path("same")).table("scorecard")[0].assert("pairs", 9.0..=9.0).assert("ci_high", 0.0..=0.0);
    lab.call("compare out0 out2 --fail-on worse").expect(0, "0 the same, 1 undecided");
    lab.call("compare out0 out2 --fail-on undecided").expect(1, "0 worse and 1 undecided");
}

#[test]
fn a_download_that_no_longer_finishes_is_worse_even_if_the_experiment_names_no_metrics() {
    let lab = Lab::new(Engine::Sim);
    for rate in ["8Mbit", "1Mbit"] {
        let link = format!("rate = '{rate}'; rtt = '20ms'");
        lab.run(&dumbbell(2.0, &link, &["name = 'a'; cc = 'cubic'; size = '500kB'"]), "--repeat 5");
    }
    lab.call("compare out0 out1 --fail-on worse --out compared").expect(1, "FAILED");
    let rows = Folder(lab.path("compared")).table("scorecard");
    assert_eq!(texts(&rows_with(&rows, "metric", "flow.a.completion_s"), "outcome"), ["worse"]);
}

#[test]
fn a_gate_that_could_not_fail_is_refused() {
    let lab = Lab::new(Engine::Sim);
    lab.call("run competition --engine sim --fail-on worse").expect(2, "is for an evaluation");
    lab.call("evaluate c4 --repeat 4 --fail-on worse").expect(2, "takes at least 5 trials");
    lab.call("evaluate c4 --shard 1/2 --fail-on worse").expect(2, "give --fail-on to `testbed merge`");
    let scripts = lab.call("evaluate c4 --suite bbr --slurm --dry-run --fail-on worse").stdout;
    let gated: Vec<&str> = scripts.lines().filter(|line| line.contains("--fail-on=worse")).collect();
    assert!(gated.len() == 1 && gated[0].contains(" merge "), "{scripts}");
}

#[test]
fn a_run_s_expectations_are_test_cases_and_names_stay_text() {
    let lab = Lab::new(Engine::Sim);
    let name = "<a>&`@b|";
    let flow = format!("name = '{name}'; cc = 'c4'");
    let mut experiment = dumbbell(1.0, "rate = '5Mbit'; rtt = '20ms'", &[&flow]);
    for keys in ["below = 6", "above = 6", "above = 7\nknown = 'too fast'"] {
        experiment += &format!("[[expect]]\nflow = '{name}'\nmetric = 'goodput_mbps'\n{keys}\n");
    }
    lab.write("test.toml", experiment);
    lab.call("run test.toml --engine sim --out run").expect(1, "Results are in");
    let xml = Folder(lab.path("run")).text("junit.xml");
    assert_eq!(["tests", "failures", "skipped"].map(|count| attribute(&xml, count)), ["4", "1", "1"]);
    assert!(xml.contains("&#60;a&#62;&#38;`@b|: goodput_mbps above 6\"><failure"), "{xml}");
    let report = lab.results_of("evaluate c4 --against reno --suite test.toml --repeat 2", "card").text("report.md");
    assert!(report.contains("| `` flow.<a>&`@b¦.goodput_mbps `` |"), "{report}");
}
