//! Running a result folder again, from that folder alone.

use std::fs;
use std::path::Path;

use crate::harness::{Engine, Folder, KERNEL, Lab, USERSPACE, dumbbell, guest_tests, non_empty, walk};

/// An experiment in `originals/`, whose profile names another, which names a trace by its absolute path.
/// Two further files of one name are swept.
fn write_originals(lab: &Lab) {
    fs::create_dir_all(lab.path("originals/more")).unwrap();
    lab.write("originals/more/ride.csv", "time_s,rate_mbps\n0,4\n1,8\n2,6\n");
    lab.write("originals/more/base.toml", format!("trace = {:?}\nrtt = '30ms'", lab.path("originals/more/ride.csv")));
    lab.write("originals/path.toml", "profile = 'more/base.toml'\nloss = '1%'");
    lab.write("originals/sizes", "1000 0.5\n9000 1\n");
    lab.write("originals/more/sizes", "2000 0.5\n30000 1\n");
    let flows = [
        "name = 'main'; cc = 'c4'",
        "name = 'web'; cc = 'cubic'; transport = 'quic'; arrivals = '5/s'; size.file = 'sizes'",
    ];
    let experiment = dumbbell(2.0, "profile = 'path.toml'", &flows);
    let sweep = "[sweep]\n'flow.web.size.file' = ['sizes', 'more/sizes']";
    lab.write("originals/test.toml", format!("harm = true\nrepeat = 2\n{experiment}{sweep}"));
}

/// Moves a folder to `elsewhere/moved`, deletes the originals, and checks that no file names their place.
fn move_away(lab: &Lab, folder: &Path) -> Folder {
    fs::create_dir(lab.path("elsewhere")).unwrap();
    fs::rename(folder, lab.path("elsewhere/moved")).unwrap();
    fs::remove_dir_all(lab.path("originals")).unwrap();
    let place = lab.path("originals").display().to_string();
    for path in non_empty("files", walk(&lab.path("elsewhere")).into_iter().filter(|path| path.is_file())) {
        assert!(!String::from_utf8_lossy(&fs::read(&path).unwrap()).contains(&place), "{path:?}");
    }
    Folder(lab.path("elsewhere/moved"))
}

fn assert_that_a_moved_folder_repeats(engine: Engine) {
    let lab = Lab::new(engine);
    write_originals(&lab);
    let old = move_away(&lab, &lab.run_named("originals/test.toml --seed 7 --set bottleneck.buffer=2bdp").0);
    let output = lab.call("rerun elsewhere/moved --out new");
    output.expect(0, "byte for byte").expect(0, "The set-up is the same");
    for table in ["flows.csv", "links.csv", "trials.csv", "summary.csv"] {
        assert_eq!(Folder(lab.path("new")).text(table), old.text(table));
    }
    fs::remove_dir_all(lab.path("elsewhere")).unwrap();
    lab.call("rerun new --out newer").expect(0, "byte for byte");
}

#[test]
fn a_moved_folder_gives_the_same_tables_without_its_originals() {
    assert_that_a_moved_folder_repeats(Engine::Sim);
}

#[test]
fn a_changed_input_or_another_build_is_named() {
    let lab = Lab::new(Engine::Sim);
    write_originals(&lab);
    let old = lab.run_named("originals/test.toml");
    let trace = walk(&old.0).into_iter().find(|path| path.ends_with("ride.csv")).unwrap();
    fs::write(trace, "time_s,rate_mbps\n0,2\n1,2\n").unwrap();
    lab.write("out0/inputs/testbed.json", r#"[{"commit": "0123abc", "source": "1"}]"#);
    lab.call("rerun out0 --out new")
        .expect(1, "DIFFER")
        .expect(1, "flows.csv: on line 2, bytes was")
        .expect(1, "the testbed's build was \"commit 0123abc")
        .expect(1, "case test_sizes has changed");
    lab.call("rerun out0 --out out0 --resume").expect(2, "name a new folder");
}

#[test]
fn a_changed_sample_or_a_missing_table_is_no_match() {
    let lab = Lab::new(Engine::Sim);
    // The profile's trace is replaced, so it need not be there.
    lab.write("path.toml", "trace = 'gone.csv'\nrtt = '20ms'");
    let old = lab.run(&dumbbell(1.0, "profile = 'path.toml'; rate = '2Mbit'", &["cc = 'c4'"]), "");
    let samples = "samples/test/1/flows.csv";
    let text = old.text(samples);
    lab.write(&format!("out0/{samples}"), text.replacen("\n0.1,", "\n0.2,", 1));
    lab.call("rerun out0 --out new").expect(1, &format!("{samples}: on line 2, time_s was"));
    lab.write(&format!("out0/{samples}"), text);
    fs::remove_file(lab.path("out0/flows.csv")).unwrap();
    lab.call("rerun out0 --out newer").expect(1, "has no flows.csv");
}

#[test]
fn a_merged_evaluation_with_added_trials_and_an_earlier_baseline_repeats() {
    let lab = Lab::new(Engine::Sim);
    write_originals(&lab);
    let terms = "--suite originals/test.toml --set harm=false";
    lab.results_of(&format!("evaluate reno --against cubic --repeat 12 {terms}"), "before");
    for shard in ["1", "2"] {
        lab.results_of(&format!("evaluate c4 --against c4,./before --max-repeat 12 {terms} --shard {shard}/2"), shard);
    }
    let old = move_away(&lab, &lab.results_of("merge 1 2", "merged").0);
    fs::remove_dir_all(lab.path("before")).unwrap();
    lab.call("rerun elsewhere/moved --out new")
        .expect(0, "up to 12 a case")
        .expect(0, "were copied")
        .expect(0, "byte for byte");
    assert_eq!(Folder(lab.path("new")).text("scorecard.csv"), old.text("scorecard.csv"));
}

#[test]
fn every_built_in_scenario_is_read_again_as_it_ran() {
    let lab = Lab::new(Engine::Sim);
    let suites = "rfc9743/aqms rfc9743/changing-paths c4-suite/media-fade bbr-paths l4s parking-lot";
    lab.call(&format!("run {suites} --engine sim --repeat 1 --set duration=41s --shard 1/1000 --out old"));
    lab.call("rerun old --out new").expect(0, "The set-up is the same");
}

#[test]
fn a_search_s_worst_experiment_runs_without_its_originals() {
    let lab = Lab::new(Engine::Sim);
    write_originals(&lab);
    let experiment = dumbbell(1.0, "profile = 'path.toml'", &["name = 'main'; cc = 'c4'"]);
    lab.write("originals/space.toml", experiment + "[search]\n'bottleneck.loss' = ['0%', '5%']");
    let found = lab.results_of("search originals/space.toml --minimize flow.main.goodput_mbps --budget 30", "found");
    move_away(&lab, &found.0);
    lab.run_named("elsewhere/moved/worst.toml").flow("main").assert("goodput_mbps", 0.1..8.0);
}

#[test]
fn a_released_folder_repeats_and_what_it_lacks_is_named() {
    let lab = Lab::new(Engine::Sim);
    let released = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/format-1");
    let output = lab.call(&format!("rerun '{}' --out new", released.display()));
    output.expect(1, "does not record the testbed's commit").expect(1, "the testbed's version was");
    assert!(!output.text.contains("has changed"));
    assert_eq!(Folder(lab.path("new")).table("flows").len(), 2);

    // An older folder names its files as the experiment did.
    lab.write("ride.csv", "time_s,rate_mbps\n0,4\n1,8\n");
    let old = lab.run(&dumbbell(1.0, "trace = 'ride.csv'; rtt = '20ms'", &["cc = 'c4'"]), "");
    let copy = walk(&old.0).into_iter().find(|path| path.ends_with("ride.csv")).unwrap();
    let manifest = old.text("run.json");
    for name in ["ride.csv", "../ride.csv"] {
        lab.write("out0/run.json", manifest.replace(copy.strip_prefix(&old.0).unwrap().to_str().unwrap(), name));
        lab.call("rerun out0 --out refused").expect(2, &format!("has no copy of \"{name}\""));
    }
    assert!(!lab.path("refused").exists());
}

guest_tests!(
    fn a_moved_folder_gives_the_same_tables_in_the_guest() {
        assert_that_a_moved_folder_repeats(USERSPACE);
    }

    fn outside_commands_are_shown_and_run_only_when_allowed() {
        let lab = Lab::new(KERNEL);
        fs::create_dir_all(lab.path("originals/tools")).unwrap();
        lab.write("originals/tools/idle.sh", "[ \"$1\" != version ] || echo 7\n");
        let commands = "sender = ['sleep', '9']\nreceiver = ['sh', '-c', 'sleep 9', '{peer}']";
        let version = "script = 'tools/idle.sh'\nversion = ['sh', '{script}', 'version']";
        lab.write("originals/mine.toml", format!("transport = 'udp'\n{commands}\n{version}"));
        lab.write("originals/test.toml", dumbbell(1.0, "rate = '5Mbit'; rtt = '20ms'", &["stack = 'mine.toml'"]));
        lab.call(&format!("run originals/test.toml {} --out old", KERNEL.flags()));
        move_away(&lab, &lab.path("old"));
        lab.call("rerun elsewhere/moved --out new")
            .expect(2, r#"sender = ["sleep", "9"]"#)
            .expect(2, r#"version = ["sh", "{script}", "version"]"#)
            .expect(2, "--allow-commands");
        assert!(!lab.path("new").exists());
        lab.call("rerun elsewhere/moved --out new --allow-commands");
        assert_eq!(Folder(lab.path("new")).table("flows")[0].text("cc_version"), "mine 7");
    }
);
