//! A scorecard in sentences and tables, for the console and the page.

use super::bbr;
use super::grid::Grid;
use super::numbers::{NOTHING, counted, number};
use crate::analysis::score::{Obstacle, Score};
use crate::analysis::{Case, CaseSummary, FEWEST_PAIRS, Outcome, Report, Scorecard};
use crate::lists::distinct;
use crate::store::metric::Family;

impl Score {
    /// The candidate's value with its unit.
    pub fn candidate_text(&self) -> String {
        self.value_text(self.row.candidate_value, self.unfinished.candidate)
    }

    /// The baseline's value with its unit.
    pub fn baseline_text(&self) -> String {
        self.value_text(self.row.baseline_value, self.unfinished.baseline)
    }

    fn value_text(&self, value: Option<f64>, unfinished: bool) -> String {
        if value.is_none() {
            return NOTHING.to_owned();
        }
        let over = if unfinished { "over " } else { "" };
        let text = format!("{over}{} {}", number(value), self.measure.unit());
        text.trim_end().to_owned()
    }

    /// What is measured, as the subject of a sentence. It belongs to the flow under test, a rival or a whole link.
    fn subject(&self, candidate: &str) -> String {
        let words = self.measure.words();
        match self.measure.label().as_deref() {
            Some(flow) if self.measure.is_harm() => {
                format!("the share of its speed that {flow} loses beside {candidate}")
            }
            Some("main") => format!("{candidate}'s {words}"),
            Some(link) if self.measure.name.starts_with("link.") => format!("the {words} at {link} under {candidate}"),
            Some(owner) => format!("the {words} of {} with {candidate}", owner.trim_start_matches("main.")),
            None => format!("{words} with {candidate}"),
        }
    }

    /// The candidate's value against the baseline's, as in "30% more". `None` where a ratio would mislead.
    pub(super) fn ratio_text(&self) -> Option<String> {
        let ratio = self.row.candidate_value? / self.row.baseline_value?;
        if !ratio.is_finite() || self.measure.metric().is_fraction() || self.row.unfinished > 0 {
            return None;
        }
        Some(if ratio >= 10.0 {
            format!("{ratio:.0} times as much")
        } else if ratio >= 2.0 {
            format!("{ratio:.1} times as much")
        } else if (ratio - 1.0).abs() < 0.005 {
            "about as much".to_owned()
        } else if ratio > 1.0 {
            format!("{:.0}% more", (ratio - 1.0) * 100.0)
        } else {
            format!("{:.0}% less", (1.0 - ratio) * 100.0)
        })
    }

    /// The score as a finding: where, what, and the two values.
    pub fn sentence(&self, report: &Report<'_>, candidate: &str) -> String {
        let case = report.case(self.cases.candidate).info;
        let mut text = format!("In {}", case.experiment);
        let setting = case.setting();
        if !setting.is_empty() {
            text += &format!(" with {setting}");
        }
        text += &format!(", {} is {}", self.subject(candidate), self.candidate_text());
        text += &format!(", against {} with {}", self.baseline_text(), self.row.baseline);
        if let Some(ratio) = self.ratio_text() {
            text += &format!(": {ratio}");
        }
        text + "."
    }

    /// The outcome, with the reason if it is undecided for another cause than too few trials.
    pub fn outcome_text(&self) -> String {
        let cause = match self.obstacle {
            None => return self.row.outcome.clone(),
            Some(Obstacle::NoValues) => "too few values to compare",
            Some(Obstacle::Unfinished) => "a time never came",
            Some(Obstacle::LostFrames) => "the side with less delay lost more frames",
        };
        format!("{}: {cause}", self.row.outcome)
    }

    /// The interval of the difference.
    pub(super) fn interval_text(&self) -> String {
        if self.row.ci_low.is_none() {
            return NOTHING.to_owned();
        }
        format!("{} to {}", number(self.row.ci_low), number(self.row.ci_high))
    }

    /// The score's row in the table of its experiment.
    fn cells(&self) -> Vec<String> {
        let row = &self.row;
        vec![
            self.outcome_text(),
            row.case.clone(),
            row.metric.clone(),
            row.baseline.clone(),
            self.candidate_text(),
            self.baseline_text(),
            self.interval_text(),
            number(row.least_difference),
            row.pairs.to_string(),
        ]
    }

    /// The command that runs the score's scenario alone.
    pub fn command<'a>(&self, report: &Report<'a>) -> &'a str {
        report.manifest().cases[self.cases.baseline].rerun.as_deref().unwrap_or_default()
    }
}

impl Scorecard {
    /// A row for each of the `scores`.
    pub(super) fn table(&self, scores: &[Score]) -> Grid {
        let numbers = [&self.evaluation.candidate, "baseline", "difference", "least that matters", "trials"];
        let mut grid = Grid::new(&["outcome", "case", "metric", "against"], &numbers);
        grid.rows = scores.iter().map(Score::cells).collect();
        grid
    }

    pub(super) fn title(&self) -> String {
        let baselines = match &self.evaluation.baselines[..] {
            [others @ .., last] if !others.is_empty() => format!("{} and {last}", others.join(", ")),
            few => few.concat(),
        };
        format!("{} against {baselines}", self.evaluation.candidate)
    }

    /// Each baseline's label, with its version if it is a BBR.
    pub(super) fn versioned_baselines(&self, report: &Report<'_>) -> Vec<String> {
        let versioned = |label: &String| match cases_of(report, label).first() {
            Some(case) => bbr::with_version(label, case.summary),
            None => label.clone(),
        };
        self.evaluation.baselines.iter().map(versioned).collect()
    }

    /// The families that have any score, in the order of the grid's columns.
    pub(super) fn families(&self) -> Vec<Family> {
        let mut families = distinct(self.scores.iter().map(Score::family));
        families.sort();
        families
    }

    /// The scores against `baseline` that have this outcome.
    pub(super) fn with_outcome(&self, baseline: &str, outcome: Outcome) -> impl Iterator<Item = &Score> {
        self.scores.iter().filter(move |score| score.row.baseline == baseline && score.outcome == outcome)
    }

    /// A sentence for each baseline, and then those of [`Self::shortfall`].
    pub(super) fn tallies(&self) -> Vec<String> {
        let mut sentences = Vec::new();
        for baseline in &self.evaluation.baselines {
            let count = |outcome| self.with_outcome(baseline, outcome).count();
            sentences.push(format!(
                "Against {baseline}: {} better, {} worse, {} the same, {} undecided.",
                count(Outcome::Better),
                count(Outcome::Worse),
                count(Outcome::Same),
                count(Outcome::Undecided)
            ));
        }
        sentences.extend(self.shortfall());
        sentences
    }

    /// A sentence on the comparisons that had too few trials for any verdict, if some had.
    pub(super) fn shortfall(&self) -> Option<String> {
        let few = self.scores.iter().filter(|score| score.row.pairs < FEWEST_PAIRS as u64).count();
        if few == 0 {
            return None;
        }
        Some(format!(
            "{few} had fewer than {FEWEST_PAIRS} valid trials with a value on both sides. That is too few for a \
             verdict, so they cannot show a regression."
        ))
    }

    /// The verdicts of each family, against each baseline.
    pub(super) fn grid(&self) -> Grid {
        let families = self.families();
        let headings: Vec<&str> = families.iter().map(|family| family.name()).collect();
        let mut grid = Grid::new(&["better : worse"], &headings);
        for baseline in &self.evaluation.baselines {
            let mut row = vec![format!("against {baseline}")];
            for &family in &families {
                let count =
                    |outcome| self.with_outcome(baseline, outcome).filter(|score| score.family() == family).count();
                row.push(format!("{} : {}", count(Outcome::Better), count(Outcome::Worse)));
            }
            grid.rows.push(row);
        }
        grid
    }

    /// How the verdicts were reached.
    pub(super) fn method(&self) -> String {
        let pairs = self.scores.iter().map(|score| score.row.pairs);
        let fewest = pairs.clone().filter(|&pairs| pairs > 0).min().unwrap_or(0);
        let most = pairs.max().unwrap_or(0);
        let trials = if fewest == most { counted(most as usize, "pair") } else { format!("{fewest} to {most} pairs") };
        format!(
            "Each comparison has {trials} of trials. \"Better\" and \"worse\" mean that the whole interval of \
             the mean difference is beyond the least difference that matters. \"Same\" means that the whole interval \
             is within it. A sign test must agree."
        )
    }

    /// A line for each controller, with what its flows really were.
    pub(super) fn what_ran(&self, report: &Report<'_>) -> Vec<String> {
        self.evaluation.controllers().into_iter().map(|label| what_ran_as(report, label)).collect()
    }
}

/// The cases that test the controller with this label.
fn cases_of<'a>(report: &'a Report<'_>, label: &str) -> Vec<Case<'a>> {
    report.cases().filter(|case| case.info.baseline_for.is_none() && case.info.controller() == Some(label)).collect()
}

/// Says which implementations ran under a controller's label, and in how many scenarios each.
fn what_ran_as(report: &Report<'_>, label: &str) -> String {
    let all: Vec<String> = cases_of(report, label).iter().filter_map(|case| implementation(case.summary)).collect();
    let mut parts = Vec::new();
    for what in distinct(&all) {
        let scenarios = all.iter().filter(|other| *other == what).count();
        parts.push(format!("{what} in {}", counted(scenarios, "scenario")));
    }
    format!("{label} is {}.", parts.join(", and "))
}

/// What the flow under test was, as in "BBRv1 of Linux 7.3.8 over TCP".
fn implementation(summary: &CaseSummary) -> Option<String> {
    let row = summary.tested_flow()?;
    let release = summary.shown.as_ref()?.row.kernel.as_ref().map(|release| format!("Linux {release}"));
    let kernel = row.kernel_build().map(str::to_owned).or(release);
    let is_kernels = row.transport == "tcp" && row.stack.is_none();
    let version = match (row.own_version(), kernel) {
        (Some(version), Some(kernel)) if is_kernels => format!("{version} of {kernel}"),
        (Some(version), _) => version.to_owned(),
        (None, kernel) => kernel?,
    };
    Some(format!("{version} over {}", row.transport.to_uppercase()))
}
