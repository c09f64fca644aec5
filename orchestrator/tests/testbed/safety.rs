//! Running without root, and running as root on other people's files.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use crate::harness::{
    BINARY, CommandOutput, Engine, Folder, KERNEL, Lab, dumbbell, guest_tests, non_empty, pairs, read_csv, skip, texts,
    walk,
};

const NOBODY: u32 = 65_534;

/// Whether the test runs as root. If not, this reports a skip.
fn is_root() -> bool {
    let root = nix::unistd::geteuid().is_root();
    if !root {
        skip("all that needs another user, since changing user takes root");
    }
    root
}

/// Calls `testbed` as sudo would for the user 1234 in the group 4321.
fn call_under_sudo(lab: &Lab, words: &str) -> CommandOutput {
    CommandOutput::of(lab.command(words).env("SUDO_UID", "1234").env("SUDO_GID", "4321"))
}

#[test]
fn the_main_job_runs_as_nobody_or_says_to_use_sudo() {
    if !is_root() {
        return;
    }
    let lab = Lab::new(Engine::Live);
    fs::set_permissions(lab.path(""), fs::Permissions::from_mode(0o777)).unwrap();
    fs::copy(BINARY, lab.path("testbed")).unwrap();
    let as_nobody = |program: &Path, words: &str| {
        let mut command = Command::new(program);
        command.args(words.split(' ')).current_dir(lab.path(""));
        command.uid(NOBODY).gid(NOBODY);
        CommandOutput::of(&mut command)
    };
    let output = as_nobody(&lab.path("testbed"), "run competition.toml --set duration=2s --out out");
    if as_nobody(Path::new("unshare"), "--user --map-root-user --net true").status == Some(0) {
        output.expect(0, "Jain's index");
        Folder(lab.path("out")).link().assert("sent_bytes", 1.0..);
    } else {
        output.expect(3, "with sudo");
    }
}

#[test]
fn under_sudo_the_results_and_the_commands_belong_to_the_caller() {
    if !is_root() {
        return;
    }
    let lab = Lab::new(Engine::Live);
    let flow = "name = 'x'; sender = ['id', '-u']; receiver = ['id', '-G']";
    lab.write("test.toml", dumbbell(2.0, "rate = '5Mbit'; rtt = '20ms'", &[flow]));
    lab.call("check test.toml").expect(0, r#"the sender runs ["id", "-u"]"#);
    call_under_sudo(&lab, "run test.toml --out new/out").expect(0, "Results");
    for path in walk(&lab.path("new")) {
        let metadata = fs::metadata(&path).unwrap();
        assert_eq!(metadata.uid(), 1234, "{path:?}");
        assert_eq!(metadata.gid(), 4321, "{path:?}");
    }
    let out = Folder(lab.path("new/out"));
    assert_eq!(out.text("samples/test/1/1-x.sender.stdout"), "1234\n");
    assert_eq!(out.text("samples/test/1/1-x.receiver.stdout"), "4321\n");
    // Without sudo there is no caller, and still no root.
    assert_eq!(lab.run_named("test.toml").bytes("samples/test/1/1-x.sender.stdout"), b"65534\n");
}

#[test]
fn under_sudo_no_input_is_read_that_the_caller_could_not() {
    if !is_root() {
        return;
    }
    let lab = Lab::new(Engine::Sim);
    let flow = "[[flow]]\ncc = 'c4'";
    let out = lab.run(&dumbbell(0.1, "rate = '5Mbit'; rtt = '20ms'", &["cc = 'c4'"]), "");
    lab.write("secret", "swordfish");
    lab.write("trace.toml", format!("[bottleneck]\ntrace = 'secret'\nrtt = '9ms'\n{flow}"));
    lab.write("profile.toml", format!("[bottleneck]\nprofile = './secret'\n{flow}"));
    for path in [lab.path("secret"), out.0] {
        // Root's group may read it too, and sudo's caller is not in that.
        fs::set_permissions(path, fs::Permissions::from_mode(0o750)).unwrap();
    }
    lab.call("check trace.toml").expect(2, "swordfish");
    for words in [
        "check trace.toml",
        "run profile.toml",
        "run secret",
        "check aqm --set bottleneck.trace=secret",
        "run aqm --engine guest --kernel secret",
        "kernel build --source secret --out new",
        "report out0",
        "compare out0 out0",
    ] {
        let output = call_under_sudo(&lab, words);
        output.expect(2, "Permission denied");
        assert!(!output.text.contains("swordfish"), "{words}");
    }
}

#[test]
fn under_sudo_an_earlier_folder_gives_up_no_file_that_the_caller_could_not_read() {
    if !is_root() {
        return;
    }
    let lab = Lab::new(Engine::Sim);
    lab.write("test.toml", dumbbell(0.1, "rate = '5Mbit'; rtt = '20ms'", &["cc = 'c4'"]));
    lab.call("evaluate c4 --against reno --suite test.toml --repeat 1 --out old").expect(0, "Results");
    fs::create_dir(lab.path("old/inputs/private")).unwrap();
    for secret in ["old/inputs/private/secret", "old/flows.csv"] {
        lab.write(secret, "case\nswordfish\n");
        fs::set_permissions(lab.path(secret), fs::Permissions::from_mode(0o640)).unwrap();
    }
    for words in ["evaluate c4 --against ./old --suite test.toml --repeat 1 --out new", "rerun old --out again"] {
        let output = call_under_sudo(&lab, words);
        output.expect(3, "Permission denied");
        assert!(!output.text.contains("swordfish"), "{words}");
    }
    assert!(!lab.path("new/inputs/private/secret").exists());
}

/// Copies the guest's kernel and its build folder into the lab, where any user can read them.
fn copy_guest_kernel(lab: &Lab) {
    let output = lab.call("run competition --engine guest --set duration=1s --out plain");
    let line = output.text.lines().find(|line| line.starts_with("guest: ")).unwrap();
    let (_, image) = line.split_once(", from ").unwrap();
    for ending in ["", ".build"] {
        let copy = lab.path(&format!("linux{ending}"));
        let status = Command::new("cp").arg("-a").arg(format!("{image}{ending}")).arg(copy).status().unwrap();
        assert!(status.success());
    }
}

guest_tests!(
    fn under_sudo_a_module_is_read_and_built_with_the_caller_s_rights() {
        if !is_root() {
            return;
        }
        let lab = Lab::new(KERNEL);
        copy_guest_kernel(&lab);
        let cache = lab.path("callers-cache");
        fs::create_dir(&cache).unwrap();
        chown(&cache, Some(1234), Some(4321)).unwrap();
        lab.write("race.toml", include_str!("../../../examples/kernel-module/race.toml"));
        let run_with = |module: &str| {
            let mut command = lab.command(&format!("run race.toml --engine guest --kernel linux --module {module}"));
            CommandOutput::of(command.env("SUDO_UID", "1234").env("SUDO_GID", "4321").env("XDG_CACHE_HOME", &cache))
        };

        lab.write("tcp_gentle.c", include_str!("../../../examples/kernel-module/tcp_gentle.c"));
        run_with("tcp_gentle.c").expect(0, "none invalid");
        for path in non_empty("cached files", walk(&cache)) {
            assert_eq!(path.symlink_metadata().unwrap().uid(), 1234, "{path:?}");
        }

        fs::create_dir(lab.path("mine")).unwrap();
        lab.write("mine/Makefile", "$(error user $(shell id -u) in the groups $(shell id -G) only)\n");
        run_with("mine").expect(2, "user 1234 in the groups 4321 only");

        fs::set_permissions(lab.path("tcp_gentle.c"), fs::Permissions::from_mode(0o640)).unwrap();
        run_with("tcp_gentle.c").expect(2, "Permission denied");
    }
);

#[test]
fn names_stay_inside_the_folder_and_stay_text() {
    let lab = Lab::new(Engine::Sim);
    let flows = ["name = '=cmd()'; cc = 'c4'", "name = '<script>&\"'; cc = 'c4'", "name = '流量'; cc = 'c4'"];
    let sweep =
        "[[expect]]\nflow = '=cmd()'\nmetric = 'bytes'\nabove = 0\n[sweep]\n'flow.流量.name' = ['/../../../up', '..']";
    let out = lab.run(&(dumbbell(1.0, "rate = '5Mbit'; rtt = '20ms'", &flows) + sweep), "--qlog");
    assert_eq!(fs::read_dir(lab.path("")).unwrap().count(), 2);
    assert_eq!(texts(&out.table("flows")[..3], "flow"), ["'=cmd()", "<script>&\"", "/../../../up"]);
    let files = walk(&out.0).into_iter().filter(|path| path.is_file());
    for path in non_empty("result files", files) {
        let text = String::from_utf8_lossy(&fs::read(&path).unwrap()).into_owned();
        match path.extension().unwrap().to_str().unwrap() {
            "csv" => assert!(!text.contains(",=") && !text.contains("\n="), "{path:?}"),
            "svg" => assert!(!text.contains("<script"), "{path:?}"),
            // The page has its own script, and the data of each case's timeline.
            "html" => assert_eq!((text.matches("<script").count(), text.matches("<script type=").count()), (3, 3)),
            _ => {}
        }
    }
    // The plots still find the flow whose name the CSV files had to guard.
    assert!(out.text("test_../throughput.svg").contains("=cmd() (c4, QUIC)"));
}

#[test]
fn no_link_planted_in_a_result_folder_is_followed() {
    let lab = Lab::new(Engine::Sim);
    let out = lab.run(&dumbbell(1.0, "rate = '5Mbit'; rtt = '20ms'", &["cc = 'c4'"]), "");
    lab.write("precious", "untouched");
    for name in ["flows.csv", ".links.csv.new", "report.html"] {
        let _ = fs::remove_file(out.0.join(name));
        symlink(lab.path("precious"), out.0.join(name)).unwrap();
    }
    fs::hard_link(lab.path("precious"), out.0.join(".trials.csv.new")).unwrap();
    lab.call("report out0").expect(0, "Results");
    assert_eq!(fs::read_to_string(lab.path("precious")).unwrap(), "untouched");

    fs::create_dir(lab.path("elsewhere")).unwrap();
    symlink(lab.path("elsewhere"), lab.path("link")).unwrap();
    lab.call("run test.toml --engine sim --out link/").expect(2, "symbolic link");
    if is_root() {
        std::os::unix::fs::lchown(lab.path("link"), Some(1234), None).unwrap();
        fs::create_dir(lab.path("elsewhere/inner")).unwrap();
        lab.call("run test.toml --engine sim --out link/inner/new").expect(3, "symbolic link");
        fs::remove_dir(lab.path("elsewhere/inner")).unwrap();
    }
    fs::remove_dir_all(out.0.join("samples")).unwrap();
    symlink(lab.path("elsewhere"), out.0.join("samples")).unwrap();
    lab.call("run test.toml --engine sim --out out0 --resume").expect(3, "without following links");
    assert_eq!(fs::read_dir(lab.path("elsewhere")).unwrap().count(), 0);
}

#[test]
fn a_folder_of_a_later_format_is_refused_and_one_of_version_1_opens_whole() {
    let lab = Lab::new(Engine::Sim);
    let released = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/format-1");
    for path in walk(&released) {
        let copy = lab.path("old").join(path.strip_prefix(&released).unwrap());
        if path.is_dir() {
            fs::create_dir(copy).unwrap();
        } else {
            fs::copy(&path, copy).unwrap();
        }
    }
    lab.call("check old/call.toml").expect(0, "Valid");
    lab.call("report old").expect(0, "1 of 1 expectation met");
    for table in ["flows.csv", "links.csv", "trials.csv", "media.csv"] {
        let released_rows = read_csv(&released.join(table));
        let rebuilt_rows = read_csv(&lab.path("old").join(table));
        for (released_row, rebuilt_row) in pairs(released_rows, rebuilt_rows) {
            assert!(rebuilt_row.includes(&released_row), "{table}");
        }
    }
    lab.write("old/run.json", r#"{ "format_version": 999 }"#);
    lab.call("report old").expect(2, "use a newer testbed");
}
