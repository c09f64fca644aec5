//! A report as JSON, for scripts.

use serde_json::{Map, Value, json};

use crate::Report;

/// The verdict, and for each case the rows of `summary.csv` and `expectations.csv`.
pub fn summary(report: &Report<'_>) -> String {
    let cases = report.cases().map(|(case, totals)| {
        json!({
            "case": case.name,
            "swept": case.swept.iter().map(|(key, value)| (key.clone(), json!(value))).collect::<Map<_, _>>(),
            "question": case.question,
            "links": case.links,
            "trials": totals.trials,
            "invalid_trials": totals.invalid,
            "cautioned_trials": totals.cautioned,
            "caution": crate::grid::caution(report, case, totals),
            "retries": totals.retries,
            "problems": totals.problems.iter().map(|(trial, problem)| json!({ "trial": trial, "cause": problem.cause, "remedy": problem.remedy })).collect::<Value>(),
            "expectations": totals.verdicts,
            "summary": totals.rows(case).collect::<Vec<_>>(),
        })
    });
    let manifest = &report.results.manifest;
    let whole = json!({
        "format_version": manifest.format_version,
        "folder": report.results.folder.path().to_string_lossy(),
        "engine": manifest.engine,
        "passed": report.passed(),
        "trials": report.trials(),
        "invalid_trials": report.invalid_trials(),
        "warnings": report.warnings,
        "scorecard": report.scorecard.as_ref().map(|card| card.scores.iter().map(|score| &score.row).collect::<Vec<_>>()),
        "cases": cases.collect::<Value>(),
    });
    format!("{whole:#}\n")
}
