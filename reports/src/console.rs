//! A report as text for a terminal.

use unicode_width::UnicodeWidthStr;

use crate::Report;
use crate::grid::{self, Grid};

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

/// The tables, the verdicts, the warnings and where the results are.
pub fn summary(report: &Report<'_>) -> String {
    let mut blocks = Vec::new();
    let verdicts = grid::verdicts(report);
    if report.cases.len() <= DETAILED_CASES {
        for (case, totals) in report.cases().filter(|(_, totals)| totals.trials > 0) {
            blocks.push(format!("{}: {}\n", case.name, grid::provenance(case, totals)));
            blocks.extend(grid::case_tables(totals).iter().map(|grid| grid.to_text(MAX_LINES)));
            blocks.extend(grid::fairness(totals).map(|line| format!("  {line}\n")));
            blocks.extend(grid::caution(report, case, totals).map(|line| format!("  {line}\n")));
        }
    } else if report.cases().any(|(case, _)| case.expectations.is_empty()) {
        blocks.push(grid::cases(report).to_text(MAX_LINES));
    }
    if !verdicts.rows.is_empty() {
        blocks.push(verdicts.to_text(MAX_LINES));
    }
    let cautions = if report.cases.len() > DETAILED_CASES { grid::cautions(report) } else { Vec::new() };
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
