//! Signals, kills and full disks.

use std::fs;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use rand::{RngExt, SeedableRng};

use crate::harness::{BINARY, Folder, Lab, On, Said, dumbbell};
use crate::live::host_network;
use crate::study::{assert_same_tables, sweep};

#[track_caller]
pub fn wait_for(what: &str, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < Duration::from_secs(120), "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Each living process, with its parent.
fn processes() -> Vec<(i32, i32)> {
    let read = |entry: fs::DirEntry| {
        let stat = fs::read_to_string(entry.path().join("stat")).ok()?;
        let mut fields = stat.rsplit_once(") ")?.1.split(' ');
        let (state, parent) = (fields.next()?, fields.next()?.parse().ok()?);
        (state != "Z").then_some((entry.file_name().to_str()?.parse().ok()?, parent))
    };
    fs::read_dir("/proc").unwrap().flatten().filter_map(read).collect()
}

pub fn descendants(root: u32) -> Vec<Pid> {
    let (all, mut found, mut next) = (processes(), vec![root as i32], 0);
    while let Some(&parent) = found.get(next) {
        found.extend(all.iter().filter(|process| process.1 == parent).map(|process| process.0));
        next += 1;
    }
    found[1..].iter().copied().map(Pid::from_raw).collect()
}

/// A namespace without a name lives only as long as a process does, so no process means none.
#[track_caller]
fn assert_nothing_runs_in(lab: &Lab) {
    let here = |&(pid, _): &(i32, i32)| {
        fs::read_link(format!("/proc/{pid}/cwd")).is_ok_and(|cwd| cwd.starts_with(lab.path("")))
    };
    let began = Instant::now();
    while let Some((pid, _)) = processes().into_iter().find(here) {
        assert!(
            began.elapsed() < Duration::from_secs(5),
            "{:?} was left running",
            fs::read_to_string(format!("/proc/{pid}/cmdline"))
        );
        std::thread::sleep(Duration::from_millis(10));
    }
}

fn signal(child: &std::process::Child, signal: Signal) {
    kill(Pid::from_raw(child.id() as i32), signal).unwrap();
}

/// `TESTBED_KILLS` sets how many.
#[test]
fn kills_at_random_moments_leave_nothing_behind_and_damage_no_finished_trial() {
    let lab = Lab::new(On::Live);
    let before = host_network();
    let stubborn = "sender = ['sh', '-c', 'trap \"\" TERM; setsid sleep 300 & sleep 300']\nreceiver = ['true']";
    let experiment = dumbbell(0.1, "rate = '20Mbit'; rtt = '10ms'", &["cc = 'c4'", "cc = 'cubic'"]);
    lab.write("plain.toml", &experiment);
    lab.write("commands.toml", format!("{experiment}[[flow]]\n{stubborn}"));
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    let mut finished = 0;
    for round in 0..std::env::var("TESTBED_KILLS").map_or(15, |count| count.parse().unwrap()) {
        let mut child = lab
            .spawn(&format!("run {} --repeat 3 --jobs 2 --out out{round}", ["plain.toml", "commands.toml"][round % 2]));
        std::thread::sleep(Duration::from_micros(random.random_range(0..900_000)));
        signal(&child, [Signal::SIGKILL, Signal::SIGINT, Signal::SIGKILL, Signal::SIGTERM, Signal::SIGKILL][round % 5]);
        child.wait().unwrap();
        assert_nothing_runs_in(&lab);
        let out = Folder(lab.path(&format!("out{round}")));
        if out.0.join("run.json").exists() {
            lab.call(&format!("report out{round}")).expect(0, "Results are in");
            for trial in out.table("trials").iter().filter(|trial| trial.text("partial") == "false") {
                let samples = out.table(&format!("samples/{}/{}/flows", trial.text("case"), trial.text("trial")));
                let flows = out.table("flows").into_iter().filter(|flow| flow.text("trial") == trial.text("trial"));
                assert_eq!(crate::harness::sum(&samples, "bytes"), flows.map(|flow| flow.get("bytes")).sum::<f64>());
                finished += 1;
            }
        }
    }
    assert!(finished > 0);
    assert_eq!(host_network(), before);
}

#[test]
fn two_runs_at_once_do_not_collide() {
    let lab = Lab::new(On::Live);
    let children = [(); 2].map(|()| lab.spawn("run aqm --set duration=1s"));
    for child in children {
        Said::from(child.wait_with_output().unwrap()).expect(0, "Results are in");
    }
    for entry in fs::read_dir(lab.path("results")).unwrap() {
        Folder(entry.unwrap().path()).link().assert("utilization", 0.5..=1.0);
    }
    assert_eq!(fs::read_dir(lab.path("results")).unwrap().count(), 2);
}

#[test]
fn ctrl_c_reports_the_trial_in_progress_as_partial() {
    let lab = Lab::new(On::Live);
    let child = lab.spawn("run competition --out out");
    wait_for("the trial to start", || lab.path("out/samples/competition/.1.new/flows.csv").exists());
    lab.call("run competition --out out --resume").expect(2, "another testbed");
    signal(&child, Signal::SIGINT);
    Said::from(child.wait_with_output().unwrap()).expect(130, "PARTIAL");
    let trial = Folder(lab.path("out")).trial();
    assert_eq!((trial.assert("duration_s", 0.1..10.0).text("partial"), trial.text("valid")), ("true", "false"));
}

#[test]
fn a_killed_or_interrupted_sweep_resumes_to_the_same_tables() {
    let lab = Lab::new(On::Sim);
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
    let lab = Lab::new(On::Live);
    let child = lab.spawn("run competition --out out");
    wait_for("the trial to start", || lab.path("out/samples/competition/.1.new/flows.csv").exists());
    kill(descendants(child.id())[0], Signal::SIGKILL).unwrap();
    Said::from(child.wait_with_output().unwrap()).expect(3, "died before it had finished").expect(3, "SIGKILL");
}

#[test]
fn running_out_of_space_is_an_error_that_names_the_place() {
    let lab = Lab::new(On::Live);
    let limited = format!("ulimit -f 64; exec {BINARY} run competition --pcap --out out");
    let said: Said =
        std::process::Command::new("sh").args(["-c", &limited]).current_dir(lab.path("")).output().unwrap().into();
    said.expect(3, "saving samples in out/samples/competition");
    assert_nothing_runs_in(&lab);
    lab.call("report out").expect(0, "only 0 of 1 trials");
}

#[test]
fn a_link_that_never_comes_back_leaves_live_flows_unfinished() {
    let lab = Lab::new(On::Live);
    let flows = ["cc = 'cubic'; size = '5MB'", "cc = 'c4'; size = '5MB'", "cc = 'cubic'; size = '1kB'; start = '0.5s'"];
    let out =
        lab.run(&dumbbell(1.5, "rate = '5Mbit'; rtt = '20ms'; schedule = [{ at = '0.3s', rate = 0 }]", &flows), "");
    assert!(out.table("flows").iter().all(|flow| flow.text("completion_s").is_empty()));
}

#[test]
#[ignore = "needs the guest kernels: make test-guest"]
fn a_guest_reports_a_partial_trial_on_ctrl_c_and_dies_with_a_killed_parent() {
    let lab = Lab::new(On::Guest("kernel"));
    for (ending, out) in [(Signal::SIGINT, "a"), (Signal::SIGKILL, "b")] {
        let mut child = lab.spawn(&format!("run aqm --engine guest --set duration=600s --out {out}"));
        wait_for("the trial to start", || lab.path(out).join("samples/aqm/.1.new/flows.csv").exists());
        signal(&child, ending);
        child.wait().unwrap();
        assert_nothing_runs_in(&lab);
    }
    assert_eq!(Folder(lab.path("a")).trial().text("partial"), "true");
}
