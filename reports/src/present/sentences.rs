//! The sentences that people read, shared by the console, the HTML report and the JSON.

use super::numbers::{Estimate, counted};
use crate::analysis::stats::Spread;
use crate::analysis::{Case, CaseNote, CaseSummary, Report};
use crate::lists::distinct;
use crate::store::Subject;
use crate::store::rows::VerdictRow;

/// Jain's index of a case, and when its shares converged.
pub fn fairness(summary: &CaseSummary) -> Option<String> {
    let jain = summary.typical(&Subject::Trial, "jain")?;
    let mut text = match summary.spread(&Subject::Trial, "jain").and_then(Spread::margin95) {
        Some(margin) => format!("Jain's index {}", Estimate::new(jain, Some(margin))),
        None => format!("Jain's index {jain:.3}"),
    };
    if let Some(time) = summary.spread(&Subject::Trial, "convergence_s") {
        let mean = Estimate::of(time);
        text += &format!("; shares converged after {mean} s, in {} of {} trials", time.n, summary.valid());
    }
    Some(text)
}

/// A case's notes on the columns that are `wanted`.
pub fn notes(summary: &CaseSummary, wanted: impl Fn(&str) -> bool) -> Vec<String> {
    let mut lines = Vec::new();
    for CaseNote { note, trials } in summary.notes.iter().filter(|counted| wanted(&counted.note.column)) {
        let which = if *trials < summary.valid() {
            format!("in {trials} of {} trials, ", summary.valid())
        } else {
            String::new()
        };
        lines.push(format!("{which}{}", note.text));
    }
    lines
}

/// The notes on the figures that a table with one line for each case shows. Cases with the same note share a line.
pub fn notes_on_metrics(report: &Report<'_>) -> Vec<String> {
    let mut all = Vec::new();
    for Case { info, summary } in report.cases() {
        let is_shown = |column: &str| {
            let is_default = info.measures.is_empty() && info.expectations.is_empty() && column == "jain";
            let is_measured = info.measures.iter().any(|measure| measure.column == column);
            is_default || is_measured || info.expectations.iter().any(|bound| bound.metric == column)
        };
        all.extend(notes(summary, is_shown).into_iter().map(|text| (text, info)));
    }
    let mut lines = Vec::new();
    for text in distinct(all.iter().map(|(text, _)| text)) {
        let cases: Vec<_> = all.iter().filter(|(other, _)| other == text).map(|(_, info)| info).collect();
        let others =
            if cases.len() > 1 { format!(" and {}", counted(cases.len() - 1, "more case")) } else { String::new() };
        lines.push(format!("{}{others}: {text}", cases[0].label()));
    }
    lines
}

/// What ran, and what the figures of a case stand for.
pub fn provenance(case: Case<'_>) -> String {
    let Some(trial) = &case.summary.shown else { return "no trials".to_owned() };
    let basis = match (case.summary.valid(), case.summary.invalid) {
        (0, _) => {
            let flaw = if trial.row.partial { "PARTIAL" } else { "INVALID" };
            format!("no valid trial, so these are the figures of {flaw} trial {}", trial.number)
        }
        (1, 0) => "1 trial".to_owned(),
        (valid, 0) => format!("means of {valid} trials ± their 95% intervals"),
        (valid, invalid) => {
            format!("means of {valid} valid trials ± their 95% intervals, leaving out {invalid} invalid")
        }
    };
    let mut text = format!("{} engine, {} links, {basis}", trial.row.engine, trial.row.links);
    if case.info.warmup_s > 0.0 {
        text += &format!(", after a warm-up of {} s", case.info.warmup_s);
    }
    text
}

/// The cause of each known miss, once for each experiment.
pub fn known_causes(report: &Report<'_>) -> Vec<String> {
    let mut causes = Vec::new();
    for case in report.cases() {
        for cause in case.summary.verdicts.iter().filter_map(|row| row.known.as_ref()) {
            causes.push(format!("{}: {cause}", case.info.experiment));
        }
    }
    distinct(causes)
}

/// Why trials are invalid, and what to do about it.
pub fn problems(report: &Report<'_>) -> Vec<String> {
    let mut lines = Vec::new();
    for case in report.cases() {
        for (trial, problem) in &case.summary.problems {
            let label = case.info.label();
            lines.push(format!("INVALID: {label} trial {trial}: {}. Remedy: {}.", problem.cause, problem.remedy));
        }
    }
    lines
}

/// Says that a case's delays may be inflated, if they may, and how to find out.
pub fn caution(report: &Report<'_>, case: Case<'_>) -> Option<String> {
    let cause = case.summary.caution.as_ref()?;
    let mut text = format!("CAUTION: the delays of {} may be inflated", case.info.label());
    if case.summary.valid() > 1 {
        text += &format!(" in {} of {} trials", case.summary.cautioned, case.summary.valid());
    }
    text += &format!(": {cause}.");
    if let Some(command) = &report.manifest().guest_command {
        text += &format!(" To check it in virtual time: {command}");
    }
    Some(text)
}

/// The [`caution`] of every case that has one.
pub fn cautions(report: &Report<'_>) -> Vec<String> {
    report.cases().filter_map(|case| caution(report, case)).collect()
}

/// The run in one sentence.
pub fn headline(report: &Report<'_>) -> String {
    let manifest = report.manifest();
    let total = |count: fn(&CaseSummary) -> usize| report.summaries.iter().map(count).sum::<usize>();

    let trials = counted(report.trials(), "trial");
    let links = distinct(manifest.cases.iter().map(|case| case.links.as_str())).join(" and ");
    let mut parts = vec![format!("{trials} on the {} engine with {links} links", manifest.engine)];
    parts.push(match report.invalid_trials() {
        0 => "none invalid".to_owned(),
        invalid => format!("{invalid} INVALID and left out of the statistics"),
    });
    let retries = total(|summary| summary.retries);
    if retries > 0 {
        parts.push(format!("{} invalid and run again", counted(retries, "earlier attempt")));
    }
    let cautioned = total(|summary| summary.cautioned);
    if cautioned > 0 {
        parts.push(format!("delays may be inflated in {cautioned}"));
    }
    parts.extend(expectation_counts(report));
    let failed = total(|summary| summary.failed);
    if failed > 0 {
        parts.push(format!("a command or the guest's kernel FAILED in {}", counted(failed, "trial")));
    }
    parts.join("; ") + "."
}

/// The parts of the headline that count expectations.
fn expectation_counts(report: &Report<'_>) -> Vec<String> {
    let verdicts: Vec<&VerdictRow> = report.summaries.iter().flat_map(|summary| &summary.verdicts).collect();
    if verdicts.is_empty() {
        return Vec::new();
    }
    let met = verdicts.iter().filter(|row| row.passed).count();
    let known_and_missed = verdicts.iter().filter(|row| row.known.is_some() && !row.passed).count();
    let known_but_met = verdicts.iter().filter(|row| row.known.is_some() && row.passed).count();
    let mut parts = vec![format!("{met} of {} met", counted(verdicts.len(), "expectation"))];
    if known_and_missed > 0 {
        parts.push(format!("{known_and_missed} known to be missed"));
    }
    if known_but_met > 0 {
        parts.push(format!("{known_but_met} marked as a known miss NOW MET"));
    }
    parts
}
