//! Running without root, and running as root on other people's files.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use crate::harness::{BINARY, Folder, Lab, On, Said, dumbbell, skip};

const NOBODY: u32 = 65_534;

fn is_root() -> bool {
    let root = nix::unistd::geteuid().is_root();
    if !root {
        skip("all that needs another user, since changing user takes root");
    }
    root
}

fn walk(path: &Path) -> Vec<std::path::PathBuf> {
    let inside = fs::read_dir(path).into_iter().flatten().flat_map(|entry| walk(&entry.unwrap().path()));
    [path.to_owned()].into_iter().chain(inside).collect()
}

#[test]
fn the_main_job_runs_as_nobody_or_says_to_use_sudo() {
    if !is_root() {
        return;
    }
    let lab = Lab::new(On::Live);
    fs::set_permissions(lab.path(""), fs::Permissions::from_mode(0o777)).unwrap();
    fs::copy(BINARY, lab.path("testbed")).unwrap();
    let as_nobody = |program: &Path, words: &str| {
        Said::from(
            Command::new(program)
                .args(words.split(' '))
                .current_dir(lab.path(""))
                .uid(NOBODY)
                .gid(NOBODY)
                .output()
                .unwrap(),
        )
    };
    let said = as_nobody(&lab.path("testbed"), "run competition.toml --set duration=2s --out out");
    if as_nobody(Path::new("unshare"), "--user --map-root-user --net true").status == Some(0) {
        said.expect(0, "Jain's index");
        Folder(lab.path("out")).link().assert("utilization", 0.5..=1.0);
    } else {
        said.expect(3, "with sudo");
    }
}

#[test]
fn under_sudo_the_results_and_the_commands_belong_to_the_caller() {
    if !is_root() {
        return;
    }
    let lab = Lab::new(On::Live);
    lab.write(
        "test.toml",
        dumbbell(2.0, "rate = '5Mbit'; rtt = '20ms'", &["name = 'x'; sender = ['id', '-u']; receiver = ['id', '-G']"]),
    );
    lab.call("check test.toml").expect(0, r#"the sender runs ["id", "-u"]"#);
    Said::from(
        lab.command("run test.toml --out new/out").envs([("SUDO_UID", "1234"), ("SUDO_GID", "4321")]).output().unwrap(),
    )
    .expect(0, "Results");
    let out = Folder(lab.path("new/out"));
    assert!(
        walk(&lab.path("new"))
            .iter()
            .map(|path| fs::metadata(path).unwrap())
            .all(|about| (about.uid(), about.gid()) == (1234, 4321))
    );
    assert_eq!(
        (out.bytes("samples/test/1/1-x.sender.stdout"), out.bytes("samples/test/1/1-x.receiver.stdout")),
        (b"1234\n".to_vec(), b"4321\n".to_vec())
    );
    // Without sudo there is no caller, and still no root.
    assert_eq!(lab.run_named("test.toml").bytes("samples/test/1/1-x.sender.stdout"), b"65534\n");
}

#[test]
fn under_sudo_no_input_is_read_that_the_caller_could_not() {
    if !is_root() {
        return;
    }
    let lab = Lab::new(On::Sim);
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
        let said = Said::from(lab.command(words).envs([("SUDO_UID", "1234"), ("SUDO_GID", "4321")]).output().unwrap());
        assert!(!said.expect(2, "Permission denied").text.contains("swordfish"), "{words}");
    }
}

#[test]
fn names_stay_inside_the_folder_and_stay_text() {
    let lab = Lab::new(On::Sim);
    let flows = ["name = '=cmd()'; cc = 'c4'", "name = '<script>&\"'; cc = 'c4'", "name = '流量'; cc = 'c4'"];
    let sweep =
        "[[expect]]\nflow = '=cmd()'\nmetric = 'bytes'\nabove = 0\n[sweep]\n'flow.流量.name' = ['/../../../up', '..']";
    let out = lab.run(&(dumbbell(1.0, "rate = '5Mbit'; rtt = '20ms'", &flows) + sweep), "--qlog");
    assert_eq!(fs::read_dir(lab.path("")).unwrap().count(), 2);
    assert_eq!(
        out.table("flows").iter().take(3).map(|row| row.text("flow")).collect::<Vec<_>>(),
        ["'=cmd()", "<script>&\"", "/../../../up"]
    );
    for path in walk(&out.0).iter().filter(|path| path.is_file()) {
        let text = String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned();
        match path.extension().unwrap().to_str().unwrap() {
            "csv" => assert!(!text.contains(",=") && !text.contains("\n="), "{path:?}"),
            "svg" | "html" => assert!(!text.contains("<script"), "{path:?}"),
            _ => {}
        }
    }
    // The plots still find the flow whose name the CSV files had to guard.
    assert!(String::from_utf8(out.bytes("test_../throughput.svg")).unwrap().contains("=cmd() (c4, QUIC)"));
}

#[test]
fn no_link_planted_in_a_result_folder_is_followed() {
    let lab = Lab::new(On::Sim);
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
    let lab = Lab::new(On::Sim);
    let released = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/format-1");
    for path in walk(&released) {
        let copy = lab.path("old").join(path.strip_prefix(&released).unwrap());
        if path.is_dir() { fs::create_dir(copy) } else { fs::copy(&path, copy).map(drop) }.unwrap();
    }
    lab.call("check old/call.toml").expect(0, "Valid");
    lab.call("report old").expect(0, "1 of 1 expectation met");
    for table in ["flows.csv", "links.csv", "trials.csv", "media.csv"] {
        let (then, now) =
            (crate::harness::read_csv(&released.join(table)), crate::harness::read_csv(&lab.path("old").join(table)));
        assert!(
            !then.is_empty() && then.len() == now.len() && then.iter().zip(&now).all(|(then, now)| now.includes(then)),
            "{table}"
        );
    }
    lab.write("old/run.json", r#"{ "format_version": 999 }"#);
    lab.call("report old").expect(2, "use a newer testbed");
}
