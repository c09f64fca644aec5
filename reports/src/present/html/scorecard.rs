//! The page of an evaluation: one screen of verdicts and findings, and then each experiment.

use std::fmt::{self, Write};

use super::cases::folded_case;
use super::markup::{Text, list, plots, question, table};
use crate::analysis::score::Score;
use crate::analysis::{Outcome, Report, Scorecard};
use crate::lists::distinct;
use crate::present::plot::Gallery;
use crate::store::metric::Family;

/// The grid is cut into at most this many tables, which stand side by side.
const MOST_TABLES: usize = 3;
/// With this many baselines the cells are wider, and one table fewer fits.
const MANY_BASELINES: usize = 3;
/// The grid is not cut into tables of fewer rows than this.
const LEAST_ROWS: usize = 12;

/// How a verdict looks in the grid.
struct Sign {
    class: &'static str,
    symbol: &'static str,
}

/// For a baseline that has no score in a cell.
const NO_SCORE: Sign = Sign { class: "same", symbol: "-" };

fn sign(outcome: Outcome) -> Sign {
    match outcome {
        Outcome::Same => Sign { class: "same", symbol: "=" },
        Outcome::Undecided => Sign { class: "undecided", symbol: "?" },
        Outcome::Better => Sign { class: "better", symbol: "▲" },
        Outcome::Worse => Sign { class: "worse", symbol: "▼" },
    }
}

fn experiment_of<'a>(report: &Report<'a>, score: &Score) -> &'a str {
    &report.manifest().cases[score.cases.candidate].experiment
}

/// The anchor of the section about a score's experiment, which is the index of the experiment's first case.
fn section_of(report: &Report<'_>, score: &Score) -> usize {
    let experiment = experiment_of(report, score);
    report.manifest().cases.iter().position(|case| case.experiment == experiment).unwrap_or(0)
}

fn tooltip(score: &Score) -> String {
    format!(
        "{}: {} against {} with {}, {}",
        score.measure.words(),
        score.candidate_text(),
        score.baseline_text(),
        score.row.baseline,
        score.outcome_text()
    )
}

/// One family of one scenario: a sign for each baseline, or nothing if the scenario has no metric of that family.
fn cell(out: &mut String, card: &Scorecard, scenario: &[Score], family: Family) -> fmt::Result {
    let of_family: Vec<&Score> = scenario.iter().filter(|score| score.family() == family).collect();
    if of_family.is_empty() {
        return write!(out, "<td></td>");
    }
    write!(out, "<td>")?;
    for baseline in &card.evaluation.baselines {
        let scores: Vec<&Score> = of_family.iter().copied().filter(|score| score.row.baseline == *baseline).collect();
        let Sign { class, symbol } = scores.iter().map(|score| score.outcome).max().map_or(NO_SCORE, sign);
        let tooltips: Vec<String> = scores.into_iter().map(tooltip).collect();
        write!(out, "<i class=\"{class}\" title=\"{}\">{symbol}</i>", Text(&tooltips.join("\n")))?;
    }
    write!(out, "</td>")
}

fn grid(out: &mut String, report: &Report<'_>, card: &Scorecard) -> fmt::Result {
    let scenarios: Vec<&[Score]> = card.scores.chunk_by(|a, b| a.cases.candidate == b.cases.candidate).collect();
    let families = card.families();
    let is_wide = card.evaluation.baselines.len() >= MANY_BASELINES;
    let tables = if is_wide { MOST_TABLES - 1 } else { MOST_TABLES };
    writeln!(out, "<div class=\"card{}\">", if is_wide { " wide" } else { "" })?;
    for rows in scenarios.chunks(scenarios.len().div_ceil(tables).max(LEAST_ROWS)) {
        write!(out, "<table><tr><th></th>")?;
        for family in &families {
            write!(out, "<th>{}</th>", family.name())?;
        }
        for scenario in rows {
            let name = Text(&scenario[0].row.case).to_string();
            // A narrow screen may break it after a key's parts, and not inside a word.
            let breakable = name.replace('=', "=<wbr>").replace('_', "_<wbr>").replace('/', "/<wbr>");
            write!(
                out,
                "</tr>\n<tr><th><a href=\"#e{}\" title=\"{name}\">{breakable}</a></th>",
                section_of(report, &scenario[0])
            )?;
            for &family in &families {
                cell(out, card, scenario, family)?;
            }
        }
        writeln!(out, "</tr></table>")?;
    }
    writeln!(out, "</div>")
}

/// The first screen: the tallies, the grid with its key, and the findings.
pub fn opening(out: &mut String, report: &Report<'_>, card: &Scorecard) -> fmt::Result {
    let key = [
        (Outcome::Better, "better"),
        (Outcome::Worse, "worse"),
        (Outcome::Same, "the same"),
        (Outcome::Undecided, "undecided"),
    ];
    let key = key.map(|(outcome, words)| {
        let Sign { class, symbol } = sign(outcome);
        format!("<i class=\"{class}\">{symbol}</i> {words}")
    });
    let order = match &card.versioned_baselines(report)[..] {
        [_] => String::new(),
        several => format!(" A cell has a sign for each of {}, in that order.", several.join(", ")),
    };
    writeln!(
        out,
        "<p class=\"key\">{}<br>{}.{} If a cell's metrics disagree, worse comes first.</p>",
        Text(&card.tallies().join(" ")),
        key.join(", "),
        Text(&order)
    )?;
    grid(out, report, card)?;
    let findings = card.findings(&report.manifest().cases);
    if findings.is_empty() {
        return writeln!(out, "<p>No comparison shows {} to be worse.</p>", Text(&card.evaluation.candidate));
    }
    writeln!(out, "<h2 class=\"tight\">Where it is worst</h2><ol class=\"findings\">")?;
    for score in findings {
        writeln!(
            out,
            "<li>{} <a href=\"#c{}\">Plots</a> · <a href=\"#e{}\">figures</a> · <details><summary>command</summary><pre>{}</pre></details></li>",
            Text(&score.sentence(report, &card.evaluation.candidate)),
            score.cases.candidate,
            section_of(report, score),
            Text(score.command(report))
        )?;
    }
    writeln!(out, "</ol>")
}

/// What ran, and then a section for each experiment.
pub fn experiments(out: &mut String, report: &Report<'_>, card: &Scorecard, gallery: &Gallery) -> fmt::Result {
    list(out, "quiet", &[card.what_ran(report), vec![card.method()]].concat())?;
    for scores in card.scores.chunk_by(|a, b| experiment_of(report, a) == experiment_of(report, b)) {
        let case = report.case(scores[0].cases.candidate).info;
        writeln!(out, "<h2 id=\"e{}\">{}</h2>", section_of(report, &scores[0]), Text(&case.experiment))?;
        question(out, case)?;
        table(out, &card.table(scores))?;
        plots(out, gallery.of_experiment(&case.experiment))?;
        let commands = distinct(scores.iter().map(|score| score.command(report)));
        writeln!(
            out,
            "<details><summary>Commands that run each alone</summary><pre>{}</pre></details>",
            Text(&commands.join("\n"))
        )?;
        for index in distinct(scores.iter().flat_map(|score| [score.cases.candidate, score.cases.baseline])) {
            folded_case(out, report, gallery, index, true)?;
        }
    }
    Ok(())
}
