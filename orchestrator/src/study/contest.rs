//! An evaluation: one candidate and its baselines, through the same scenarios.

use std::path::{Path, PathBuf};

use anyhow::Result;
use reports::Evaluation;
use topologies::{CONTROLLER_KEY, Case, Entrant};

use super::{RunArgs, quote};
use crate::error::bad_input;
use crate::trial::Engine;

/// Each suite's name, and its built-in folders. All three run unless `--suite` names some.
const SUITES: [(&str, &[&str]); 3] =
    [("rfc9743", &["rfc9743"]), ("c4-later", &["c4-suite", "c4-more"]), ("bbr", &["bbr-paths"])];
/// A baseline that is the candidate itself has seeds this much higher.
const OTHER_SEEDS: u64 = 1_000_000;

#[derive(Clone, Debug)]
pub struct Contest {
    /// The candidate, and then the baselines.
    pub entrants: Vec<Entrant>,
    /// The words that name the candidate on the command line, and each baseline's.
    candidate: Vec<String>,
    against: Vec<String>,
}

/// A shell's command for this program, whose name need not be `testbed` if it adds controllers.
pub fn command_line(words: impl IntoIterator<Item = String>) -> String {
    let path = PathBuf::from(std::env::args_os().next().unwrap_or_default());
    let program = if path.ends_with("testbed") { "testbed".into() } else { path.to_string_lossy() };
    words.into_iter().fold(quote(&program), |line, word| format!("{line} {}", quote(&word)))
}

/// From `CC`, or `STACK:CC`.
pub fn entrant(text: &str) -> Result<Entrant> {
    let (stack, cc) = text.trim().rsplit_once(':').map_or((None, text.trim()), |(stack, cc)| (Some(stack), cc));
    if cc.is_empty() || stack == Some("") || text.contains(char::is_control) {
        return Err(bad_input(format!(
            "{text:?} is not a controller; write one like cubic, or with its stack like ngtcp2:bbr"
        )));
    }
    let mut entrant = Entrant::new(&cc.to_lowercase());
    if let Some(stack) = stack {
        let name = Path::new(stack).file_stem().unwrap_or_default().to_string_lossy();
        (entrant.label, entrant.stack) = (format!("{name}:{}", entrant.cc), Some(stack.to_owned()));
    }
    Ok(entrant)
}

/// The baselines unless `--against` names some. The other engines have only their kernel's BBR.
pub fn usual_baselines(engine: Engine) -> Vec<String> {
    let mut names = vec!["cubic".to_owned(), "bbr".to_owned()];
    if engine == Engine::Sim && !crate::controllers::installed().is_own("bbr1") {
        names.push("bbr1".to_owned());
    }
    names
}

/// The files and folders that `--suite` stands for.
pub fn targets(suites: &[PathBuf]) -> Vec<PathBuf> {
    let all = SUITES.map(|(name, _)| PathBuf::from(name));
    let expand = |suite: &PathBuf| match SUITES.iter().find(|(name, _)| suite == Path::new(name) && !suite.exists()) {
        Some((_, folders)) => folders.iter().map(PathBuf::from).collect(),
        None => vec![suite.clone()],
    };
    reports::stats::distinct(if suites.is_empty() { &all[..] } else { suites }.iter().flat_map(expand))
}

impl Contest {
    pub fn new(cc: &str, stack: Option<&str>, options: &[String], against: &[String]) -> Result<Self> {
        let named = stack.map_or(cc.to_owned(), |stack| format!("{stack}:{cc}"));
        let mut candidate = entrant(&named)?;
        candidate.options = options.to_vec();
        if !options.is_empty() {
            candidate.label += &format!(" ({})", options.join(", ").replace(char::is_control, " "));
        }
        let mut entrants = vec![candidate];
        for text in against {
            let mut baseline = entrant(text)?;
            if baseline.label == entrants[0].label && baseline.stack == entrants[0].stack {
                (baseline.label, baseline.seed_shift) = (format!("{} (other seeds)", baseline.label), OTHER_SEEDS);
            }
            if entrants.iter().any(|other| other.label == baseline.label) {
                return Err(bad_input(format!("--against: two controllers are called {}", baseline.label)));
            }
            entrants.push(baseline);
        }
        let candidate = [named].into_iter().chain(options.iter().map(|option| format!("--option={option}"))).collect();
        Ok(Self { entrants, candidate, against: against.to_vec() })
    }

    /// The command's own words, without the flags of `run`.
    pub fn words(&self) -> Vec<String> {
        self.words_against(&self.against.join(","))
    }

    fn words_against(&self, against: &str) -> Vec<String> {
        ["evaluate".to_owned()]
            .into_iter()
            .chain(self.candidate.clone())
            .chain([format!("--against={against}")])
            .collect()
    }

    pub fn record(&self) -> Evaluation {
        let mut evaluation = Evaluation::default();
        evaluation.candidate = self.entrants[0].label.clone();
        evaluation.baselines = self.entrants[1..].iter().map(|entrant| entrant.label.clone()).collect();
        evaluation
    }

    /// For a baseline's case, the command that sets the candidate against it in that scenario alone.
    pub fn rerun(&self, case: &Case, args: &RunArgs) -> Option<String> {
        let (key, label) = case.swept.last()?;
        let baseline =
            self.entrants[1..].iter().position(|entrant| key == CONTROLLER_KEY && entrant.label == *label)?;
        let mut words = self.words_against(&self.against[baseline]);
        words.push(format!("--suite={}", case.source));
        words.extend(args.guest.place(args.study.engine, args.study.links));
        words.extend(case.overrides.iter().map(|assignment| format!("--set={assignment}")));
        Some(command_line(words))
    }
}
