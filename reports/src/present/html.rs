//! `report.html`: one file that opens offline.

mod cases;
mod markup;
mod scorecard;
mod timeline;

use std::fmt::{self, Write};

use super::plot::Gallery;
use super::{sentences, tables};
use crate::analysis::Report;
use crate::lists::distinct;
use crate::store::{Build, Manifest};
pub(super) use markup::Text;
use markup::{is_failure, list, table};

/// The most experiments that a title names. More are only counted.
const NAMED_EXPERIMENTS: usize = 3;

pub fn page(report: &Report<'_>, gallery: &Gallery, builds: &[Build]) -> Result<String, fmt::Error> {
    let mut out = String::new();
    head(&mut out, &title(report))?;
    if let Some(card) = &report.scorecard {
        scorecard::opening(&mut out, report, card)?;
    }
    banners(&mut out, report)?;
    verdicts(&mut out, report)?;
    match &report.scorecard {
        Some(card) => scorecard::experiments(&mut out, report, card, gallery)?,
        None => cases::experiments(&mut out, report, gallery)?,
    }
    how_it_ran(&mut out, report.manifest(), builds)?;
    if !gallery.timelines.is_empty() {
        timeline::script(&mut out)?;
    }
    writeln!(out, "</body></html>")?;
    Ok(out)
}

fn title(report: &Report<'_>) -> String {
    if let Some(card) = &report.scorecard {
        return card.title();
    }
    let experiments = distinct(report.manifest().cases.iter().map(|case| case.experiment.as_str()));
    if experiments.len() > NAMED_EXPERIMENTS {
        format!("{} experiments", experiments.len())
    } else {
        experiments.join(", ")
    }
}

/// The page up to and with its first heading.
fn head(out: &mut String, title: &str) -> fmt::Result {
    writeln!(
        out,
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">"
    )?;
    writeln!(
        out,
        "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src {}\">",
        timeline::script_source()
    )?;
    writeln!(
        out,
        "<title>{0} · testbed</title><style>{1}</style></head><body><h1>{0}</h1>",
        Text(title),
        include_str!("html/report.css")
    )
}

/// The headline in a colour that says how the run went, and then the problems and warnings.
fn banners(out: &mut String, report: &Report<'_>) -> fmt::Result {
    let needs_care = report.invalid_trials() > 0
        || !sentences::cautions(report).is_empty()
        || !tables::known_misses(report).rows.is_empty();
    let class = if !report.passed() {
        "bad"
    } else if needs_care {
        "warn"
    } else {
        "good"
    };
    writeln!(out, "<p class=\"banner {class}\">{}</p>", Text(&sentences::headline(report)))?;
    list(out, "banner warn", &[sentences::problems(report), report.warnings.clone()].concat())
}

/// The verdicts with the failures first, and then the known misses.
fn verdicts(out: &mut String, report: &Report<'_>) -> fmt::Result {
    let mut verdicts = tables::verdicts(report);
    if !verdicts.rows.is_empty() {
        verdicts.rows.sort_by_key(|row| !is_failure(row));
        writeln!(out, "<h2>Verdicts</h2>")?;
        table(out, &verdicts)?;
    }
    let known = tables::known_misses(report);
    if !known.rows.is_empty() {
        writeln!(out, "<h2>Known misses</h2>")?;
        table(out, &known)?;
        list(out, "", &sentences::known_causes(report))?;
    }
    Ok(())
}

fn how_it_ran(out: &mut String, manifest: &Manifest, builds: &[Build]) -> fmt::Result {
    writeln!(out, "<h2>How it ran</h2>")?;
    let host = format!(
        "testbed {} on Linux {}, {} with {} cores",
        manifest.testbed_version, manifest.kernel, manifest.cpu, manifest.cores
    );
    let mut lines = vec![format!("Started {}", manifest.started), host];
    lines.extend(builds.iter().map(|build| format!("Built from {}", build.label())));
    if let Some(guest) = &manifest.guest {
        lines.push(format!("Guest: {guest}"));
    }
    list(out, "", &lines)?;
    write!(out, "<pre>{}</pre>", Text(&manifest.command.join(" ")))
}
