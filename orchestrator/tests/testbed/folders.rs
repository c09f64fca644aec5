//! Result folders that have been damaged, and merges that meet a limit.

use std::fs;
use std::process::Command;

use crate::harness::{BINARY, CommandOutput, Engine, Folder, Lab, dumbbell};

fn lab_with_experiment() -> Lab {
    let lab = Lab::new(Engine::Sim);
    lab.write("test.toml", dumbbell(0.5, "rate = '5Mbit'; rtt = '20ms'", &["cc = 'c4'"]));
    lab
}

#[test]
fn damaged_samples_are_named_fail_a_strict_report_and_are_run_again() {
    let lab = lab_with_experiment();
    let out = lab.run_named("test.toml --repeat 2");
    let samples = out.bytes("samples/test/1/flows.csv");
    let plot = out.bytes("rtt.svg");
    let path = out.0.join("samples/test/1/flows.csv");
    let check = |warning: &str| {
        lab.call("report out0").expect(0, warning);
        lab.call("report out0 --strict").expect(1, warning);
        lab.call("run test.toml --engine sim --repeat 2 --out out0 --resume --strict").expect(0, "1 of 2 trials");
        assert_eq!(out.bytes("samples/test/1/flows.csv"), samples);
        assert_eq!(out.bytes("rtt.svg"), plot);
    };
    fs::write(&path, &samples[..samples.len() - 30]).unwrap();
    check(&format!("flows.csv has {} bytes, and was saved with {}", samples.len() - 30, samples.len()));
    fs::remove_file(&path).unwrap();
    check("samples/test/1/flows.csv is missing");
    fs::remove_dir_all(path.parent().unwrap()).unwrap();
    check("only 1 of 2 trials are here");
}

#[test]
fn a_merge_refuses_a_damaged_shard_and_finishes_what_it_began() {
    let lab = lab_with_experiment();
    lab.run_named("test.toml --repeat 2 --shard 1/2");
    lab.run_named("test.toml --repeat 2 --shard 2/2");
    let whole = lab.run_named("test.toml --repeat 2");
    lab.call("merge out0 out1 --out merged").expect(0, "2 trials");
    // A full disk leaves this much.
    fs::remove_dir_all(lab.path("merged/samples/test/2")).unwrap();
    fs::remove_file(lab.path("merged/flows.csv")).unwrap();
    lab.call("merge out0 out1 --out merged").expect(0, "2 trials");
    assert_eq!(Folder(lab.path("merged")).bytes("flows.csv"), whole.bytes("flows.csv"));

    lab.call("merge out0 out1 --out out2").expect(2, "never overwritten");
    fs::remove_file(lab.path("out1/samples/test/2/links.csv")).unwrap();
    lab.call("merge out0 out1 --out other").expect(2, "out1/samples/test/2/links.csv is missing");
}

#[test]
fn a_merge_takes_more_shards_than_the_soft_limit_on_open_files() {
    let lab = lab_with_experiment();
    for shard in 1..=12 {
        lab.run_named(&format!("test.toml --repeat 12 --shard {shard}/12"));
    }
    let merge_after = |ulimit: &str| {
        let script = format!("ulimit {ulimit} && exec '{BINARY}' merge out* --out merged");
        CommandOutput::of(Command::new("sh").args(["-c", &script]).current_dir(lab.path("")))
    };
    merge_after("-n 12").expect(3, "the hard limit is 12");
    merge_after("-Sn 12").expect(0, "12 trials");
}

#[test]
fn a_trial_that_breaks_down_is_saved_with_its_cause_and_the_others_run() {
    let lab = Lab::new(Engine::Sim);
    // At the first rate, more downloads pile up than a flow may have open.
    let flow = "name = 'web'; cc = 'c4'; arrivals = '1000/s'; size = '1MB'";
    let sweep = "[sweep]\n'flow.web.arrivals' = ['1000/s', '0.5/s']";
    lab.write("test.toml", dumbbell(6.0, "rate = '100kbit'; rtt = '20ms'", &[flow]) + sweep);
    lab.call("run test.toml --engine sim --jobs 1 --out out").expect(3, "Results are in");
    let trials = Folder(lab.path("out")).table("trials");
    assert!(trials[0].text("problem").contains("5000 short downloads are under way"), "{trials:?}");
    assert_eq!(trials[0].text("valid"), "false");
    assert_eq!(trials[1].text("valid"), "true");
}
