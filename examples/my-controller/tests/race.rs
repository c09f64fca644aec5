//! The example's program, on each engine.

use std::process::Command;

/// What it printed, if it exited with `status`.
fn testbed(words: &str, status: i32) -> String {
    let out = tempfile::TempDir::new().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_my-controller"));
    let output = command.args(words.split(' ')).arg("--out").arg(out.path()).env_remove("SUDO_UID").output().unwrap();
    let said = String::from_utf8(output.stderr).unwrap() + &String::from_utf8(output.stdout).unwrap();
    assert_eq!(output.status.code(), Some(status), "{said}");
    said + &std::fs::read_to_string(out.path().join("flows.csv")).unwrap_or_default()
}

/// Its share in each case.
fn shares(flags: &str) -> Vec<f64> {
    let said = testbed(&format!("run race.toml {flags}"), 0);
    let header = said.lines().find(|line| line.starts_with("case,trial")).unwrap();
    let column = header.split(',').position(|name| name == "share").unwrap();
    let rows = said.lines().filter(|line| line.contains(",mine,quic,gentle,"));
    rows.map(|row| row.split(',').nth(column).unwrap().parse().unwrap()).collect()
}

/// With a target of 10 ms it yields to a rival that fills the buffer of 40 ms. With one of 100 ms it does not.
fn it_yields_by_its_target(flags: &str) {
    let [low, _, high] = shares(flags)[..] else { panic!("there are three cases") };
    assert!(low < 0.15 && high > 0.25, "{low} and {high}");
}

/// C4 keeps the queue short, so the share at a low target depends more on the seed than on the target.
#[test]
fn it_races_c4_in_sim() {
    let shares = shares("--engine sim --set flow.rival.cc=c4");
    assert!(shares[0] > 0.0 && (0.2..0.8).contains(&shares[2]), "{shares:?}");
}

#[test]
fn it_races_the_stacks_cubic_in_sim() {
    it_yields_by_its_target("--engine sim");
}

#[test]
#[ignore = "needs the guest kernel: make test-guest"]
fn it_races_kernel_cubic_in_the_guest() {
    it_yields_by_its_target("--engine guest");
}

#[test]
fn it_runs_live() {
    let [share] = shares("--set duration=2s --set flow.mine.options.target=100ms")[..] else {
        panic!("there is one case")
    };
    assert!((0.05..0.95).contains(&share), "{share}");
}

#[test]
fn it_refuses_what_it_cannot_honour() {
    for (key, cause) in [("options.beta=2", "beta: 2 is outside the limits"), ("ecn=true", "gentle does not use ECN")] {
        assert!(testbed(&format!("run race.toml --engine sim --set flow.mine.{key}"), 2).contains(cause));
    }
}
