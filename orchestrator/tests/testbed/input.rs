//! The command line: verdicts, refusals, and the result folder.

use std::fs;

use crate::harness::{Engine, Folder, Lab, dumbbell, non_empty, numbers};

fn download() -> String {
    dumbbell(2.0, "rate = '10Mbit'; rtt = '20ms'", &["name = 'a'; cc = 'c4'; size = '500kB'"])
}

#[test]
fn bad_input_is_refused_with_its_line_before_anything_is_made() {
    let lab = Lab::new(Engine::Sim);
    lab.write("bad.toml", download().replace("rtt", "rt"));
    lab.call("run bad.toml").expect(2, "bad.toml, line 4: unknown key \"rt\" in [bottleneck]; did you mean \"rtt\"?");
    lab.call("run competitoin.toml").expect(2, "did you mean \"competition\"?");
    lab.call("run competition --set flow.cubik.cc=reno").expect(2, "did you mean \"cubic\"?");
    lab.call("run competition --repeat 0").expect(2, "repeat");
    lab.call("report .").expect(2, "not a result folder");
    assert!(!lab.path("results").exists());
}

#[test]
fn a_failed_expectation_gives_status_1_and_an_unfinished_flow_fails_it() {
    let lab = Lab::new(Engine::Sim);
    lab.write("test.toml", download() + "[[expect]]\nflow = 'a'\nmetric = 'completion_s'\nbelow = 1\n");
    lab.call("run test.toml --engine sim --out fast").expect(0, "1 of 1 expectation met");
    lab.call("run test.toml --engine sim --out slow --set bottleneck.rate=3Mbit").expect(1, "FAIL");
    lab.call("run test.toml --engine sim --out never --set duration=0.2s").expect(1, "no value");
    assert_eq!(Folder(lab.path("never")).trial().text("passed"), "false");
}

#[test]
fn a_folder_with_anything_in_it_is_never_overwritten() {
    let lab = Lab::new(Engine::Sim);
    let out = lab.run(&download(), "");
    let before = out.bytes("flows.csv");
    lab.call("run test.toml --engine sim --seed 9 --out out0").expect(2, "never overwritten");
    assert_eq!(out.bytes("flows.csv"), before);
    lab.call("run test.toml --engine sim --out test.toml").expect(2, "test.toml");
    assert_eq!(fs::read_to_string(lab.path("test.toml")).unwrap(), download());
}

#[test]
fn a_file_wins_over_the_built_in_of_its_name() {
    let lab = Lab::new(Engine::Sim);
    lab.call("check competition.toml")
        .expect(0, "the built-in of that name")
        .expect(0, "20 Mbit/s, 40 ms one way, fifo of 200 kB");
    let built_in = lab.call("show competition");
    built_in.expect(0, "[bottleneck]");
    lab.write("competition.toml", built_in.stdout.replace("\"20Mbit\"", "\"5Mbit\""));
    let output = lab.call("check competition.toml");
    output.expect(0, "fifo of 50 kB");
    assert!(!output.text.contains("built-in"));
}

#[test]
fn every_built_in_experiment_is_listed_and_valid() {
    let lab = Lab::new(Engine::Sim);
    let list = lab.call("list").stdout;
    for (name, _) in non_empty("built-in experiments", topologies::experiments::FILES) {
        assert!(list.contains(name));
        let output = lab.call(&format!("check {name}"));
        // A stack that is not installed is no fault of the file.
        let is_of_file = |line: &&str| line.contains("warning") && !line.contains("To install it");
        assert_eq!(output.expect(0, "Valid").text.lines().find(is_of_file), None, "{name}");
    }
}

#[test]
fn repeats_take_consecutive_seeds() {
    let lab = Lab::new(Engine::Sim);
    let trials = lab.run(&download(), "--repeat 3 --seed 7").table("trials");
    assert_eq!(numbers(&trials, "trial"), [1.0, 2.0, 3.0]);
    assert_eq!(numbers(&trials, "seed"), [7.0, 8.0, 9.0]);
}

#[test]
fn a_choice_that_cannot_be_honoured_is_refused() {
    let lab = Lab::new(Engine::Sim);
    lab.call("run aqm --links userspace --set bottleneck.queue=cake").expect(2, "CAKE is kernel-only");
    lab.call("run aqm --links kernel --set bottleneck.profile=bad-wifi").expect(2, "cannot express Wi-Fi jitter");
    lab.call("run aqm --engine sim --links kernel").expect(2, "only the link model");
    lab.call("run aqm --engine sim --set flow.cubic.transport=tcp").expect(2, "cannot run kernel TCP");
    lab.call("run aqm --kernel bzImage").expect(2, "--kernel is for --engine guest");
    lab.call("run aqm --engine guest --kernel bzImage").expect(2, "not a file");
}

#[test]
fn every_built_in_profile_carries_traffic() {
    let lab = Lab::new(Engine::Sim);
    for (name, _) in non_empty("built-in profiles", netem_profiles::profiles::builtin::all()) {
        lab.call(&format!("show profile/{name}")).expect(0, "rate = ");
        let link = format!("profile = '{name}'");
        let out = lab.run(&dumbbell(5.0, &link, &["name = 'a'; cc = 'c4'; size = '100kB'"]), "");
        out.flow("a").assert("completion_s", 0.0..);
    }
}

#[test]
fn check_shows_each_phase_of_each_direction() {
    let lab = Lab::new(Engine::Sim);
    let schedule = "schedule = [{ at = '2s', loss = '100%' }, { at = '3s', rate = '1Mbit', loss = '0%' }]";
    let link = format!("rate = '5Mbit'; rtt = '40ms'; buffer = '9p'; {schedule}");
    lab.write("test.toml", dumbbell(5.0, &link, &["cc = 'c4'"]));
    let output = lab.call("check test.toml").stdout;
    let phases: Vec<&str> = output.lines().map(str::trim).filter(|line| line.starts_with("from ")).collect();
    let lossy = "from 2 s: 5 Mbit/s, 20 ms one way, fifo of 9 packets";
    let clean = "from 3 s: 1 Mbit/s, 20 ms one way, fifo of 9 packets";
    assert_eq!(phases, [&format!("{lossy}, 100% loss"), clean, lossy, clean]);
}

#[test]
fn a_run_prints_a_trace_s_warning_once_and_keeps_it_in_the_report() {
    let lab = Lab::new(Engine::Sim);
    lab.write("t.csv", "time_s,rate_mbps,cell\n0,4,a\n1,2,b\n");
    lab.write("test.toml", dumbbell(1.0, "trace = 't.csv'; rtt = '40ms'", &["cc = 'cubic'"]));
    let output = lab.call("run test.toml --engine sim --out once");
    assert_eq!(output.expect(0, "Results are in").text.matches("is left out").count(), 1);
    lab.call("report once").expect(0, "is left out");
    lab.call("check test.toml").expect(0, "rate in t.csv: mean 3 Mbit/s, least 2 Mbit/s, greatest 4 Mbit/s");
}

#[test]
fn a_flow_that_can_deliver_nothing_is_warned_of_before_the_run_and_after() {
    let lab = Lab::new(Engine::Sim);
    lab.write("late.down", "100000\n100001\n");
    for (link, words) in [
        ("trace = 'late.down'", "its trace offers nothing until 100 s"),
        ("rate = '1Mbit'; reverse = { loss = '100%' }", "carries nothing reverse"),
        ("rate = 0; schedule = [{ at = '30s', rate = '1Mbit' }]", "carries nothing forward from 0 s to 30 s"),
    ] {
        let link = format!("{link}; rtt = '40ms'; buffer = '9p'");
        let flow = "name = 'a'; cc = 'c4'";
        let out = lab.run(&dumbbell(30.0, &link, &[flow]), "");
        lab.call("check test.toml").expect(0, words);
        assert!(out.page().contains("flow a delivered nothing"));
    }
}

#[test]
fn a_command_that_sends_nothing_is_warned_of() {
    let lab = Lab::new(Engine::Live);
    let link = "rate = '1Mbit'; rtt = '40ms'";
    let flow = "name = 'a'; sender = ['true']; receiver = ['true']";
    let out = lab.run(&dumbbell(1.0, link, &[flow]), "");
    assert!(out.page().contains("flow a delivered 0 bytes"));
}

#[test]
fn what_other_tools_spell_otherwise_works_or_is_explained() {
    let lab = Lab::new(Engine::Sim);
    let link = |keys: &str| dumbbell(1.0, &format!("rate = '5Mbit'; rtt = '20ms'; {keys}"), &["cc = 'c4'"]);
    lab.write("empty.toml", "# nothing yet\n");
    lab.write("fenced.down", "```\n1\n```\n");
    for (text, status, words) in [
        (link("loss = 0.0477"), 2, r#"write "4.77%" for the fraction, or "0.0477%""#),
        (link("loss = 5"), 2, r#"write it as "5%""#),
        (link("buffer = 'unlimited'"), 0, "fifo of 4.294967295 GB"),
        (link("buffer = 'deep'"), 2, r#""100p" or "unlimited""#),
        (link("queue = 'droptail'"), 0, "fifo of"),
        (link("queue = { kind = 'Drop-Tail' }"), 0, "fifo of"),
        (link("queue = 'infinite'"), 2, r#"buffer = "unlimited""#),
        (link("reorder = true"), 0, "has no jitter"),
        (link("jitter = '30ms'"), 0, "cannot fall below zero"),
        (link("profile = 'empty.toml'"), 0, "the profile empty.toml is empty"),
        (link("profile = ''"), 2, "line 5: this name is empty"),
        (
            dumbbell(1.0, "profile = 'empty.toml'", &["cc = 'c4'"]),
            2,
            "line 3: profile: the profile empty.toml is empty",
        ),
        (link("trace = 'fenced.down'"), 0, "mean 12 Mbit/s"),
        (format!("\n```toml\n{}```\n", link("buffer = '9p'")), 0, "Valid"),
        (format!("```toml\n{}```\n", link("bufer = '9p'")), 2, "line 6"),
        (format!("{}```\nAnd then run it.", link("buffer = '9p'")), 2, "Markdown fence"),
        (format!("warmup = '1s'\n{}", link("buffer = '9p'")), 2, "line 1: warmup: would leave nothing"),
    ] {
        lab.write("test.toml", text);
        lab.call("check test.toml").expect(status, words);
    }
    lab.call("check aqm --set bottleneck.trace=absent.down")
        .expect(2, "no file absent.down; this path is relative to the current folder");
}
