//! `junit.xml`: a run's checks as the test cases that CI services show.

use super::html::Text;
use super::numbers::{counted, number};
use super::sentences;
use crate::analysis::score::Score;
use crate::analysis::{Case, Outcome, Report, Scorecard};
use crate::store::rows::VerdictRow;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    Passed,
    Failed,
    Skipped,
}

struct TestCase {
    /// The case or the scenario.
    class: String,
    name: String,
    status: Status,
    message: String,
}

/// For each case, whether its trials ran and each expectation held. For an evaluation, also each comparison.
pub fn of_run(report: &Report<'_>) -> String {
    let mut tests: Vec<TestCase> = report.scorecard.iter().flat_map(|card| &card.scores).map(comparison).collect();
    let mut planned = vec![0; report.summaries.len()];
    for (case, _) in report.manifest().trials() {
        planned[case] += 1;
    }
    for (case, planned) in report.cases().zip(planned) {
        if planned > 0 {
            tests.push(trials(case, planned));
        }
        tests.extend(case.summary.verdicts.iter().map(|row| expectation(case, row)));
    }
    document(&sentences::headline(report), &tests)
}

pub fn of_comparison(card: &Scorecard) -> String {
    let tests: Vec<TestCase> = card.scores.iter().map(comparison).collect();
    document(&card.tallies().join(" "), &tests)
}

fn comparison(score: &Score) -> TestCase {
    let row = &score.row;
    TestCase {
        class: row.case.clone(),
        name: format!("{} against {}", row.metric, row.baseline),
        status: match score.outcome {
            Outcome::Worse => Status::Failed,
            Outcome::Undecided => Status::Skipped,
            Outcome::Better | Outcome::Same => Status::Passed,
        },
        message: format!(
            "{}: {} against {}. The difference is {} in {}, and the least that matters is {}",
            score.outcome_text(),
            score.candidate_text(),
            score.baseline_text(),
            score.interval_text(),
            counted(row.pairs as usize, "trial"),
            number(row.least_difference)
        ),
    }
}

/// Fails if an outside command or the guest's kernel did. Invalid and missing trials fail a run only with `--strict`, so they are a skip.
fn trials(case: Case<'_>, planned: usize) -> TestCase {
    let summary = case.summary;
    let mut message = format!("{} of {} valid", summary.valid(), counted(planned, "trial"));
    if summary.failed > 0 {
        message += &format!("; a command or the guest's kernel failed in {}", summary.failed);
    }
    if let Some((trial, problem)) = summary.problems.first() {
        message += &format!("; trial {trial}: {}", problem.cause);
    }
    let status = if summary.failed > 0 {
        Status::Failed
    } else if summary.valid() < planned {
        Status::Skipped
    } else {
        Status::Passed
    };
    TestCase { class: case.info.label(), name: "trials".to_owned(), status, message }
}

fn expectation(case: Case<'_>, row: &VerdictRow) -> TestCase {
    let mut name = format!("{}: {}", row.subject, row.metric);
    for (word, bound) in [("above", row.above), ("below", row.below)] {
        if bound.is_some() {
            name += &format!(" {word} {}", number(bound));
        }
    }
    let mut message =
        format!("held in {} of {} trials; the worst value is {}", row.trials_passed, row.trials, number(row.worst));
    if let Some(cause) = &row.known {
        message += &format!("; a known miss: {cause}");
    }
    let status = if row.passed {
        Status::Passed
    } else if row.fails() {
        Status::Failed
    } else {
        Status::Skipped
    };
    TestCase { class: case.info.label(), name, status, message }
}

fn document(summary: &str, tests: &[TestCase]) -> String {
    let count = |status| tests.iter().filter(|test| test.status == status).count();
    let mut text = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n".to_owned();
    text += &format!(
        "<testsuite name=\"testbed\" tests=\"{}\" failures=\"{}\" errors=\"0\" skipped=\"{}\">\n",
        tests.len(),
        count(Status::Failed),
        count(Status::Skipped)
    );
    for test in tests {
        let message = escaped(&test.message);
        let body = match test.status {
            Status::Passed => format!("<system-out>{message}</system-out>"),
            Status::Failed => format!("<failure message=\"{message}\">{message}</failure>"),
            Status::Skipped => format!("<skipped message=\"{message}\"/>"),
        };
        text += &format!(
            "<testcase classname=\"{}\" name=\"{}\">{body}</testcase>\n",
            escaped(&test.class),
            escaped(&test.name)
        );
    }
    text + &format!("<system-out>{}</system-out>\n</testsuite>\n</testsuites>\n", escaped(summary))
}

/// Text for an element or an attribute. XML has no way to write most control characters, so they become spaces.
fn escaped(text: &str) -> String {
    let is_unwritable = |c: char| c.is_control() || c == '\u{fffe}' || c == '\u{ffff}';
    Text(&text.replace(is_unwritable, " ")).to_string()
}
