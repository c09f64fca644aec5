//! What `testbed tune` writes and prints when it ends.

use anyhow::Result;
use reports::analysis::Outcome;
use reports::analysis::tuning::{Judgement, Standing, Standings};
use reports::lists::abridged;
use reports::present::tuning;
use reports::store::Folder;
use reports::store::tuning::{Setting, Stage};
use serde::Serialize;
use serde_json::json;
use topologies::cases::{Demand, Term};

use super::judging::{self, Judged};
use crate::console::{print, say};
use crate::study::entrants::written;
use crate::study::tune::{Effect, MOST_NAMES, Split, Suite, Tuned};
use crate::study::{command_line, count, stored_key};

const SUMMARY_FILE: &str = "summary.txt";

pub struct Output<'a> {
    pub suite: &'a Suite,
    pub split: &'a Split,
    pub tuned: &'a Tuned,
    /// `None` if the tuning found nothing to judge.
    pub judged: Option<Judged>,
    /// The trials of the tuning, without those of the judgement.
    pub trials: usize,
    pub folder: &'a Folder,
    /// The flags with which another command's trials run where the tuning's did.
    pub engine_flags: Vec<String>,
}

/// The factor by which the objective has improved, with the ends of its 95% interval.
#[derive(Serialize)]
struct Improvement {
    factor: f64,
    low: f64,
    high: f64,
}

fn improvement(judgement: &Judgement) -> Option<Improvement> {
    let gain = judgement.gain?;
    let margin = gain.margin95()?;
    Some(Improvement { factor: gain.mean.exp(), low: (gain.mean - margin).exp(), high: (gain.mean + margin).exp() })
}

fn term_in_words(term: &Term) -> String {
    let metric = &term.metric;
    match term.demand {
        Demand::Minimize => format!("less {metric}"),
        Demand::Maximize => format!("more {metric}"),
        Demand::NoWorse => format!("{metric} no worse"),
        Demand::Below(bound) => format!("{metric} below {bound}"),
        Demand::Above(bound) => format!("{metric} above {bound}"),
    }
}

/// Each standing in words.
const STANDINGS: [(Standing, &str); 7] = [
    (Standing::Compared(Outcome::Better), "better"),
    (Standing::Compared(Outcome::Same), "same"),
    (Standing::Compared(Outcome::Undecided), "undecided"),
    (Standing::Compared(Outcome::Worse), "worse"),
    (Standing::Kept, "kept"),
    (Standing::KeptByMean, "kept by the mean alone"),
    (Standing::Broken, "broken"),
];

fn scenarios_with(standings: &Standings, wanted: Standing) -> Vec<&str> {
    standings.iter().filter(|(_, standing)| *standing == wanted).map(|(name, _)| name.as_str()).collect()
}

fn standings_in_words(standings: &Standings) -> String {
    let mut parts = Vec::new();
    for (standing, words) in STANDINGS {
        let scenarios = scenarios_with(standings, standing);
        if scenarios.is_empty() {
            continue;
        }
        let is_named = matches!(standing, Standing::Compared(Outcome::Worse) | Standing::KeptByMean | Standing::Broken);
        let names = if is_named { format!(" ({})", abridged(&scenarios, MOST_NAMES)) } else { String::new() };
        parts.push(format!("{words} in {}{names}", scenarios.len()));
    }
    if parts.is_empty() { "no value".to_owned() } else { parts.join(", ") }
}

impl Output<'_> {
    pub fn save(&self) -> Result<()> {
        let keys: Vec<_> = self.suite.tuning.axes.iter().map(stored_key).collect();
        tuning::publish(self.folder, &keys, &self.tuned.tried, self.tuned.setting.as_ref())?;
        self.folder.write(SUMMARY_FILE, self.summary().as_bytes())
    }

    pub fn print(&self, as_json: bool) -> Result<()> {
        let explored = self.tuned.tried.iter().filter(|tried| tried.stage == Stage::Explore);
        let problems: Vec<&String> = explored.filter_map(|tried| tried.outcome.as_ref().err()).collect();
        if let Some(first) = problems.first() {
            say(&format!("warning: {} had no score; the first: {first}", count(problems.len() as u64, "setting")));
        }
        if as_json {
            return print(&format!("{:#}\n", self.json()));
        }
        if let Some(judged) = &self.judged {
            print(&format!("{}\n", judged.scorecard))?;
        }
        print(&self.summary())?;
        let trials = count(self.trials as u64, "trial");
        print(&format!("\nThe tuning took {trials}. Results are in {}\n", self.folder.path().display()))
    }

    fn judgement(&self) -> Option<&Judgement> {
        self.judged.as_ref().map(|judged| &judged.judgement)
    }

    /// The tuned setting, if the judgement has confirmed it.
    fn confirmed(&self) -> Option<&Setting> {
        if self.judgement()?.objection().is_some() {
            return None;
        }
        self.tuned.setting.as_ref()
    }

    fn summary(&self) -> String {
        let (Some(judgement), Some(setting)) = (self.judgement(), &self.tuned.setting) else {
            return self.without_gain();
        };
        let mut text = self.verdict(judgement);
        let entrant = self.suite.entrant(setting);
        if self.confirmed().is_none() {
            text += &format!("\nThe setting that was judged is {}.\n", written(&entrant));
        } else {
            text += "\nIn a [[flow]] table:\n";
            for line in entrant.flow_lines() {
                text += &format!("  {line}\n");
            }
            text += "For a whole scorecard:\n";
            let mut words = vec!["evaluate".to_owned(), written(&entrant)];
            words.extend_from_slice(&self.engine_flags);
            text += &format!("  {}\n", command_line(&words));
            text += &self.effects(setting);
        }
        text + "\ntrade-off.png shows goodput against delay, and options.png the objective over each option.\n"
    }

    /// The summary of a tuning that found nothing to judge.
    fn without_gain(&self) -> String {
        let mut figures = self.tuned.tried.iter().filter_map(|tried| tried.outcome.as_ref().ok());
        let cause = if figures.any(|figures| figures.keeps_constraints) {
            "no setting clearly beat the untuned controller and kept the constraints"
        } else {
            "no setting kept the constraints"
        };
        format!(
            "No gain: on the scenarios that were tuned on, {cause}.\n\
             trade-off.png and options.png show the settings that were tried.\n"
        )
    }

    fn verdict(&self, judgement: &Judgement) -> String {
        let name = &self.suite.controller.cc;
        let shared = self.split.shared();
        let judged = count(self.split.judging.len() as u64, "scenario");
        let place = if shared.is_empty() {
            format!("{judged} that the tuning never saw")
        } else {
            format!("{judged}, with new seeds")
        };
        let mut text = match judgement.objection() {
            None => format!("Confirmed: the tuned {name} is better on {place}.\n"),
            Some(objection) => format!("No gain is confirmed for the tuned {name} on {place}: {objection}.\n"),
        };
        if !shared.is_empty() {
            let names = abridged(&shared, MOST_NAMES);
            text +=
                &format!("The tuning saw {names} too, because too few different scenarios have one of the metrics.\n");
        }
        if let Some(Improvement { factor, low, high }) = improvement(judgement) {
            text +=
                &format!("  the objective: improved by a factor of {factor:.2} (95% interval {low:.2} to {high:.2})\n");
        }
        for (term, standings) in self.suite.tuning.terms.iter().zip(&judgement.standings) {
            let all = self.split.judging.len();
            let scope = if standings.len() < all {
                format!(" ({} of the {all} scenarios)", standings.len())
            } else {
                String::new()
            };
            text += &format!("  {}{scope}: {}\n", term_in_words(term), standings_in_words(standings));
        }
        text
    }

    /// Which options mattered.
    fn effects(&self, setting: &Setting) -> String {
        let axes = &self.suite.tuning.axes;
        let mut text = "\nWhat each option is worth, on the scenarios that were tuned on:\n".to_owned();
        for Effect { axis, factor, keeps_a_constraint } in &self.tuned.effects {
            let worth = match factor {
                Some(factor) if *keeps_a_constraint => format!("a factor of {factor:.2}, and a constraint needs it"),
                Some(factor) => format!("a factor of {factor:.2}"),
                None => "without it there is no score".to_owned(),
            };
            text += &format!("  {}: {worth}\n", axes[*axis].key);
        }
        let unchanged = axes.iter().zip(setting).filter(|(_, value)| value.is_none());
        let unchanged: Vec<&str> = unchanged.map(|(axis, _)| axis.key.as_str()).collect();
        if !unchanged.is_empty() {
            text += &format!("  left at their defaults: {}\n", unchanged.join(", "));
        }
        text
    }

    fn json(&self) -> serde_json::Value {
        let axes = &self.suite.tuning.axes;
        let mut options = serde_json::Map::new();
        for (axis, value) in axes.iter().zip(self.tuned.setting.iter().flatten()) {
            if let Some(value) = value {
                options.insert(axis.key.clone(), json!(value));
            }
        }
        let effects = self.tuned.effects.iter().map(|effect| {
            json!({ "option": axes[effect.axis].key, "factor": effect.factor, "keeps_a_constraint": effect.keeps_a_constraint })
        });
        let standings = self.judgement().into_iter().flat_map(|judgement| &judgement.standings);
        let terms = self.suite.tuning.terms.iter().zip(standings).map(|(term, standings)| {
            let mut entry = json!({ "term": term_in_words(term) });
            for (standing, words) in STANDINGS {
                let scenarios = scenarios_with(standings, standing);
                if !scenarios.is_empty() {
                    entry[words] = json!(scenarios);
                }
            }
            entry
        });
        json!({
            "confirmed": self.confirmed().is_some(),
            "objection": self.judgement().and_then(Judgement::objection),
            "options": options,
            "improvement": self.judgement().and_then(improvement),
            "terms": terms.collect::<Vec<_>>(),
            "effects": effects.collect::<Vec<_>>(),
            "tuned_on": self.split.tuning,
            "judged_on": self.split.judging,
            "trials": self.trials,
            "folder": self.folder.path().to_string_lossy(),
            "scorecard": self.judged.as_ref().map(|_| self.folder.path().join(judging::FOLDER).to_string_lossy().into_owned()),
        })
    }
}
