//! Making the tables and plots of a result folder from its samples.

use std::fs::File;
use std::marker::PhantomData;

use anyhow::{Context, Result};

use crate::rows::{FlowRow, LinkRow, MediaRow, ScoreRow, SummaryRow, TrialRow, VerdictRow};
use crate::scorecard::Scorecard;
use crate::scorecard::words::FINDINGS;
use crate::summary::CaseSummary;
use crate::table::{Cell, CsvWriter};
use crate::{CaseInfo, Folder, Results, Row, Trial, html, plot};

/// By default only this many cases get plots of their own. Tables always cover all.
pub const PLOTTED_CASES: usize = 64;

const SELECTION: &str = "the statistics leave out invalid trials. A trial that moves more packets is more easily disturbed, so those that remain may be biased";

/// The cases of one experiment, without those that only measure harm.
pub(crate) type Experiment<'a> = [(&'a CaseInfo, &'a CaseSummary)];

/// What a folder's trials come to.
pub struct Report<'a> {
    pub results: &'a Results,
    pub(crate) cases: Vec<CaseSummary>,
    /// The run's own, and those about the folder's state.
    pub warnings: Vec<String>,
    pub(crate) scorecard: Option<Scorecard>,
}

impl<'a> Report<'a> {
    /// Sums up a folder without writing to it.
    pub(crate) fn read(results: &'a Results) -> Result<Self> {
        Self::gather(results, |_, _| Ok(()))
    }

    /// Reads one case at a time, and shows each of its trials to `each`.
    fn gather(results: &'a Results, mut each: impl FnMut(&CaseInfo, &Trial) -> Result<()>) -> Result<Self> {
        let manifest = &results.manifest;
        let (mut cases, mut warnings) = (Vec::new(), manifest.warnings.clone());
        for case in &manifest.cases {
            let mut saved = results.trials(case)?;
            for trial in &mut saved {
                trial.row.passed =
                    !trial.failed && !trial.row.partial && case.expectations.iter().all(|bound| bound.holds_in(trial));
                each(case, trial)?;
            }
            let totals = CaseSummary::new(case, &saved);
            let warned: Vec<&Trial> =
                saved.iter().filter(|trial| !trial.warnings.is_empty() && !trial.row.partial).collect();
            if let Some(first) = warned.first() {
                let more = if warned.len() > 1 {
                    format!(", and {} more have warnings", warned.len() - 1)
                } else {
                    String::new()
                };
                warnings.extend(
                    first
                        .warnings
                        .iter()
                        .take(4)
                        .map(|text| format!("{} (trial {}{more}): {text}", case.label(), first.number)),
                );
            }
            warnings.extend(totals.verdicts.iter().filter(|row| row.passed && row.known.is_some()).map(|row| {
                format!(
                    "{}: {}: {} is marked as a known miss, but it passed. If that lasts, remove \"known\"",
                    case.name, row.subject, row.metric
                )
            }));
            let contested = case
                .baseline_for
                .as_ref()
                .and_then(|name| manifest.cases[..cases.len()].iter().rposition(|other| other.name == *name));
            if let Some(contested) = contested {
                CaseSummary::add_harm(&mut cases[contested], &totals);
            }
            cases.push(totals);
        }
        if cases.iter().any(|case: &CaseSummary| case.valid() > 0 && case.invalid + case.retries > 0) {
            warnings.push(SELECTION.to_owned());
        }
        let report = Self { results, cases, warnings, scorecard: None };
        Ok(Self { scorecard: Scorecard::of(&report), ..report })
    }

    pub(crate) fn cases(&self) -> impl Iterator<Item = (&'a CaseInfo, &CaseSummary)> {
        self.results.manifest.cases.iter().zip(&self.cases)
    }

    /// Each as an [`Experiment`].
    pub(crate) fn experiments(&self) -> Vec<Vec<(&'a CaseInfo, &CaseSummary)>> {
        let cases: Vec<_> = self.cases().filter(|(case, _)| case.baseline_for.is_none()).collect();
        cases.chunk_by(|a, b| a.0.experiment == b.0.experiment).map(<[_]>::to_vec).collect()
    }

    /// Whether every expectation held, but for known misses, and every outside command succeeded.
    pub fn passed(&self) -> bool {
        self.cases.iter().all(|case| case.failed == 0 && !case.verdicts.iter().any(VerdictRow::fails))
    }

    pub fn trials(&self) -> usize {
        self.cases.iter().map(|case| case.trials).sum()
    }

    pub fn invalid_trials(&self) -> usize {
        self.cases.iter().map(|case| case.invalid).sum()
    }
}

/// One of the tables at the top of the folder.
struct TableFile<'a, R> {
    folder: &'a Folder,
    swept_keys: &'a [&'a str],
    csv: CsvWriter<File>,
    row: PhantomData<R>,
}

impl<'a, R: Row> TableFile<'a, R> {
    fn new(folder: &'a Folder, swept_keys: &'a [&'a str], per_trial: bool) -> Result<Self> {
        // A swept key such as `seed` must not hide the column of that name.
        let swept: Vec<String> = swept_keys
            .iter()
            .map(|key| if R::COLUMNS.contains(key) { format!("sweep.{key}") } else { (*key).to_owned() })
            .collect();
        let leading: Vec<&str> =
            ["case"].into_iter().chain(per_trial.then_some("trial")).chain(swept.iter().map(String::as_str)).collect();
        Ok(Self { folder, swept_keys, csv: CsvWriter::new::<R>(folder.stage(R::FILE)?, &leading)?, row: PhantomData })
    }

    fn write<'r>(&mut self, case: &CaseInfo, trial: Option<u32>, rows: impl IntoIterator<Item = &'r R>) -> Result<()>
    where
        R: 'r,
    {
        let swept = self.swept_keys.iter().map(|key| case.swept_value(key).map_or(Cell::Empty, Cell::Text));
        let leading: Vec<Cell<'_>> = [Cell::Text(&case.name)]
            .into_iter()
            .chain(trial.map(|trial| Cell::Integer(trial.into())))
            .chain(swept)
            .collect();
        rows.into_iter()
            .try_for_each(|row| self.csv.write(&leading, row))
            .with_context(|| format!("writing {}", self.folder.path().join(R::FILE).display()))
    }

    fn finish(self) -> Result<()> {
        self.csv.finish().with_context(|| format!("writing {}", self.folder.path().join(R::FILE).display()))?;
        self.folder.publish(R::FILE)
    }
}

/// Writes every table and plot, with plots of their own for the first `plotted_cases` cases.
/// In a large evaluation those are the cases of its findings, unless it is `usize::MAX`.
pub fn build(results: &Results, plotted_cases: usize) -> Result<Report<'_>> {
    let (folder, manifest) = (&results.folder, &results.manifest);
    let keys = manifest.swept_keys();
    let mut flows = TableFile::<FlowRow>::new(folder, &keys, true)?;
    let mut links = TableFile::<LinkRow>::new(folder, &keys, true)?;
    let mut media = TableFile::<MediaRow>::new(folder, &keys, true)?;
    let mut trials = TableFile::<TrialRow>::new(folder, &keys, true)?;
    let mut report = Report::gather(results, |case, trial| {
        let number = Some(trial.number);
        flows.write(case, number, &trial.flows)?;
        links.write(case, number, &trial.links)?;
        media.write(case, number, &trial.media)?;
        trials.write(case, number, [&trial.row])
    })?;
    flows.finish().and(links.finish()).and(media.finish()).and(trials.finish())?;

    let mut summary = TableFile::<SummaryRow>::new(folder, &keys, false)?;
    let mut verdicts = TableFile::<VerdictRow>::new(folder, &keys, false)?;
    for (case, totals) in report.cases() {
        summary.write(case, None, &totals.rows(case).collect::<Vec<_>>())?;
        verdicts.write(case, None, &totals.verdicts)?;
    }
    summary.finish().and(verdicts.finish())?;

    let planned = manifest.trials().count();
    if report.trials() < planned {
        report.warnings.push(format!(
            "only {} of {planned} trials are here; run the same command with --resume for the rest",
            report.trials()
        ));
    }
    if let Some(shard) = manifest.shard {
        report.warnings.push(format!("this is shard {shard} only; `testbed merge` joins the shards"));
    }
    let plotted: Vec<usize> = match &report.scorecard {
        Some(card) if manifest.cases.len() > plotted_cases.min(2 * FINDINGS) && plotted_cases != usize::MAX => {
            card.findings(&report, FINDINGS).iter().flat_map(|score| score.cases).collect()
        }
        _ if manifest.evaluation.is_some() && manifest.shard.is_some() => Vec::new(),
        _ => (0..manifest.cases.len()).take(plotted_cases).collect(),
    };
    if manifest.cases.len() > plotted_cases && manifest.evaluation.is_none() {
        report.warnings.push(format!(
            "only the first {plotted_cases} cases have plots of their own; `testbed report --all-plots` draws the rest"
        ));
    }
    if let Some(card) = &report.scorecard {
        let mut table = CsvWriter::new::<ScoreRow>(Vec::new(), &[])?;
        card.scores.iter().try_for_each(|score| table.write(&[], &score.row))?;
        folder.write(ScoreRow::FILE, &table.finish()?)?;
    }
    let gallery = plot::draw_all(&report, &plotted)?;
    folder.write("report.html", html::page(&report, &gallery)?.as_bytes())?;
    Ok(report)
}
