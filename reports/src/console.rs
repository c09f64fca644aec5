//! A report as text for a terminal.

use unicode_width::UnicodeWidthStr;

use crate::Report;
use crate::grid::{self, Grid};
use crate::scorecard::Scorecard;
use crate::scorecard::words::FINDINGS;

/// Cases beyond this many get one line each instead of their own tables.
const DETAILED_CASES: usize = 3;
const MAX_LINES: usize = 120;

impl Grid {
    /// Up to `most` rows, with columns padded to line up.
    pub fn to_text(&self, most: usize) -> String {
        let shown = &self.rows[..self.rows.len().min(most)];
        let lines = || [&self.header].into_iter().chain(shown);
        let widths: Vec<usize> =
            (0..self.header.len()).map(|column| lines().map(|line| line[column].width()).max().unwrap_or(0)).collect();
        let mut text = String::new();
        for line in lines() {
            let pad = |(column, cell): (usize, &String)| {
                let gap = " ".repeat(widths[column] - cell.width());
                if column < self.labels { format!("{cell}{gap}") } else { format!("{gap}{cell}") }
            };
            text += &format!("  {}\n", line.iter().enumerate().map(pad).collect::<Vec<_>>().join("  ").trim_end());
        }
        if self.rows.len() > shown.len() {
            text += &format!("  and {} more rows, in the CSV files\n", self.rows.len() - shown.len());
        }
        text
    }
}

fn scorecard(report: &Report<'_>, card: &Scorecard) -> String {
    let mut text = format!("{}\n\n{}\n{}\n", card.title(), card.grid().to_text(MAX_LINES), card.tallies().join("\n"));
    text += &format!("{}\n", card.what_ran(report).join("\n"));
    for (number, score) in (1..).zip(card.findings(report, FINDINGS)) {
        text += if number == 1 { "\nWhere it is worst:\n" } else { "" };
        text += &format!(
            "  {number}. {}\n     {}\n",
            score.sentence(report, &card.evaluation.candidate),
            score.command(report)
        );
    }
    text
}

/// The tables, the verdicts, the warnings and where the results are.
pub fn summary(report: &Report<'_>) -> String {
    let mut blocks = Vec::new();
    let verdicts = grid::verdicts(report);
    let detailed = report.cases.len() <= DETAILED_CASES;
    if let Some(card) = &report.scorecard {
        blocks.push(scorecard(report, card));
    } else if report.results.manifest.evaluation.is_none() {
        for cases in report.experiments().iter().filter(|cases| detailed || cases[0].0.expectations.is_empty()) {
            let question =
                cases[0].0.question.as_ref().map(|question| format!("{}: {question}\n", cases[0].0.experiment));
            let table = grid::answers(cases).map(|grid| grid.to_text(MAX_LINES));
            blocks.extend(
                (table.is_some() || detailed)
                    .then(|| question.into_iter().chain(table).collect::<String>())
                    .filter(|block| !block.is_empty()),
            );
        }
        for (case, totals) in report.cases().filter(|(_, totals)| detailed && totals.trials > 0) {
            blocks.push(format!("{}: {}\n", case.label(), grid::provenance(case, totals)));
            blocks.extend(grid::case_tables(totals).iter().map(|grid| grid.to_text(MAX_LINES)));
            blocks.extend(grid::fairness(totals).map(|line| format!("  {line}\n")));
            blocks.extend(grid::caution(report, case, totals).map(|line| format!("  {line}\n")));
        }
        let rest = grid::cases(report);
        if !detailed && !rest.rows.is_empty() && report.cases().any(|(case, _)| case.expectations.is_empty()) {
            blocks.push(rest.to_text(MAX_LINES));
        }
    }
    // A case's own table and a scorecard give the versions themselves.
    if !detailed
        && report.scorecard.is_none()
        && let Some(versions) = crate::bbr::key(&report.cases)
    {
        blocks.push(format!("In this run, {versions}.\n"));
    }
    if !verdicts.rows.is_empty() {
        blocks.push(verdicts.to_text(MAX_LINES));
    }
    let (known, causes) = grid::known_misses(report);
    if !known.rows.is_empty() {
        let causes: String = causes.iter().take(MAX_LINES).map(|cause| format!("  {cause}\n")).collect();
        blocks.push(format!("Known misses, which do not fail the run:\n{}{causes}", known.to_text(MAX_LINES)));
    }
    let cautions = if !detailed || report.scorecard.is_some() { grid::cautions(report) } else { Vec::new() };
    let notes: String = grid::problems(report)
        .iter()
        .take(12)
        .chain(cautions.iter().take(12))
        .map(|line| format!("{line}\n"))
        .chain(report.warnings.iter().take(20).map(|line| format!("warning: {line}\n")))
        .collect();
    blocks.extend((!notes.is_empty()).then_some(notes));
    blocks.push(format!("{}\nResults are in {}\n", grid::headline(report), report.results.folder.path().display()));
    blocks.join("\n")
}
