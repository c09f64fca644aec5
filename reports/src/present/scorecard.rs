//! A scorecard in sentences and tables, for the console and the page.

use super::bbr;
use super::grid::Grid;
use super::numbers::{NOTHING, counted, number};
use crate::analysis::scorecard::{FALSE_SHARE, Score, Scorecard, Verdict};
use crate::analysis::{Case, CaseSummary, Report};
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
    fn ratio_text(&self) -> Option<String> {
        let ratio = self.row.candidate_value? / self.row.baseline_value?;
        if !ratio.is_finite() || self.measure.metric().is_fraction() || self.row.unfinished > 0 {
            return None;
        }
        Some(if ratio >= 10.0 {
            format!("{ratio:.0} times as much")
        } else if ratio >= 2.0 {
            format!("{ratio:.1} times as much")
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

    pub fn verdict_word(&self) -> &str {
        if self.verdict == Verdict::Unsettled { "same?" } else { &self.row.verdict }
    }

    /// The score's row in the table of its experiment.
    pub fn cells(&self) -> Vec<String> {
        let row = &self.row;
        let interval = if row.ci_low.is_some() {
            format!("{} to {}", number(row.ci_low), number(row.ci_high))
        } else {
            NOTHING.to_owned()
        };
        vec![
            self.verdict_word().to_owned(),
            row.case.clone(),
            row.metric.clone(),
            row.baseline.clone(),
            self.candidate_text(),
            self.baseline_text(),
            interval,
            number(row.least_difference),
        ]
    }

    /// The command that runs the score's scenario alone.
    pub fn command<'a>(&self, report: &Report<'a>) -> &'a str {
        report.manifest().cases[self.cases.baseline].rerun.as_deref().unwrap_or_default()
    }
}

impl Scorecard {
    pub fn title(&self) -> String {
        let baselines = match &self.evaluation.baselines[..] {
            [others @ .., last] if !others.is_empty() => format!("{} and {last}", others.join(", ")),
            few => few.concat(),
        };
        format!("{} against {baselines}", self.evaluation.candidate)
    }

    /// Each baseline's label, with its version if it is a BBR.
    pub fn versioned_baselines(&self, report: &Report<'_>) -> Vec<String> {
        let versioned = |label: &String| match cases_of(report, label).first() {
            Some(case) => bbr::with_version(label, case.summary),
            None => label.clone(),
        };
        self.evaluation.baselines.iter().map(versioned).collect()
    }

    /// The families that have any score, in the order of the grid's columns.
    pub fn families(&self) -> Vec<Family> {
        let mut families = distinct(self.scores.iter().map(Score::family));
        families.sort();
        families
    }

    /// The scores against `baseline` that have this verdict.
    fn with_verdict(&self, baseline: &str, verdict: Verdict) -> impl Iterator<Item = &Score> {
        self.scores.iter().filter(move |score| score.row.baseline == baseline && score.verdict == verdict)
    }

    /// A sentence for each baseline, and one on comparisons without enough trials.
    pub fn tallies(&self) -> Vec<String> {
        let mut sentences = Vec::new();
        for baseline in &self.evaluation.baselines {
            let count = |verdict| self.with_verdict(baseline, verdict).count();
            sentences.push(format!(
                "Against {baseline}: {} better, {} worse, {} the same, {} not settled.",
                count(Verdict::Better),
                count(Verdict::Worse),
                count(Verdict::Same),
                count(Verdict::Unsettled)
            ));
        }
        let few = self.scores.iter().filter(|score| score.row.pairs < 2).count();
        if few > 0 {
            sentences.push(format!(
                "{few} had fewer than the two valid trials, with a value on both sides, that any verdict takes."
            ));
        }
        sentences
    }

    /// The verdicts of each family, against each baseline.
    pub fn grid(&self) -> Grid {
        let families = self.families();
        let headings: Vec<&str> = families.iter().map(|family| family.name()).collect();
        let mut grid = Grid::new(&["better : worse"], &headings);
        for baseline in &self.evaluation.baselines {
            let mut row = vec![format!("against {baseline}")];
            for &family in &families {
                let count =
                    |verdict| self.with_verdict(baseline, verdict).filter(|score| score.family() == family).count();
                row.push(format!("{} : {}", count(Verdict::Better), count(Verdict::Worse)));
            }
            grid.rows.push(row);
        }
        grid
    }

    /// How the verdicts were reached.
    pub fn method(&self) -> String {
        format!(
            "Trials are paired. A verdict needs the whole interval of the difference beyond the least that matters, at a level that keeps the expected share of false verdicts among all {} comparisons to {}%. More trials, with --repeat, settle more.",
            self.scores.len(),
            FALSE_SHARE * 100.0
        )
    }

    /// A line for each controller, with what its flows really were.
    pub fn what_ran(&self, report: &Report<'_>) -> Vec<String> {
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
    let kernel = summary.shown.as_ref()?.row.kernel.as_ref();
    let is_kernels = row.transport == "tcp" && row.stack.is_none();
    let version = match (&row.cc_version, kernel) {
        (Some(version), Some(kernel)) if is_kernels => format!("{version} of Linux {kernel}"),
        (Some(version), _) => version.clone(),
        (None, kernel) => format!("Linux {}", kernel?),
    };
    Some(format!("{version} over {}", row.transport.to_uppercase()))
}
