//! `report.md`: a scorecard that is short enough for a pull request's comment.
//!
//! All that comes from a user is in a code span. There it can be no link, mention or markup.

use super::numbers::NOTHING;
use super::sentences;
use crate::analysis::score::Score;
use crate::analysis::{Comparison, Outcome, Report, Scorecard};

/// The most rows of each table of comparisons.
const MOST_ROWS: usize = 10;
const MOST_NOTES: usize = 8;
/// The most characters of a name or a note.
const LONGEST_TEXT: usize = 240;

pub fn of_evaluation(report: &Report<'_>, card: &Scorecard) -> String {
    let mut text = verdicts(card);
    if !report.passed() || report.invalid_trials() > 0 || !report.is_whole() {
        text += "\n**Some trials failed, are invalid or are missing.**\n";
    }
    let mut notes = vec![sentences::headline(report)];
    notes.extend(card.what_ran(report));
    notes.extend(sentences::problems(report).into_iter().take(MOST_NOTES / 2));
    notes.extend(report.warnings.iter().cloned());
    text + &folded_notes(card, &notes)
}

pub fn of_comparison(comparison: &Comparison, card: &Scorecard) -> String {
    verdicts(card) + &folded_notes(card, &comparison.notes)
}

/// The title, the tallies, and the weightiest comparisons of each outcome. Only the worse ones are not folded away.
fn verdicts(card: &Scorecard) -> String {
    let worse = card.count(Outcome::Worse);
    let finding = if worse == 0 { "not shown to be worse in any".to_owned() } else { format!("worse in {worse}") };
    let mut text =
        format!("### {} is {finding} of {} comparisons\n\n", code(&card.evaluation.candidate), card.scores.len());
    if worse > 0 {
        text += &table(card, Outcome::Worse);
        text += "\n";
    }
    text += "| Against | Better | Worse | Same | Undecided |\n|---|--:|--:|--:|--:|\n";
    for baseline in &card.evaluation.baselines {
        let outcomes = [Outcome::Better, Outcome::Worse, Outcome::Same, Outcome::Undecided];
        let counts = outcomes.map(|outcome| card.with_outcome(baseline, outcome).count().to_string());
        text += &format!("| {} | {} |\n", cell(baseline), counts.join(" | "));
    }
    if let Some(sentence) = card.shortfall() {
        text += &format!("\n{sentence}\n");
    }
    for (outcome, title) in [(Outcome::Better, "Better"), (Outcome::Undecided, "Undecided")] {
        if card.count(outcome) > 0 {
            text += &folded(title, &table(card, outcome));
        }
    }
    text
}

fn table(card: &Scorecard, outcome: Outcome) -> String {
    let scores = card.ranked(outcome);
    let mut text =
        "| Scenario | Metric | Against | Candidate | Baseline | Change | Interval of the difference | Trials |\n"
            .to_owned();
    text += "|---|---|---|--:|--:|--:|--:|--:|\n";
    for score in scores.iter().take(MOST_ROWS) {
        text += &row(score);
    }
    if scores.len() > MOST_ROWS {
        text += &format!("\n`scorecard.csv` has {} more.\n", scores.len() - MOST_ROWS);
    }
    text
}

fn row(score: &Score) -> String {
    let cells = [
        cell(&score.row.case),
        cell(&score.row.metric),
        cell(&score.row.baseline),
        score.candidate_text(),
        score.baseline_text(),
        score.ratio_text().unwrap_or(NOTHING.to_owned()),
        score.interval_text(),
        score.row.pairs.to_string(),
    ];
    format!("| {} |\n", cells.join(" | "))
}

fn folded(title: &str, body: &str) -> String {
    format!("\n<details><summary>{title}</summary>\n\n{body}\n</details>\n")
}

fn folded_notes(card: &Scorecard, notes: &[String]) -> String {
    let mut body = format!("{}\n\n", card.method());
    for note in notes.iter().take(MOST_NOTES) {
        body += &format!("- {}\n", code(note));
    }
    if notes.len() > MOST_NOTES {
        body += &format!("- and {} more\n", notes.len() - MOST_NOTES);
    }
    folded("How it ran", &body)
}

/// A code span on one line. Its fence is longer than any run of backticks inside it.
fn code(text: &str) -> String {
    let mut line: String = text.replace(char::is_control, " ").chars().take(LONGEST_TEXT).collect();
    if text.chars().count() > LONGEST_TEXT {
        line.push('…');
    }
    let longest_run = line.split(|c| c != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(longest_run + 1);
    let gap = if longest_run > 0 { " " } else { "" };
    format!("{fence}{gap}{line}{gap}{fence}")
}

/// A code span in a table. A bar would end the cell even there, so it becomes a broken bar.
fn cell(text: &str) -> String {
    code(&text.replace('|', "¦"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_leave_its_span_or_its_cell() {
        assert_eq!(cell("@all <b>*a*"), "`@all <b>*a*`");
        assert_eq!(cell("`a``|\n# b"), "``` `a``¦ # b ```");
    }
}
