//! The page of an evaluation: one screen of verdicts and findings, and then each experiment.

use std::fmt::{self, Write};

use super::{Text, folded_case, list, plots, table};
use crate::Report;
use crate::grid::Grid;
use crate::metric::Family;
use crate::plot::Gallery;
use crate::scorecard::words::FINDINGS;
use crate::scorecard::{Score, Scorecard, Verdict};

/// The grid is cut into tables that stand side by side: this many, of no fewer rows than this.
const TABLES: (usize, usize) = (3, 12);

/// Its class, and its sign.
fn sign(verdict: Verdict) -> (&'static str, &'static str) {
    [("same", "="), ("unsettled", "?"), ("better", "▲"), ("worse", "▼")][verdict as usize]
}

/// The anchor of an experiment's section is the index of its first case.
fn section_of(report: &Report<'_>, score: &Score) -> usize {
    let cases = &report.results.manifest.cases;
    cases.iter().position(|case| case.experiment == cases[score.cases[0]].experiment).unwrap_or(0)
}

fn cell(out: &mut String, card: &Scorecard, scenario: &[Score], family: Family) -> fmt::Result {
    write!(out, "<td>")?;
    let of_family = || scenario.iter().filter(|score| score.measure.kind().family == family);
    for baseline in card.evaluation.baselines.iter().filter(|_| of_family().next().is_some()) {
        let scores: Vec<&Score> = of_family().filter(|score| score.row.baseline == *baseline).collect();
        let (class, sign) = scores.iter().map(|score| score.verdict).max().map_or(("same", "-"), sign);
        let tip = |score: &&Score| {
            let cells = score.cells();
            format!(
                "{}: {} against {} with {baseline}, {}",
                score.measure.words(),
                cells[4],
                cells[5],
                score.verdict_word()
            )
        };
        write!(
            out,
            "<i class=\"{class}\" title=\"{}\">{sign}</i>",
            Text(&scores.iter().map(tip).collect::<Vec<_>>().join("\n"))
        )?;
    }
    write!(out, "</td>")
}

fn grid(out: &mut String, report: &Report<'_>, card: &Scorecard) -> fmt::Result {
    let scenarios: Vec<&[Score]> = card.scores.chunk_by(|a, b| a.cases[0] == b.cases[0]).collect();
    let families = card.families();
    writeln!(out, "<div class=\"card\">")?;
    for rows in scenarios.chunks(scenarios.len().div_ceil(TABLES.0).max(TABLES.1)) {
        write!(out, "<table><tr><th></th>")?;
        families.iter().try_for_each(|family| write!(out, "<th>{}</th>", family.name()))?;
        for scenario in rows {
            let name = Text(&scenario[0].row.case).to_string();
            // A narrow screen may break it after a key's parts, and not inside a word.
            let breakable = name.replace('=', "=<wbr>").replace('_', "_<wbr>").replace('/', "/<wbr>");
            write!(
                out,
                "</tr>\n<tr><th><a href=\"#e{}\" title=\"{name}\">{breakable}</a></th>",
                section_of(report, &scenario[0])
            )?;
            families.iter().try_for_each(|&family| cell(out, card, scenario, family))?;
        }
        writeln!(out, "</tr></table>")?;
    }
    writeln!(out, "</div>")
}

pub fn opening(out: &mut String, report: &Report<'_>, card: &Scorecard) -> fmt::Result {
    let key = [
        (Verdict::Better, "better"),
        (Verdict::Worse, "worse"),
        (Verdict::Same, "the same"),
        (Verdict::Unsettled, "not settled"),
    ];
    let key = key.map(|(verdict, words)| format!("<i class=\"{}\">{}</i> {words}", sign(verdict).0, sign(verdict).1));
    writeln!(
        out,
        "<p class=\"key\">{}<br>{}. A cell has a sign for each of {}, in that order; if its metrics disagree, worse comes first.</p>",
        Text(&card.tallies().join(" ")),
        key.join(", "),
        Text(&card.versioned_baselines(report).join(", "))
    )?;
    grid(out, report, card)?;
    let findings = card.findings(report, FINDINGS);
    if findings.is_empty() {
        return writeln!(out, "<p>No comparison shows {} to be worse.</p>", Text(&card.evaluation.candidate));
    }
    writeln!(out, "<h2 class=\"tight\">Where it is worst</h2><ol class=\"findings\">")?;
    for score in findings {
        writeln!(
            out,
            "<li>{} <a href=\"#c{}\">Plots</a> · <a href=\"#e{}\">figures</a> · <details><summary>command</summary><pre>{}</pre></details></li>",
            Text(&score.sentence(report, &card.evaluation.candidate)),
            score.cases[0],
            section_of(report, score),
            Text(score.command(report))
        )?;
    }
    writeln!(out, "</ol>")
}

pub fn experiments(out: &mut String, report: &Report<'_>, card: &Scorecard, gallery: &Gallery) -> fmt::Result {
    list(out, "quiet", &[card.what_ran(report), vec![card.method()]].concat())?;
    let cases = &report.results.manifest.cases;
    for scores in card.scores.chunk_by(|a, b| cases[a.cases[0]].experiment == cases[b.cases[0]].experiment) {
        let case = &cases[scores[0].cases[0]];
        writeln!(out, "<h2 id=\"e{}\">{}</h2>", section_of(report, &scores[0]), Text(&case.experiment))?;
        case.question.iter().try_for_each(|question| writeln!(out, "<p class=\"question\">{}</p>", Text(question)))?;
        let mut grid = Grid::new(
            &["verdict", "case", "metric", "baseline"],
            &[&card.evaluation.candidate, "baseline", "difference", "least"],
        );
        grid.rows = scores.iter().map(Score::cells).collect();
        table(out, &grid)?;
        plots(out, gallery.of_experiment(&case.experiment))?;
        let commands = crate::stats::distinct(scores.iter().map(|score| score.command(report)));
        writeln!(
            out,
            "<details><summary>Commands that run each alone</summary><pre>{}</pre></details>",
            Text(&commands.join("\n"))
        )?;
        for index in crate::stats::distinct(scores.iter().flat_map(|score| score.cases)) {
            folded_case(out, report, gallery, index, true)?;
        }
    }
    Ok(())
}
