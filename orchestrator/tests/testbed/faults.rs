//! Signals, kills and full disks.

use std::fs;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use rand::{RngExt, SeedableRng};

use crate::harness::{
    BINARY, CommandOutput, Engine, Folder, KERNEL, Lab, Row, descendants, dumbbell, guest_tests, host_network,
    living_processes, rows_with, sum, texts, wait_for,
};
use crate::study::{assert_same_tables, sweep};

/// Asserts that no process is left in the lab's folder. Then no namespace is left either, since a namespace without a
/// name lives only as long as a process does.
#[track_caller]
fn assert_nothing_runs_in(lab: &Lab) {
    let runs_here = |pid: &Pid| {
        let folder = fs::read_link(format!("/proc/{pid}/cwd"));
        folder.is_ok_and(|folder| folder.starts_with(lab.path("")))
    };
    let began = Instant::now();
    while let Some(pid) = living_processes().iter().map(|process| process.pid).find(runs_here) {
        assert!(
            began.elapsed() < Duration::from_secs(5),
            "{:?} was left running",
            fs::read_to_string(format!("/proc/{pid}/cmdline"))
        );
        std::thread::sleep(Duration::from_millis(10));
    }
}

fn signal(child: &Child, signal: Signal) {
    kill(Pid::from_raw(child.id() as i32), signal).unwrap();
}

/// Asserts that a report can be made of the interrupted run in the folder `name`, and that the samples of each
/// finished trial add up to its totals. Returns the number of finished trials.
fn check_finished_trials(lab: &Lab, name: &str) -> usize {
    let out = Folder(lab.path(name));
    if !out.0.join("run.json").exists() {
        return 0;
    }
    lab.call(&format!("report {name}")).expect(0, "Results are in");
    let mut finished = out.table_or_empty("trials");
    finished.retain(|trial| trial.text("partial") == "false");
    for trial in &finished {
        let number = trial.text("trial");
        let samples = out.table(&format!("samples/{}/{number}/flows", trial.text("case")));
        let flows = rows_with(&out.table("flows"), "trial", number);
        assert_eq!(sum(&samples, "bytes"), sum(&flows, "bytes"));
    }
    finished.len()
}

/// `TESTBED_KILLS` sets the number of kills.
#[test]
fn kills_at_random_moments_leave_nothing_behind_and_damage_no_finished_trial() {
    let lab = Lab::new(Engine::Live);
    let before = host_network();
    let stubborn = "sender = ['sh', '-c', 'trap \"\" TERM; setsid sleep 300 & sleep 300']\nreceiver = ['true']";
    let experiment = dumbbell(0.1, "rate = '20Mbit'; rtt = '10ms'", &["cc = 'c4'", "cc = 'cubic'"]);
    lab.write("plain.toml", &experiment);
    lab.write("commands.toml", format!("{experiment}[[flow]]\n{stubborn}"));
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    let rounds = std::env::var("TESTBED_KILLS").map_or(15, |count| count.parse().unwrap());
    let files = ["plain.toml", "commands.toml"];
    let endings = [Signal::SIGKILL, Signal::SIGINT, Signal::SIGKILL, Signal::SIGTERM, Signal::SIGKILL];
    for round in 0..rounds {
        let out = format!("out{round}");
        let file = files[round % files.len()];
        let mut child = lab.spawn(&format!("run {file} --repeat 3 --jobs 2 --out {out}"));
        std::thread::sleep(Duration::from_micros(random.random_range(0..900_000)));
        signal(&child, endings[round % endings.len()]);
        child.wait().unwrap();
        assert_nothing_runs_in(&lab);
        check_finished_trials(&lab, &out);
    }

    // On a busy host, every random kill may come before a trial has finished. This kill waits for one.
    let mut child = lab.spawn("run plain.toml --repeat 3 --jobs 2 --out last");
    wait_for("a trial to finish", || lab.path("last/samples/plain/1").exists());
    signal(&child, Signal::SIGKILL);
    child.wait().unwrap();
    assert_nothing_runs_in(&lab);
    assert!(check_finished_trials(&lab, "last") > 0);
    assert_eq!(host_network(), before);
}

/// Starts two runs at once, asserts that each gets a result folder of its own, and returns the rows of their links.
fn run_twice_at_once(engine: Engine) -> Vec<Row> {
    let lab = Lab::new(engine);
    let words = format!("run aqm --set duration=1s {}", engine.flags());
    let children = [lab.spawn(&words), lab.spawn(&words)];
    for child in children {
        CommandOutput::wait(child).expect(0, "Results are in");
    }
    let mut links = Vec::new();
    for entry in fs::read_dir(lab.path("results")).unwrap() {
        links.push(Folder(entry.unwrap().path()).link());
    }
    assert_eq!(links.len(), 2);
    links
}

#[test]
fn two_runs_at_once_do_not_collide() {
    for link in run_twice_at_once(Engine::Live) {
        link.assert("sent_bytes", 1.0..);
    }
}

guest_tests!(
    fn two_runs_at_once_each_fill_their_link() {
        for link in run_twice_at_once(KERNEL) {
            link.assert("utilization", 0.5..=1.0);
        }
    }
);

#[test]
fn ctrl_c_reports_the_trial_in_progress_as_partial() {
    let lab = Lab::new(Engine::Live);
    let child = lab.spawn("run competition --out out");
    wait_for("the trial to start", || lab.path("out/samples/competition/.1.new/flows.csv").exists());
    lab.call("run competition --out out --resume").expect(2, "another testbed");
    signal(&child, Signal::SIGINT);
    CommandOutput::wait(child).expect(130, "PARTIAL");
    let trial = Folder(lab.path("out")).trial();
    // The trial would have lasted for 20 s.
    trial.assert("duration_s", 0.1..10.0);
    assert_eq!(trial.text("partial"), "true");
    assert_eq!(trial.text("valid"), "false");
}

#[test]
fn a_killed_or_interrupted_sweep_resumes_to_the_same_tables() {
    let lab = Lab::new(Engine::Sim);
    let whole = lab.run(&sweep(), "--repeat 12");
    let again = "run test.toml --engine sim --repeat 12 --resume --out out";
    for (ending, reached) in [(Signal::SIGKILL, "test_2Mbit_cubic/5"), (Signal::SIGINT, "test_2Mbit_bbr/5")] {
        let mut child = lab.spawn(again);
        wait_for("some trials", || lab.path("out/samples").join(reached).exists());
        signal(&child, ending);
        assert!(!child.wait().unwrap().success());
    }
    lab.call(again).expect(0, "still to run");
    assert_same_tables(&Folder(lab.path("out")), &whole);
}

#[test]
fn a_trial_whose_process_dies_is_an_error_and_not_a_hang() {
    let lab = Lab::new(Engine::Live);
    let child = lab.spawn("run competition --out out");
    wait_for("the trial to start", || lab.path("out/samples/competition/.1.new/flows.csv").exists());
    kill(descendants(child.id())[0], Signal::SIGKILL).unwrap();
    CommandOutput::wait(child).expect(3, "died before it had finished").expect(3, "SIGKILL");
}

#[test]
fn running_out_of_space_is_an_error_that_names_the_place() {
    let lab = Lab::new(Engine::Live);
    let limited = format!("ulimit -f 64; exec {BINARY} run competition --pcap --out out");
    let output = CommandOutput::of(Command::new("sh").args(["-c", &limited]).current_dir(lab.path("")));
    output.expect(3, "saving samples in out/samples/competition");
    assert_nothing_runs_in(&lab);
    lab.call("report out").expect(0, "only 0 of 1 trials");
}

#[test]
fn a_link_that_never_comes_back_leaves_live_flows_unfinished() {
    let lab = Lab::new(Engine::Live);
    let flows = ["cc = 'cubic'; size = '5MB'", "cc = 'c4'; size = '5MB'", "cc = 'cubic'; size = '1kB'; start = '0.5s'"];
    let link = "rate = '5Mbit'; rtt = '20ms'; schedule = [{ at = '0.3s', rate = 0 }]";
    let out = lab.run(&dumbbell(1.5, link, &flows), "");
    assert_eq!(texts(&out.table("flows"), "completion_s"), [""; 3]);
}

#[test]
#[ignore = "needs the guest kernels: make test-guest"]
fn a_guest_reports_a_partial_trial_on_ctrl_c_and_dies_with_a_killed_parent() {
    let lab = Lab::new(KERNEL);
    for (ending, out) in [(Signal::SIGINT, "a"), (Signal::SIGKILL, "b")] {
        let mut child = lab.spawn(&format!("run aqm --engine guest --set duration=600s --out {out}"));
        wait_for("the trial to start", || lab.path(out).join("samples/aqm/.1.new/flows.csv").exists());
        signal(&child, ending);
        child.wait().unwrap();
        assert_nothing_runs_in(&lab);
    }
    assert_eq!(Folder(lab.path("a")).trial().text("partial"), "true");
}
