//! Replays a recording of the authors' controller through ours, and shows where they differ.
//!
//! `cargo run --release -p c4 --example replay -- FILE.csv [RULE=false]...` replays it through the draft's C4.
//! With `2026-10` in place of the rules, it is replayed through the C4 of October 2026.

mod recording;

use std::fs::File;
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use c4::{Rule, Rules, v2026_10};

const SHOWN: usize = 10;

fn switch(rules: Rules, setting: &str) -> Result<Rules> {
    let (name, value) = setting.split_once('=').unwrap_or((setting, ""));
    let Some(&rule) = Rule::ALL.iter().find(|rule| rule.name() == name) else {
        bail!("no rule is named \"{name}\"; docs/c4.md lists them");
    };
    Ok(rules.with(rule, value.parse().with_context(|| format!("write {name}=false or {name}=true"))?))
}

fn run() -> Result<()> {
    let mut arguments = std::env::args().skip(1);
    let path = arguments.next().context("usage: replay FILE.csv [2026-10 | RULE=false...]")?;
    let settings: Vec<String> = arguments.collect();
    let rows = File::open(&path).map_err(Into::into).and_then(recording::read).context(path)?;
    let outcome = if settings == ["2026-10"] {
        recording::replay_2026_10(&rows, v2026_10::Constants::default())
    } else {
        let rules = settings.iter().try_fold(Rules::PICOQUIC, |rules, setting| switch(rules, setting))?;
        recording::replay(&rows, rules)
    };
    for difference in outcome.differences.iter().take(SHOWN) {
        println!("{difference}");
    }
    if outcome.differences.len() > SHOWN {
        println!("and {} more rows differ", outcome.differences.len() - SHOWN);
    }
    println!("{} of {} agree", outcome.acks - outcome.differences.len(), outcome.acks);
    Ok(())
}

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}
