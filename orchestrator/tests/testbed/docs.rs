//! Every command and every TOML example in the docs.

use std::fs;
use std::path::{Path, PathBuf};

use reports::store::Row;
use reports::store::rows::{
    C4Sample, ControllerSample, FlowRow, FlowSample, FrameSample, LinkRow, LinkSample, MediaRow, PathSample, ScoreRow,
    SummaryRow, TransferSample, TrialRow, VerdictRow,
};

use crate::harness::{Engine, Lab, non_empty};
use crate::tasks;

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// The README and each page of the manual, with its path.
fn pages() -> Vec<(PathBuf, String)> {
    let entries = fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let manual = entries.filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    let mut paths = non_empty("pages in docs/", manual);
    paths.push(root().join("README.md"));
    paths.into_iter().map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

/// The pages whose examples `tasks.rs` does not run.
fn reference_pages() -> Vec<(PathBuf, String)> {
    let mut pages = pages();
    pages.retain(|(path, _)| !tasks::PAGES.iter().any(|page| path.ends_with(format!("{page}.md"))));
    pages
}

/// The page's fenced code blocks in one language.
fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

#[test]
fn every_toml_example_is_valid_alone_or_with_the_parts_it_leaves_out() {
    let lab = Lab::new(Engine::Sim);
    lab.write("lte.down", "1\n");
    lab.write("delays.txt", "20\n");
    lab.write("bus.log", "0 4.1\n60 3.2\n");
    lab.write("drive.csv", "Timestamp,Operator,DL_bitrate,UL_bitrate\n10:00:00,A,9000,800\n10:00:01,A,7000,600\n");
    lab.write("ride.csv", "time_s,rate_mbps,rtt_ms,loss\n0,12,40,0\n");
    let stacks = fs::read_to_string(root().join("docs/stacks.md")).unwrap();
    let is_recipe = |example: &&str| example.starts_with("# my-quic.toml");
    lab.write("my-quic.toml", blocks(&stacks, "toml").into_iter().find(is_recipe).unwrap());
    let mut count = 0;
    for (_, page) in reference_pages() {
        for example in blocks(&page, "toml").into_iter().filter(|example| !is_recipe(example)) {
            let link = if example.contains("[bottleneck]") || example.contains("[[link]]") {
                ""
            } else {
                "[bottleneck]\nrate = '20Mbit'\nrtt = '40ms'"
            };
            let flow = if example.contains("[[flow]]") { "" } else { "[[flow]]\nname = 'main'\ncc = 'c4'" };
            lab.write("example.toml", format!("{example}\n{link}\n{flow}"));
            lab.call("check example.toml").expect(0, "Valid");
            count += 1;
        }
    }
    assert!(count >= 8);
}

/// Checks the arguments of one `testbed` command as far as that can be done without running a trial.
/// A `run` or `submit` is checked with its own experiment and settings. The other commands must at least parse.
fn check_testbed_command(lab: &Lab, command: &str, arguments: &[&str]) {
    let mut arguments = arguments.to_vec();
    let call = |command: &str, arguments: Vec<&str>| {
        let arguments = shlex::try_join(arguments).unwrap();
        lab.call(&format!("{command} {arguments}"))
    };
    match command {
        "run" | "submit" => {
            // A dry run is of all the shards at once.
            if let Some(at) = arguments.iter().position(|&word| word == "--shard") {
                arguments.drain(at..at + 2);
            }
            call("submit --dry-run", arguments).expect(0, "#!/bin/sh");
        }
        "evaluate" => {
            arguments.retain(|&word| word != "--slurm");
            call("evaluate --slurm --dry-run", arguments).expect(0, "#!/bin/sh");
        }
        "search" => {
            // A search checks everything else before it checks its budget.
            if let Some(at) = arguments.iter().position(|&word| word == "--budget") {
                arguments.truncate(at);
            }
            arguments.extend(["--budget", "1"]);
            call(command, arguments).expect(2, "--budget must be at least");
        }
        "report" | "compare" | "merge" | "plot" | "rerun" => {
            call(command, arguments).expect(2, "opening the folder");
        }
        "doctor" | "kernel" => {
            arguments.push("--help");
            call(command, arguments).expect(0, "Usage");
        }
        _ => {
            call(command, arguments).expect(0, "");
        }
    }
}

/// The words of a shell command, without a leading `sudo`, leading variables or a redirection.
fn command_words(line: &str) -> Vec<String> {
    let before_redirection = line.split(" > ").next().unwrap();
    let words = shlex::split(before_redirection).unwrap();
    words.into_iter().skip_while(|word| word == "sudo" || word.contains('=')).collect()
}

#[test]
fn every_command_is_one_that_exists() {
    let other_programs = ["cargo", "apt-get", "tar", ".ci/run", "python3.12", "/opt/picoquic/bin/pip"];
    let lab = Lab::new(Engine::Sim);
    lab.write("mine.toml", lab.call("show competition").stdout);
    let makefile = fs::read_to_string(root().join("Makefile")).unwrap();
    let mut count = 0;
    for (path, page) in reference_pages() {
        let script = blocks(&page, "sh").concat().replace("\\\n", "");
        for line in script.lines() {
            let words = command_words(line);
            let words: Vec<&str> = words.iter().map(String::as_str).collect();
            match words[..] {
                [] => continue,
                ["make", target, ..] => assert!(makefile.contains(&format!("\n{target}:")), "{path:?}: {line}"),
                ["testbed", command, ref arguments @ ..] => check_testbed_command(&lab, command, arguments),
                [program, ..] => assert!(other_programs.contains(&program), "{path:?}: nothing checks {line}"),
            }
            count += 1;
        }
    }
    assert!(count >= 20);
}

/// The anchor that GitHub gives a heading.
fn anchor_of(heading: &str) -> String {
    let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    words.chars().filter(|&c| c.is_alphanumeric() || "-_".contains(c)).collect()
}

#[test]
fn every_link_leads_somewhere() {
    let mut count = 0;
    for (path, page) in pages() {
        let targets = page.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for target in targets.filter(|target| !target.starts_with("http")) {
            let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
            let linked = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            assert!(linked.exists(), "{path:?} links to {target}");
            if !anchor.is_empty() {
                let text = fs::read_to_string(linked).unwrap();
                let mut headings = text.lines().filter(|line| line.starts_with('#'));
                assert!(headings.any(|heading| anchor_of(heading) == anchor), "{path:?} links to {target}");
            }
            count += 1;
        }
    }
    assert!(count > 0);
}

#[test]
fn every_column_is_described() {
    let page =
        ["docs/results.md", "docs/evaluate.md"].map(|page| fs::read_to_string(root().join(page)).unwrap()).concat();
    let columns = [
        FlowRow::COLUMNS,
        LinkRow::COLUMNS,
        MediaRow::COLUMNS,
        TrialRow::COLUMNS,
        SummaryRow::COLUMNS,
        VerdictRow::COLUMNS,
        ScoreRow::COLUMNS,
        FlowSample::COLUMNS,
        LinkSample::COLUMNS,
        PathSample::COLUMNS,
        C4Sample::COLUMNS,
        ControllerSample::COLUMNS,
        FrameSample::COLUMNS,
        TransferSample::COLUMNS,
    ];
    for column in columns.concat() {
        assert!(page.contains(&format!("`{column}`")), "the docs lack {column}");
    }
}
