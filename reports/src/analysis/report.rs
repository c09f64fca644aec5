//! What all the trials of a folder come to.

use anyhow::Result;

use super::scorecard::Scorecard;
use super::summary::{Case, CaseSummary};
use crate::store::rows::VerdictRow;
use crate::store::{CaseInfo, Manifest, Results, Trial};

const SELECTION_BIAS: &str = "the statistics leave out invalid trials. A trial that moves more packets is more easily disturbed, so those that remain may be biased";
/// The most warnings of one trial that a report repeats.
const MOST_TRIAL_WARNINGS: usize = 4;
/// The most cases that get a warning of their own for not having settled.
const MOST_UNSETTLED: usize = 3;

/// The cases of one experiment, without those that only measure harm. There is at least one.
pub type Experiment<'a> = [Case<'a>];

/// What a folder's trials come to.
pub struct Report<'a> {
    pub results: &'a Results,
    /// One for each case of the manifest, in its order.
    pub(crate) summaries: Vec<CaseSummary>,
    /// The run's own warnings, and warnings about the folder's state.
    pub warnings: Vec<String>,
    pub(crate) scorecard: Option<Scorecard>,
    /// The trials whose samples are not as they were saved.
    pub(crate) damaged_trials: usize,
}

impl<'a> Report<'a> {
    /// Sums up a folder without writing to it.
    pub(crate) fn read(results: &'a Results) -> Result<Self> {
        Self::read_with(results, |_, _| Ok(()))
    }

    /// Sums up a folder one case at a time, and shows each trial to `each`.
    pub(crate) fn read_with(
        results: &'a Results,
        mut each: impl FnMut(&CaseInfo, &Trial) -> Result<()>,
    ) -> Result<Self> {
        let manifest = &results.manifest;
        let mut summaries: Vec<CaseSummary> = Vec::new();
        let mut warnings = manifest.warnings.clone();
        let mut unsettled = Vec::new();
        for (index, case) in manifest.cases.iter().enumerate() {
            let mut trials = results.trials(case)?;
            for trial in &mut trials {
                trial.row.passed =
                    !trial.failed && !trial.row.partial && case.expectations.iter().all(|bound| bound.holds_in(trial));
                each(case, trial)?;
            }
            let summary = CaseSummary::new(case, &trials);
            warnings.extend(trial_warnings(case, &trials));
            unsettled.extend(unsettled_warning(case, &trials));
            warnings.extend(known_misses_that_passed(case, &summary));
            if let Some(name) = &case.baseline_for
                && let Some(harmed) = manifest.cases[..index].iter().rposition(|other| other.name == *name)
            {
                summaries[harmed].add_harm(&summary);
            }
            summaries.push(summary);
        }
        if unsettled.len() > MOST_UNSETTLED + 1 {
            let others = unsettled.split_off(MOST_UNSETTLED).len();
            unsettled
                .push(format!("{others} more cases have trials that had not settled; see \"unsettled\" in trials.csv"));
        }
        warnings.append(&mut unsettled);
        if summaries.iter().any(|summary| summary.valid() > 0 && summary.invalid + summary.retries > 0) {
            warnings.push(SELECTION_BIAS.to_owned());
        }
        let scorecard = Scorecard::of(results)?;
        if scorecard.as_ref().is_some_and(|card| card.is_due_more) {
            warnings.push("some scenarios are due more trials; run the same command with --resume for them".to_owned());
        }
        Ok(Self { results, summaries, warnings, scorecard, damaged_trials: 0 })
    }

    pub(crate) fn manifest(&self) -> &'a Manifest {
        &self.results.manifest
    }

    /// The case at this index of the manifest.
    pub(crate) fn case(&self, index: usize) -> Case<'_> {
        Case { info: &self.manifest().cases[index], summary: &self.summaries[index] }
    }

    pub(crate) fn cases(&self) -> impl Iterator<Item = Case<'_>> {
        (0..self.summaries.len()).map(|index| self.case(index))
    }

    /// The cases grouped by [`Experiment`].
    pub(crate) fn experiments(&self) -> Vec<Vec<Case<'_>>> {
        let cases: Vec<Case<'_>> = self.cases().filter(|case| case.info.baseline_for.is_none()).collect();
        cases.chunk_by(|a, b| a.info.experiment == b.info.experiment).map(<[_]>::to_vec).collect()
    }

    /// The scorecard, if the folder holds a whole evaluation.
    pub fn scorecard(&self) -> Option<&Scorecard> {
        self.scorecard.as_ref()
    }

    /// Whether every expectation held, but for known misses, and every outside command succeeded.
    pub fn passed(&self) -> bool {
        self.summaries.iter().all(|summary| summary.failed == 0 && !summary.verdicts.iter().any(VerdictRow::fails))
    }

    /// Whether the folder has every trial that belongs in it, with all of its samples.
    pub fn is_whole(&self) -> bool {
        let is_due_more = self.scorecard.as_ref().is_some_and(|card| card.is_due_more);
        !is_due_more && self.damaged_trials == 0 && self.trials() >= self.manifest().trials().count()
    }

    pub fn trials(&self) -> usize {
        self.summaries.iter().map(|summary| summary.trials).sum()
    }

    pub fn invalid_trials(&self) -> usize {
        self.summaries.iter().map(|summary| summary.invalid).sum()
    }
}

/// The warnings of the first whole trial that has any, with a count of the other trials that do.
fn trial_warnings(case: &CaseInfo, trials: &[Trial]) -> Vec<String> {
    let mut warned = trials.iter().filter(|trial| !trial.warnings.is_empty() && !trial.row.partial);
    let Some(first) = warned.next() else { return Vec::new() };
    let more = match warned.count() {
        0 => String::new(),
        others => format!(", and {others} more have warnings"),
    };
    let texts = first.warnings.iter().take(MOST_TRIAL_WARNINGS);
    texts.map(|text| format!("{} (trial {}{more}): {text}", case.label(), first.number)).collect()
}

fn unsettled_warning(case: &CaseInfo, trials: &[Trial]) -> Option<String> {
    let valid = || trials.iter().filter(|trial| trial.row.valid);
    let drifts: Vec<(u32, &String)> =
        valid().filter_map(|trial| Some((trial.number, trial.row.details.drift.as_ref()?))).collect();
    let (number, drift) = drifts.first()?;
    let which = match valid().count() {
        1 => ":".to_owned(),
        count => format!(" in {} of {count} trials. In trial {number},", drifts.len()),
    };
    Some(format!("{} had not settled{which} {drift}. A longer duration may give another answer", case.label()))
}

fn known_misses_that_passed(case: &CaseInfo, summary: &CaseSummary) -> Vec<String> {
    let mut warnings = Vec::new();
    for row in &summary.verdicts {
        if row.passed && row.known.is_some() {
            warnings.push(format!(
                "{}: {}: {} is marked as a known miss, but it passed. If that lasts, remove \"known\"",
                case.name, row.subject, row.metric
            ));
        }
    }
    warnings
}
