//! An evaluation: one candidate and its baselines, through the same scenarios.

use std::path::{Path, PathBuf};

use anyhow::Result;
use reports::lists::distinct;
use reports::store;
use topologies::cases::{CONTROLLER_KEY, Case, Entrant};

use super::shell::command_line;
use crate::controllers;
use crate::error::bad_input;
use crate::trial::Engine;

struct Suite {
    name: &'static str,
    /// The built-in folders of experiments that it stands for.
    folders: &'static [&'static str],
}

/// All of these run unless `--suite` names some.
const SUITES: [Suite; 3] = [
    Suite { name: "rfc9743", folders: &["rfc9743"] },
    Suite { name: "c4-later", folders: &["c4-suite", "c4-more"] },
    Suite { name: "bbr", folders: &["bbr-paths"] },
];
/// A baseline that is the candidate itself has seeds this much higher.
const OTHER_SEEDS: u64 = 1_000_000;

/// The controllers of an evaluation.
#[derive(Clone, Debug)]
pub struct Evaluation {
    /// The candidate, and then the baselines.
    pub entrants: Vec<Entrant>,
    /// The words that name the candidate and its options on the command line.
    candidate_words: Vec<String>,
    /// Each baseline as `--against` named it.
    against: Vec<String>,
}

/// Reads a controller that is written as `CC` or `STACK:CC`.
pub fn entrant(text: &str) -> Result<Entrant> {
    let (stack, cc) = match text.trim().rsplit_once(':') {
        Some((stack, cc)) => (Some(stack), cc),
        None => (None, text.trim()),
    };
    if cc.is_empty() || stack == Some("") || text.contains(char::is_control) {
        return Err(bad_input(format!(
            "{text:?} is not a controller; write one like cubic, or with its stack like ngtcp2:bbr"
        )));
    }
    let mut entrant = Entrant::new(&cc.to_lowercase());
    if let Some(stack) = stack {
        let name = Path::new(stack).file_stem().unwrap_or_default().to_string_lossy();
        entrant.label = format!("{name}:{}", entrant.cc);
        entrant.stack = Some(stack.to_owned());
    }
    Ok(entrant)
}

/// The baselines unless `--against` names some. Only `sim` has `bbr1`: other engines have just their kernel's BBR.
pub fn usual_baselines(engine: Engine) -> Vec<String> {
    let mut names = vec!["cubic".to_owned(), "bbr".to_owned()];
    if engine == Engine::Sim && !controllers::installed().is_own("bbr1") {
        names.push("bbr1".to_owned());
    }
    names
}

/// The files and folders that the values of `--suite` stand for. A path that exists wins over a suite of its name.
pub fn targets(named: &[PathBuf]) -> Vec<PathBuf> {
    let all = SUITES.map(|suite| PathBuf::from(suite.name));
    let named = if named.is_empty() { &all } else { named };
    let mut targets = Vec::new();
    for path in named {
        match SUITES.iter().find(|suite| path == Path::new(suite.name)) {
            Some(suite) if !path.exists() => targets.extend(suite.folders.iter().map(PathBuf::from)),
            _ => targets.push(path.clone()),
        }
    }
    distinct(targets)
}

impl Evaluation {
    pub fn new(cc: &str, stack: Option<&str>, options: &[String], against: &[String]) -> Result<Self> {
        let name = match stack {
            Some(stack) => format!("{stack}:{cc}"),
            None => cc.to_owned(),
        };
        let mut candidate = entrant(&name)?;
        candidate.options = options.to_vec();
        if !options.is_empty() {
            candidate.label += &format!(" ({})", options.join(", ").replace(char::is_control, " "));
        }
        let mut entrants = vec![candidate];
        for text in against {
            let mut baseline = entrant(text)?;
            let candidate = &entrants[0];
            if baseline.label == candidate.label && baseline.stack == candidate.stack {
                baseline.label += " (other seeds)";
                baseline.seed_shift = OTHER_SEEDS;
            }
            if entrants.iter().any(|other| other.label == baseline.label) {
                return Err(bad_input(format!("--against: two controllers are called {}", baseline.label)));
            }
            entrants.push(baseline);
        }
        let mut candidate_words = vec![name];
        candidate_words.extend(options.iter().map(|option| format!("--option={option}")));
        Ok(Self { entrants, candidate_words, against: against.to_vec() })
    }

    fn baselines(&self) -> &[Entrant] {
        &self.entrants[1..]
    }

    /// The words of the `evaluate` command for these controllers, without the flags that it shares with `run`.
    pub fn command_words(&self) -> Vec<String> {
        self.command_words_against(&self.against.join(","))
    }

    fn command_words_against(&self, against: &str) -> Vec<String> {
        let mut words = vec!["evaluate".to_owned()];
        words.extend_from_slice(&self.candidate_words);
        words.push(format!("--against={against}"));
        words
    }

    /// The evaluation as the result folder records it.
    pub fn stored(&self) -> store::Evaluation {
        let mut stored = store::Evaluation::default();
        stored.candidate = self.entrants[0].label.clone();
        stored.baselines = self.baselines().iter().map(|baseline| baseline.label.clone()).collect();
        stored
    }

    /// For a baseline's case, the command that sets the candidate against that baseline in this scenario alone.
    pub fn rerun(&self, case: &Case, engine_flags: Vec<String>) -> Option<String> {
        let (key, label) = case.swept.last()?;
        if key != CONTROLLER_KEY {
            return None;
        }
        let baseline = self.baselines().iter().position(|baseline| baseline.label == *label)?;
        let mut words = self.command_words_against(&self.against[baseline]);
        words.push(format!("--suite={}", case.source));
        words.extend(engine_flags);
        words.extend(case.overrides.iter().map(|assignment| format!("--set={assignment}")));
        Some(command_line(&words))
    }
}
