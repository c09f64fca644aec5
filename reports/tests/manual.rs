//! The manual's tables of columns list exactly the columns that the code declares.

use std::collections::BTreeSet;

use reports::store::Row;
use reports::store::rows::{
    C4Sample, ControllerSample, DistributionSample, FlowRow, FlowSample, FrameSample, FreezeSample, GroupRow, LinkRow,
    LinkSample, MediaRow, PathSample, PeriodRow, ProbeSample, ScoreRow, SegmentSample, ShareRow, StateSample,
    StreamingRow, SummaryRow, TransferSample, TrialRow, VerdictRow,
};

const RESULTS: &str = include_str!("../../docs/results.md");
const EVALUATE: &str = include_str!("../../docs/evaluate.md");

/// The rows of the first table in `page` that starts at or after `marker`, without its header.
fn table_rows<'a>(page: &'a str, marker: &str) -> Vec<&'a str> {
    let start = page.find(marker).unwrap_or_else(|| panic!("the manual lacks {marker:?}"));
    let from_table = page[start..].lines().skip_while(|line| !line.starts_with('|'));
    from_table.take_while(|line| line.starts_with('|')).skip(2).collect()
}

/// The words of `text` that are between backticks.
fn code_words(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2)
}

/// The columns that a table of the manual names in the first cell of its rows.
fn documented<'a>(page: &'a str, marker: &str) -> BTreeSet<&'a str> {
    let mut columns = BTreeSet::new();
    for row in table_rows(page, marker) {
        let first_cell = row.split('|').nth(1).unwrap();
        columns.extend(code_words(first_cell));
    }
    columns
}

fn declared<R: Row>() -> BTreeSet<&'static str> {
    R::COLUMNS.iter().copied().collect()
}

#[test]
fn each_table_of_results_has_the_columns_that_the_manual_lists() {
    assert_eq!(documented(RESULTS, "## flows.csv"), declared::<FlowRow>());
    assert_eq!(documented(RESULTS, "## links.csv"), declared::<LinkRow>());
    assert_eq!(documented(RESULTS, "## media.csv"), declared::<MediaRow>());
    assert_eq!(documented(RESULTS, "## groups.csv"), declared::<GroupRow>());
    assert_eq!(documented(RESULTS, "## periods.csv"), declared::<PeriodRow>());
    assert_eq!(documented(RESULTS, "## shares.csv"), declared::<ShareRow>());
    assert_eq!(documented(RESULTS, "## streaming.csv"), declared::<StreamingRow>());
    assert_eq!(documented(RESULTS, "## trials.csv"), declared::<TrialRow>());
    assert_eq!(documented(RESULTS, "## summary.csv"), &declared::<SummaryRow>() | &declared::<VerdictRow>());
    assert_eq!(documented(EVALUATE, "| Column of `scorecard.csv`"), declared::<ScoreRow>());
}

/// The manual has one row of prose for each file of samples, so this only checks that no column is left out.
fn assert_samples_are_described<R: Row>(described_elsewhere: &[&str]) {
    let rows = table_rows(RESULTS, "## Samples");
    let start = format!("| `{}` |", R::FILE);
    let row = rows.iter().find(|row| row.starts_with(&start)).unwrap_or_else(|| panic!("no row for {}", R::FILE));
    let mut words: Vec<&str> = code_words(row).collect();
    words.push("time_s");
    words.extend(described_elsewhere);
    for column in R::COLUMNS {
        assert!(words.contains(column), "the manual's row for {} lacks `{column}`", R::FILE);
    }
}

#[test]
fn the_manual_describes_every_column_of_the_samples() {
    assert_samples_are_described::<FlowSample>(&["flow"]);
    assert_samples_are_described::<LinkSample>(&["link", "direction"]);
    assert_samples_are_described::<PathSample>(&["flow"]);
    assert_samples_are_described::<C4Sample>(&["flow", "nominal_rate_mbps", "nominal_max_rtt_ms"]);
    assert_samples_are_described::<ControllerSample>(&["flow"]);
    assert_samples_are_described::<StateSample>(&["flow"]);
    assert_samples_are_described::<FrameSample>(&["flow", "track"]);
    assert_samples_are_described::<TransferSample>(&["flow"]);
    assert_samples_are_described::<DistributionSample>(&[]);
    assert_samples_are_described::<ProbeSample>(&["flow"]);
    assert_samples_are_described::<SegmentSample>(&["flow"]);
    assert_samples_are_described::<FreezeSample>(&["flow"]);
}
