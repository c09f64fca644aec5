//! `scorecard.tex`: a scorecard as a table for a paper.

use crate::analysis::score::Score;
use crate::analysis::{Outcome, Report, Scorecard};

const PREAMBLE: &str = "% Needs \\usepackage{amssymb,array,booktabs,longtable}. Each row is one line, so delete those that you do not want.";
/// A column whose text may take several lines.
const WORDS: &str = ">{\\raggedright}p{0.24\\linewidth}";

/// Text that LaTeX prints as it is, in any font encoding.
fn escaped(text: &str) -> String {
    let mut out = String::new();
    for c in text.chars() {
        match c {
            '&' | '%' | '$' | '#' | '{' | '}' => out.extend(['\\', c]),
            // A long name may break after each of its parts.
            '_' => out.push_str("\\_\\allowbreak{}"),
            '\\' => out.push_str("\\textbackslash{}"),
            '~' => out.push_str("\\textasciitilde{}"),
            '^' => out.push_str("\\textasciicircum{}"),
            '<' => out.push_str("\\textless{}"),
            '>' => out.push_str("\\textgreater{}"),
            '|' => out.push_str("\\textbar{}"),
            // At the start of a row, these would be read as part of the end of the row before.
            '[' | '*' => out.extend(['{', c, '}']),
            _ if c.is_control() => out.push(' '),
            _ => out.push(c),
        }
    }
    out
}

fn sign(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Better => "$\\blacktriangle$",
        Outcome::Worse => "$\\triangledown$",
        Outcome::Same => "$=$",
        Outcome::Undecided => "?",
    }
}

/// The row of one comparison. The two means are over the same pairs of trials, which differ from baseline to baseline.
fn row(score: &Score) -> String {
    let metric = match score.measure.label().filter(|owner| owner != "main") {
        Some(owner) => format!("{} ({})", score.measure.words(), owner.trim_start_matches("main.")),
        None => score.measure.words().to_string(),
    };
    let cells = [&score.row.case, &metric, &score.candidate_text(), &score.baseline_text()].map(|cell| escaped(cell));
    format!("{} & {} & {} \\\\", cells.join(" & "), sign(score.outcome), score.row.pairs)
}

/// A table for each baseline.
pub fn of_evaluation(report: &Report<'_>, card: &Scorecard) -> String {
    let candidate = escaped(&card.evaluation.candidate);
    let mut lines = vec![PREAMBLE.to_owned()];
    lines.extend(card.what_ran(report).iter().map(|line| format!("% {}", line.replace(char::is_control, " "))));
    let key = [Outcome::Better, Outcome::Worse, Outcome::Same, Outcome::Undecided]
        .map(|outcome| format!("{}~{}", sign(outcome), outcome.word()))
        .join(", ");
    for (baseline, versioned) in card.evaluation.baselines.iter().zip(card.versioned_baselines(report)) {
        lines.push("\\begingroup\\footnotesize\\setlength{\\tabcolsep}{4pt}".to_owned());
        lines.push(format!("\\begin{{longtable}}{{@{{}}{WORDS}{WORDS}rrcr@{{}}}}"));
        lines.push(format!(
            "\\caption{{Means of {candidate} and {} on the {} engine. For {candidate}: {key}.}} \\\\",
            escaped(&versioned),
            escaped(&report.manifest().engine)
        ));
        let header =
            format!("\\toprule Scenario & Metric & {candidate} & {} & & Trials \\\\ \\midrule", escaped(baseline));
        lines.push(format!("{header} \\endfirsthead"));
        lines.push(format!("{header} \\endhead"));
        lines.push("\\bottomrule \\endfoot".to_owned());
        lines.extend(card.scores.iter().filter(|score| score.row.baseline == *baseline).map(row));
        lines.push("\\end{longtable}\\endgroup".to_owned());
    }
    lines.join("\n") + "\n"
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_name_stays_text() {
        assert_eq!(super::escaped("[1%]\\input{a}\n"), "{[}1\\%]\\textbackslash{}input\\{a\\} ");
    }
}
