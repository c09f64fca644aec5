//! `report.html`: one file that opens offline, and has no script.

mod scorecard;

use std::fmt::{self, Write};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::grid::{self, Grid};
use crate::plot::{Drawn, Gallery};
use crate::stats::distinct;
use crate::summary::CaseSummary;
use crate::{CaseInfo, Report};

const MOST_ROWS: usize = 1000;
/// With more cases than this, each starts folded.
const OPEN_CASES: usize = 3;

/// Text that stays text, in an element or in a quoted attribute.
struct Text<'a>(&'a str);

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0
            .chars()
            .try_for_each(|c| if "&<>\"'".contains(c) { write!(f, "&#{};", u32::from(c)) } else { f.write_char(c) })
    }
}

pub fn page(report: &Report<'_>, gallery: &Gallery) -> Result<String, fmt::Error> {
    let manifest = &report.results.manifest;
    let experiments = distinct(manifest.cases.iter().map(|case| case.experiment.as_str()));
    let title =
        if experiments.len() > 3 { format!("{} experiments", experiments.len()) } else { experiments.join(", ") };
    let title = report.scorecard.as_ref().map_or(title, |card| card.title());
    let mut out = String::new();
    writeln!(
        out,
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">"
    )?;
    writeln!(
        out,
        "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
    )?;
    writeln!(
        out,
        "<title>{0} · testbed</title><style>{1}</style></head><body><h1>{0}</h1>",
        Text(&title),
        include_str!("report.css")
    )?;

    if let Some(card) = &report.scorecard {
        scorecard::opening(&mut out, report, card)?;
    }
    let (known, causes) = grid::known_misses(report);
    let mood = if !report.passed() {
        "bad"
    } else if report.invalid_trials() > 0 || !grid::cautions(report).is_empty() || !known.rows.is_empty() {
        "warn"
    } else {
        "good"
    };
    writeln!(out, "<p class=\"banner {mood}\">{}</p>", Text(&grid::headline(report)))?;
    list(&mut out, "banner warn", &[grid::problems(report), report.warnings.clone()].concat())?;
    let mut verdicts = grid::verdicts(report);
    if !verdicts.rows.is_empty() {
        verdicts.rows.sort_by_key(|row| !is_failure(row));
        writeln!(out, "<h2>Verdicts</h2>")?;
        table(&mut out, &verdicts)?;
    }
    if !known.rows.is_empty() {
        writeln!(out, "<h2>Known misses</h2>")?;
        table(&mut out, &known)?;
        list(&mut out, "", &causes)?;
    }
    match &report.scorecard {
        Some(card) => scorecard::experiments(&mut out, report, card, gallery)?,
        None => results(&mut out, report, gallery)?,
    }
    writeln!(out, "<h2>How it ran</h2>")?;
    let host = format!(
        "testbed {} on Linux {}, {} with {} cores",
        manifest.testbed_version, manifest.kernel, manifest.cpu, manifest.cores
    );
    let guest = manifest.guest.iter().map(|guest| format!("Guest: {guest}"));
    list(&mut out, "", &[format!("Started {}", manifest.started), host].into_iter().chain(guest).collect::<Vec<_>>())?;
    writeln!(out, "<pre>{}</pre></body></html>", Text(&manifest.command.join(" ")))?;
    Ok(out)
}

fn results(out: &mut String, report: &Report<'_>, gallery: &Gallery) -> fmt::Result {
    plots(out, &gallery.run)?;
    let (experiments, rest) = (report.experiments(), grid::cases(report));
    if report.cases.len() > 1 && !rest.rows.is_empty() {
        writeln!(out, "<h2>All cases</h2>")?;
        table(out, &rest)?;
    }
    let mut first = 0;
    for cases in &experiments {
        let case = cases[0].0;
        writeln!(out, "<h2>{}</h2>", Text(if experiments.len() > 1 { &case.experiment } else { "Results" }))?;
        case.question.iter().try_for_each(|question| writeln!(out, "<p class=\"question\">{}</p>", Text(question)))?;
        grid::answers(cases).iter().try_for_each(|grid| table(out, grid))?;
        plots(out, gallery.of_experiment(&case.experiment))?;
        let count = report.results.manifest.cases[first..]
            .iter()
            .take_while(|other| other.experiment == case.experiment)
            .count();
        (first..first + count)
            .try_for_each(|index| folded_case(out, report, gallery, index, report.cases.len() <= OPEN_CASES))?;
        first += count;
    }
    Ok(())
}

/// A case's tables and plots, if it has plots.
fn folded_case(out: &mut String, report: &Report<'_>, gallery: &Gallery, index: usize, open: bool) -> fmt::Result {
    let (Some(drawn), case) = (gallery.cases.get(&index), &report.results.manifest.cases[index]) else { return Ok(()) };
    writeln!(
        out,
        "<details id=\"c{index}\"{}><summary>{}</summary>",
        if open { " open" } else { "" },
        Text(&case.label())
    )?;
    details(out, report, case, &report.cases[index], drawn)?;
    writeln!(out, "</details>")
}

fn details(
    out: &mut String,
    report: &Report<'_>,
    case: &CaseInfo,
    totals: &CaseSummary,
    drawn: &[Drawn],
) -> fmt::Result {
    writeln!(
        out,
        "<p class=\"quiet\">{}. Links: {}.</p>",
        Text(&grid::provenance(case, totals)),
        Text(&case.links_reason)
    )?;
    grid::case_tables(totals).iter().try_for_each(|grid| table(out, grid))?;
    grid::fairness(totals).map_or(Ok(()), |line| writeln!(out, "<p>{}</p>", Text(&line)))?;
    list(out, "banner warn", grid::caution(report, case, totals).as_slice())?;
    plots(out, drawn)?;
    writeln!(out, "<h3>The experiment</h3>")?;
    list(out, "quiet", &case.description)?;
    writeln!(out, "<pre>{}</pre>", Text(&case.toml))
}

fn is_failure(row: &[String]) -> bool {
    row[0].starts_with("FAIL") || row[0] == "worse"
}

fn list(out: &mut String, class: &str, items: &[String]) -> fmt::Result {
    if items.is_empty() {
        return Ok(());
    }
    write!(out, "<ul class=\"{class}\">")?;
    items.iter().take(100).try_for_each(|item| write!(out, "<li>{}</li>", Text(item)))?;
    if items.len() > 100 {
        write!(out, "<li>and {} more</li>", items.len() - 100)?;
    }
    writeln!(out, "</ul>")
}

fn table(out: &mut String, grid: &Grid) -> fmt::Result {
    write!(out, "<div class=\"scroll\"><table>")?;
    for (tag, row) in [("th", &grid.header)].into_iter().chain(grid.rows.iter().take(MOST_ROWS).map(|row| ("td", row)))
    {
        write!(out, "<tr{}>", if is_failure(row) { " class=\"bad\"" } else { "" })?;
        for (column, cell) in row.iter().enumerate() {
            write!(out, "<{tag}{}>{}</{tag}>", if column < grid.labels { " class=\"label\"" } else { "" }, Text(cell))?;
        }
        writeln!(out, "</tr>")?;
    }
    writeln!(out, "</table></div>")?;
    if grid.rows.len() > MOST_ROWS {
        writeln!(out, "<p class=\"quiet\">And {} more rows, in the CSV files.</p>", grid.rows.len() - MOST_ROWS)?;
    }
    Ok(())
}

fn plots(out: &mut String, plots: &[Drawn]) -> fmt::Result {
    write!(out, "<div class=\"plots\">")?;
    plots.iter().try_for_each(|plot| {
        writeln!(
            out,
            "<img alt=\"{}\" src=\"data:image/svg+xml;base64,{}\">",
            Text(&plot.title),
            STANDARD.encode(&plot.svg)
        )
    })?;
    writeln!(out, "</div>")
}
