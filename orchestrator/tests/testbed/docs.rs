//! Every command and every TOML example in the docs.

use std::fs;
use std::path::{Path, PathBuf};

use crate::harness::{Lab, On};

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn pages() -> Vec<(PathBuf, String)> {
    let docs = fs::read_dir(root().join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    docs.chain([root().join("README.md")]).map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    page.split("```").skip(1).step_by(2).filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

#[test]
fn every_toml_example_is_valid_alone_or_with_the_parts_it_leaves_out() {
    let lab = Lab::new(On::Sim);
    lab.write("lte.down", "1\n");
    lab.write("delays.txt", "20\n");
    lab.write("bus.log", "0 4.1\n60 3.2\n");
    lab.write("ride.csv", "time_s,rate_mbps,rtt_ms,loss\n0,12,40,0\n");
    let stacks = fs::read_to_string(root().join("docs/stacks.md")).unwrap();
    let is_recipe = |example: &&str| example.starts_with("# my-quic.toml");
    lab.write("my-quic.toml", blocks(&stacks, "toml").into_iter().find(is_recipe).unwrap());
    let mut count = 0;
    for (_, page) in pages() {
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

/// A `run` or `submit` is checked with its own experiment and settings. The rest must parse.
#[test]
fn every_command_is_one_that_exists() {
    let lab = Lab::new(On::Sim);
    lab.write("mine.toml", lab.call("show competition").stdout);
    let makefile = fs::read_to_string(root().join("Makefile")).unwrap();
    let mut count = 0;
    for (path, page) in pages() {
        for line in blocks(&page, "sh").concat().replace("\\\n", "").lines() {
            let words = shlex::split(line.split(" > ").next().unwrap()).unwrap();
            let words: Vec<&str> =
                words.iter().map(String::as_str).skip_while(|&word| word == "sudo" || word.contains('=')).collect();
            match words[..] {
                [] => continue,
                ["make", target, ..] => assert!(makefile.contains(&format!("\n{target}:")), "{path:?}: {line}"),
                ["testbed", "run" | "submit", ref rest @ ..] => {
                    let mut rest = rest.to_vec();
                    // A dry run is of all the shards at once.
                    rest.iter()
                        .position(|&word| word == "--shard")
                        .into_iter()
                        .for_each(|at| drop(rest.drain(at..at + 2)));
                    lab.call(&format!("submit --dry-run {}", shlex::try_join(rest).unwrap())).expect(0, "#!/bin/sh");
                }
                ["testbed", "evaluate", ref rest @ ..] => {
                    let rest = rest.iter().copied().filter(|&word| word != "--slurm");
                    lab.call(&format!("evaluate --slurm --dry-run {}", shlex::try_join(rest).unwrap()))
                        .expect(0, "#!/bin/sh");
                }
                // It checks all else before its budget.
                ["testbed", "search", ref rest @ ..] => {
                    let rest = rest.iter().copied().take_while(|&word| word != "--budget");
                    lab.call(&format!("search {} --budget 1", shlex::try_join(rest).unwrap()))
                        .expect(2, "--budget must be at least");
                }
                ["testbed", "report" | "compare" | "merge", ..] => drop(
                    lab.call(&shlex::try_join(words[1..].to_vec()).unwrap()).expect(2, "opening the folder").status,
                ),
                ["testbed", "doctor" | "kernel", ..] => {
                    lab.call(&format!("{} --help", words[1..].join(" "))).expect(0, "Usage");
                }
                ["testbed", ..] => drop(lab.call(&shlex::try_join(words[1..].to_vec()).unwrap()).expect(0, "").status),
                _ => assert!(
                    ["cargo", "apt-get", "tar", ".ci/run", "python3.12", "/opt/picoquic/bin/pip"].contains(&words[0]),
                    "{path:?}: nothing checks {line}"
                ),
            }
            count += 1;
        }
    }
    assert!(count >= 20);
}

#[test]
fn every_link_leads_somewhere_and_every_column_is_described() {
    for (path, page) in pages() {
        for target in page
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split([')', '#']).next())
            .filter(|target| !target.is_empty() && !target.starts_with("http"))
        {
            assert!(path.parent().unwrap().join(target).exists(), "{path:?} links to {target}");
        }
    }
    use reports::store::Row;
    use reports::store::rows::*;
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
