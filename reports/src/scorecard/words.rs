//! A scorecard in sentences and tables, for the console and the page.

use super::{FALSE_SHARE, Score, Scorecard, Verdict};
use crate::Report;
use crate::grid::{Grid, counted, number};
use crate::metric::Family;
use crate::stats::distinct;
use crate::summary::CaseSummary;

/// So many findings are put into words.
pub const FINDINGS: usize = 8;

impl Score {
    fn value(&self, side: usize) -> String {
        let value = number([self.row.candidate_value, self.row.baseline_value][side]);
        format!("{}{value} {}", if self.unfinished[side] { "over " } else { "" }, self.measure.unit())
            .trim_end()
            .to_owned()
    }

    /// It is the whole link's or the rival's, unless it is of the flow under test.
    fn subject(&self, candidate: &str) -> String {
        let words = self.measure.words();
        match self.measure.owner() {
            Some(flow) if self.measure.column == "harm" => {
                format!("the share of its goodput that {flow} loses beside {candidate}")
            }
            Some("main") => format!("{candidate}'s {words}"),
            Some(link) if self.measure.name.starts_with("link.") => format!("the {words} at {link} under {candidate}"),
            Some(owner) => format!("the {words} of {} with {candidate}", owner.trim_start_matches("main.")),
            None => format!("{words} with {candidate}"),
        }
    }

    pub fn sentence(&self, report: &Report<'_>, candidate: &str) -> String {
        let case = &report.results.manifest.cases[self.cases[0]];
        let setting = Some(case.setting()).filter(|setting| !setting.is_empty());
        let place = setting.map_or(case.experiment.clone(), |setting| format!("{} with {setting}", case.experiment));
        let ratio = self.row.candidate_value.zip(self.row.baseline_value).map(|(ours, theirs)| ours / theirs);
        let times =
            match ratio.filter(|ratio| ratio.is_finite() && !self.measure.is_fraction() && self.row.unfinished == 0) {
                Some(ratio) if ratio >= 2.0 => format!(": {ratio:.*} times as much", usize::from(ratio < 10.0)),
                Some(ratio) if ratio > 1.0 => format!(": {:.0}% more", (ratio - 1.0) * 100.0),
                Some(ratio) => format!(": {:.0}% less", (1.0 - ratio) * 100.0),
                None => String::new(),
            };
        format!(
            "In {place}, {} is {}, against {} with {}{times}.",
            self.subject(candidate),
            self.value(0),
            self.value(1),
            self.row.baseline
        )
    }

    pub fn verdict_word(&self) -> &str {
        if self.verdict == Verdict::Unsettled { "same?" } else { &self.row.verdict }
    }

    pub fn cells(&self) -> Vec<String> {
        let row = &self.row;
        let interval =
            row.ci_low.map_or("-".to_owned(), |_| format!("{} to {}", number(row.ci_low), number(row.ci_high)));
        let words = [self.verdict_word(), &row.case, &row.metric, &row.baseline].map(str::to_owned);
        words.into_iter().chain([self.value(0), self.value(1), interval, number(row.least_difference)]).collect()
    }

    /// The command that runs its scenario alone.
    pub fn command<'a>(&self, report: &Report<'a>) -> &'a str {
        report.results.manifest.cases[self.cases[1]].rerun.as_deref().unwrap_or_default()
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
        let versioned = |label: &String| {
            let mut cases = report.cases().filter(|(case, _)| case.baseline_for.is_none());
            match cases.find(|(case, _)| case.controller() == Some(label)) {
                Some((_, totals)) => crate::bbr::with_version(label, totals),
                None => label.clone(),
            }
        };
        self.evaluation.baselines.iter().map(versioned).collect()
    }

    pub fn families(&self) -> Vec<Family> {
        let mut families = distinct(self.scores.iter().map(|score| score.measure.kind().family));
        families.sort();
        families
    }

    fn count(&self, baseline: &str, family: Option<Family>, verdict: Verdict) -> usize {
        let is_of = |score: &&Score| {
            score.row.baseline == baseline && family.is_none_or(|family| score.measure.kind().family == family)
        };
        self.scores.iter().filter(is_of).filter(|score| score.verdict == verdict).count()
    }

    /// A sentence for each baseline, and one on comparisons without enough trials.
    pub fn tallies(&self) -> Vec<String> {
        let tally = |baseline: &String| {
            let [better, worse, same, unsettled] = [Verdict::Better, Verdict::Worse, Verdict::Same, Verdict::Unsettled]
                .map(|verdict| self.count(baseline, None, verdict));
            format!("Against {baseline}: {better} better, {worse} worse, {same} the same, {unsettled} not settled.")
        };
        let few = self.scores.iter().filter(|score| score.row.pairs < 2).count();
        let few = (few > 0).then(|| {
            format!("{few} had fewer than the two valid trials, with a value on both sides, that any verdict takes.")
        });
        self.evaluation.baselines.iter().map(tally).chain(few).collect()
    }

    /// The verdicts of each family, against each baseline.
    pub fn grid(&self) -> Grid {
        let families = self.families();
        let mut grid = Grid::new(&["better : worse"], &families.iter().map(|family| family.name()).collect::<Vec<_>>());
        for baseline in &self.evaluation.baselines {
            let cell = |&family: &Family| {
                [Verdict::Better, Verdict::Worse]
                    .map(|verdict| self.count(baseline, Some(family), verdict).to_string())
                    .join(" : ")
            };
            grid.rows.push([format!("against {baseline}")].into_iter().chain(families.iter().map(cell)).collect());
        }
        grid
    }

    pub fn method(&self) -> String {
        format!(
            "Trials are paired. A verdict needs the whole interval of the difference beyond the least that matters, at a level that keeps the expected share of false verdicts among all {} comparisons to {}%. More trials, with --repeat, settle more.",
            self.scores.len(),
            FALSE_SHARE * 100.0
        )
    }

    /// A line for each controller, with what its flows really were.
    pub fn what_ran(&self, report: &Report<'_>) -> Vec<String> {
        let line = |label: &String| {
            let cases =
                report.cases().filter(|(case, _)| case.baseline_for.is_none() && case.controller() == Some(label));
            let all: Vec<String> = cases.filter_map(|(_, totals)| implementation(totals)).collect();
            let each = |what: &String| {
                format!("{what} in {}", counted(all.iter().filter(|other| *other == what).count(), "scenario"))
            };
            format!("{label} is {}.", distinct(&all).into_iter().map(each).collect::<Vec<_>>().join(", and "))
        };
        [&self.evaluation.candidate].into_iter().chain(&self.evaluation.baselines).map(line).collect()
    }
}

/// What the flow under test was, as in "BBRv1 of Linux 7.3.8 over TCP".
fn implementation(totals: &CaseSummary) -> Option<String> {
    let row = totals.tested_flow()?;
    let kernel = totals.shown.as_ref()?.row.kernel.as_ref();
    let is_kernels = row.transport == "tcp" && row.stack.is_none();
    let version = match (&row.cc_version, kernel) {
        (Some(version), Some(kernel)) if is_kernels => format!("{version} of Linux {kernel}"),
        (Some(version), _) => version.clone(),
        (None, kernel) => format!("Linux {}", kernel?),
    };
    Some(format!("{version} over {}", row.transport.to_uppercase()))
}
