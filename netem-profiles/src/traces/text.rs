//! Lines and cells, as spreadsheets and scripts write them.

use std::borrow::Cow;

use super::limits::MOST_PREAMBLE;
use super::stamp::{Date, Stamp};

/// `text`, with a space for each line break inside a quoted cell above the data. Lines keep their numbers.
pub(super) fn with_header_on_one_line(text: &str) -> Cow<'_, str> {
    let mut start = 0;
    for line in text.split_inclusive('\n').take(MOST_PREAMBLE + 1) {
        if let Some(length) = broken_record(&text[start..]) {
            let record = &text[start..start + length];
            let breaks = "\n".repeat(record.matches('\n').count());
            let rest = &text[start + length..];
            return Cow::Owned([&text[..start], &record.replace('\n', " "), &breaks, rest].concat());
        }
        if !is_title(line) && !line.contains(char::is_alphabetic) {
            break;
        }
        start += line.len();
    }
    Cow::Borrowed(text)
}

/// The length of the header that `text` starts with, if a quoted cell carries it over several lines.
fn broken_record(text: &str) -> Option<usize> {
    let first = text.lines().next()?;
    let (before, _) = first.rsplit_once('"')?;
    let opens_a_cell = before.is_empty() || before.ends_with([',', ';', '\t', '|', ' ']);
    if !opens_a_cell || first.matches('"').count() % 2 == 0 || starts_with_number(first) || first.starts_with('#') {
        return None;
    }
    let mut quotes = 0;
    let mut length = 0;
    for line in text.split_inclusive('\n').take(MOST_PREAMBLE) {
        quotes += line.matches('"').count();
        length += line.len();
        if quotes % 2 == 0 {
            return Some(length - usize::from(line.ends_with('\n')));
        }
    }
    None
}

/// The lines with anything in them, by their numbers and without their comments.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    (1..).zip(text.lines().map(without_comment)).filter(|(_, row)| !row.chars().all(is_filler))
}

fn without_comment(line: &str) -> &str {
    let start = line.match_indices('#').find(|&(at, _)| !is_missing(&line[at..]));
    start.map_or(line, |(at, _)| &line[..at])
}

/// Whether `row` starts with what a script or a spreadsheet writes for a number that it lacks, such as NaN or #DIV/0!.
fn is_missing(row: &str) -> bool {
    let word = row.split(is_filler).next().unwrap_or(row);
    let is_error =
        word.starts_with('#') && word.len() > 3 && word.ends_with(['!', '?']) && !word.contains(char::is_lowercase);
    is_error
        || ["nan", "inf", "na", "n/a", "null", "#n/a", "#n/d", "#nv"]
            .iter()
            .any(|known| word.eq_ignore_ascii_case(known))
}

/// Whether a cell is the label that a spreadsheet's row of totals or averages has.
pub(super) fn names_a_summary(cell: &str) -> bool {
    const WORDS: [&str; 12] = [
        "total",
        "totals",
        "grand total",
        "subtotal",
        "sum",
        "average",
        "avg",
        "mean",
        "median",
        "summe",
        "gesamt",
        "somme",
    ];
    WORDS.iter().any(|word| cell.trim_end_matches(':').eq_ignore_ascii_case(word))
}

/// A warning for the lines above line `first`, which are no comments and have been taken for a title.
pub(super) fn title_warning(name: &str, text: &str, first: usize) -> Option<String> {
    let (line, row) = lines(text).next().filter(|&(line, _)| line < first)?;
    let row: String = row.trim().chars().take(40).collect();
    Some(format!("{name} is read from line {first} on; line {line}, {row:?}, is taken for a title"))
}

pub(super) fn is_filler(c: char) -> bool {
    c.is_whitespace() || ",;|\"'".contains(c)
}

/// Whether a row is one of data, and no title or header.
pub(super) fn starts_with_number(row: &str) -> bool {
    let row = row.trim_start_matches(is_filler).trim_start_matches(['+', '-', '\u{2212}', '.']);
    row.starts_with(char::is_numeric) || is_missing(row)
}

/// Whether a row comes before the data. A title may start as "12Mbps trace" does.
pub(super) fn is_title(row: &str) -> bool {
    let mut words = row.split_whitespace();
    let is_number_with_unit = |word: &str| word.ends_with(char::is_alphabetic) && !word.contains([',', ';', ':', '|']);
    let is_word = |word: &str| word.len() > 2 && word.chars().all(char::is_alphabetic) && !is_missing(word);
    !starts_with_number(row) || (words.next().is_some_and(is_number_with_unit) && words.any(is_word))
}

/// What parts the cells of `row`. A space stands for any run of white space.
pub(super) fn delimiter(row: &str) -> char {
    let bare: String = row.split('"').step_by(2).collect::<Vec<_>>().join("x");
    // Commas inside each of several words are decimal marks.
    let spaced = starts_with_number(row)
        && bare.split(',').any(|cell| {
            cell.trim().contains(' ')
                && starts_with_number(cell)
                && !cell.contains(char::is_alphabetic)
                && Stamp::parse(cell.trim()).is_none()
        });
    for mark in [';', '\t', '|'] {
        if bare.trim_end_matches('\t').contains(mark) {
            return mark;
        }
    }
    if bare.contains(',') && !spaced { ',' } else { ' ' }
}

/// Replaces `cells` with the cells of `row`, without their quotes and the space around them.
pub(super) fn split<'a>(row: &'a str, delimiter: char, cells: &mut Vec<&'a str>) {
    cells.clear();
    let mut quoted = false;
    let parts = row.split(|c: char| {
        if c == '"' {
            quoted = !quoted;
        }
        let is_delimiter = if delimiter == ' ' { c.is_whitespace() } else { c == delimiter };
        is_delimiter && !quoted
    });
    let parts = parts.filter(|cell| delimiter != ' ' || !cell.is_empty());
    cells.extend(parts.map(|cell| cell.trim_matches(|c: char| c.is_whitespace() || c == '"' || c == '\'')));
    if delimiter == ' ' {
        join_date_and_time(row, cells);
    }
}

/// Makes one cell of a date and the time of day after it. `cells` are parts of `row`.
fn join_date_and_time<'a>(row: &'a str, cells: &mut Vec<&'a str>) {
    let Some(index) = cells.windows(2).position(|pair| pair[1].contains(':') && Date::is_whole_cell(pair[0])) else {
        return;
    };
    let offset = |cell: &str| cell.as_ptr().addr() - row.as_ptr().addr();
    let has_half_day = cells.get(index + 2).is_some_and(|cell| ["AM", "PM"].contains(cell));
    let last = if has_half_day { index + 2 } else { index + 1 };
    cells[index] = &row[offset(cells[index])..offset(cells[last]) + cells[last].len()];
    cells.drain(index + 1..=last);
}
