//! The tutorial and the task pages, followed step by step.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use crate::harness::{BINARY, CommandOutput, Engine, KERNEL, Lab, guest_tests};

/// The pages whose commands these tests run.
pub const PAGES: [&str; 10] =
    ["tutorial", "judge", "call", "module", "tune", "gate", "gateway", "replay", "reproduce", "figures"];

/// Makes the programs that the pages call stand for those under test. The guest's kernel is already built.
fn write_programs(lab: &Lab) {
    let example = Path::new(BINARY).with_file_name("my-controller");
    fs::create_dir(lab.path("bin")).unwrap();
    for (name, body) in [
        ("testbed", format!("[ \"$*\" = 'kernel build' ] || exec '{BINARY}' \"$@\"")),
        ("sudo", "exec \"$@\"".to_owned()),
        (
            "cargo",
            format!(
                "[ \"$1 $2 $3 $4 $5\" = 'run --release -p my-controller --' ] && shift 5 && exec {example:?} \"$@\""
            ),
        ),
    ] {
        lab.write(&format!("bin/{name}"), format!("#!/bin/sh\n{body}\n"));
        fs::set_permissions(lab.path("bin").join(name), fs::Permissions::from_mode(0o755)).unwrap();
    }
}

fn run_script(lab: &Lab, script: &str) -> String {
    let path = format!("{}:{}", lab.path("bin").display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new("sh");
    shell.args(["-e", "-c", script]).current_dir(lab.path(""));
    shell.env("PATH", path).env("TESTBED_CACHE", lab.path("cache")).env_remove("SUDO_UID");
    let output = CommandOutput::of(&mut shell);
    assert_eq!(output.status, Some(0), "{script}\n{}", output.text);
    output.text
}

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

/// Runs each `sh` block, and finds each line of a `text` block in what the block before it printed.
/// A block that starts with a file's name in a comment is saved as that file.
pub fn follow(page: &str, engine: Engine) -> Lab {
    let lab = Lab::new(engine);
    write_programs(&lab);
    let text = fs::read_to_string(format!("{}/../docs/{page}.md", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let mut printed = None;
    for block in text.split("```").skip(1).step_by(2) {
        let (language, body) = block.split_once('\n').unwrap();
        if language == "sh" {
            printed = Some(run_script(&lab, body));
        } else if language == "text" {
            let printed = printed.as_ref().unwrap();
            for line in body.lines() {
                assert!(printed.lines().any(|other| words(other) == words(line)), "{line:?} is not in:\n{printed}");
            }
        } else if let Some(name) =
            body.lines().next().and_then(|line| line.strip_prefix("# ").or(line.strip_prefix("// ")))
        {
            lab.write(name, body);
        }
    }
    assert!(printed.is_some(), "{page} has no command");
    lab
}

fn assert_made(lab: &Lab, files: &[&str]) {
    for file in files {
        assert!(lab.path(file).is_file(), "{file} is missing");
    }
}

#[test]
fn the_tutorial() {
    let lab = follow("tutorial", Engine::Live);
    assert_made(&lab, &["race/report.html", "simulated/report.html", "bloat/sweep-rtt.png", "verdict/report.html"]);
}

#[test]
fn gating_a_pull_request() {
    assert_made(&follow("gate", Engine::Sim), &["after/junit.xml", "verdict/report.md"]);
}

#[test]
fn judging_a_controller_for_calls() {
    assert_made(&follow("call", Engine::Sim), &["calls/drop_gcc/call.png", "c4-calls/report.html"]);
}

#[test]
fn tuning_a_controller() {
    assert_made(&follow("tune", Engine::Sim), &["tuned/trade-off.png", "tuned/scorecard/report.html"]);
}

#[test]
fn replaying_a_trace() {
    assert_made(&follow("replay", Engine::Sim), &["ride/ride_c4/throughput.png"]);
}

#[test]
fn reproducing_a_figure() {
    assert_made(&follow("reproduce", Engine::Sim), &["figure-3.pdf", "ware.pdf", "theirs/inputs/testbed.json"]);
}

#[test]
fn drawing_a_figure() {
    assert_made(&follow("figures", Engine::Sim), &["rtt.pdf", "rtt.csv"]);
}

guest_tests!(
    fn judging_a_kernel_module() {
        assert_made(&follow("module", KERNEL), &["first/samples/mine_70/1/kernel.log", "verdict/report.html"]);
    }

    fn choosing_a_queue() {
        assert_made(&follow("gateway", KERNEL), &["gateway/latency-distribution.png"]);
    }
);
