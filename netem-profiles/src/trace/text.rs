//! Lines, cells and numbers, as spreadsheets and scripts write them.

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
    let is_word = |word: &str| word.len() > 2 && word.chars().all(char::is_alphabetic) && !is_missing(word);
    !starts_with_number(row)
        || (words.next().is_some_and(|first| first.ends_with(char::is_alphabetic)) && words.any(is_word))
}

/// What parts the cells of `row`. A space stands for any run of white space.
pub(super) fn delimiter(row: &str) -> char {
    let bare: String = row.split('"').step_by(2).collect::<Vec<_>>().join("x");
    // Commas inside each of several words are decimal marks.
    let spaced = starts_with_number(row)
        && bare
            .split(',')
            .any(|cell| cell.trim().contains(' ') && starts_with_number(cell) && !cell.contains(char::is_alphabetic));
    [';', '\t', '|']
        .into_iter()
        .find(|&mark| bare.trim_end_matches('\t').contains(mark))
        .unwrap_or(if bare.contains(',') && !spaced { ',' } else { ' ' })
}

pub(super) fn split<'a>(row: &'a str, delimiter: char, cells: &mut Vec<&'a str>) {
    cells.clear();
    let mut quoted = false;
    let parts = row.split(|c: char| {
        quoted ^= c == '"';
        !quoted && if delimiter == ' ' { c.is_whitespace() } else { c == delimiter }
    });
    let parts = parts.filter(|cell| delimiter != ' ' || !cell.is_empty());
    cells.extend(parts.map(|cell| cell.trim_matches(|c: char| c.is_whitespace() || c == '"' || c == '\'')));
}

fn other_mark(mark: char) -> char {
    if mark == '.' { ',' } else { '.' }
}

/// What a cell says of its file's decimal mark.
pub(super) enum Mark {
    Is(char),
    /// As in 1,500.
    Either(char),
}

pub(super) fn mark_in(cell: &str) -> Option<Mark> {
    let (before, after) = cell.rsplit_once(['.', ','])?;
    let mark = cell[before.len()..].chars().next()?;
    let digits = |part: &str| part.chars().all(|c| c.is_ascii_digit());
    Some(match before {
        _ if before.contains(mark) => Mark::Is(other_mark(mark)),
        _ if after.len() == 3
            && (1..=3).contains(&before.len())
            && digits(after)
            && digits(before)
            && !before.starts_with('0') =>
        {
            Mark::Either(mark)
        }
        _ => Mark::Is(mark),
    })
}

/// A finite number, whose thousands may be grouped.
pub(super) fn number(cell: &str, decimal: char) -> Option<f64> {
    let plain = || {
        let (whole, fraction) = cell.split_once(decimal).map_or((cell, None), |(whole, rest)| (whole, Some(rest)));
        let groups: Vec<&str> = whole.split([other_mark(decimal), ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
        let grouped = groups[1..].iter().all(|group| group.len() == 3)
            && (1..=3).contains(&groups[0].len())
            && !groups[0].starts_with('0');
        let digits = (groups.len() == 1 || grouped).then(|| groups.concat().replace('\u{2212}', "-"))?;
        fraction.map_or(digits.clone(), |fraction| format!("{digits}.{fraction}")).parse().ok()
    };
    let quick = cell.parse().ok().filter(|_| decimal == '.' || !cell.contains('.'));
    quick
        .or_else(|| with_decimal_comma(cell).filter(|_| decimal == ','))
        .or_else(plain)
        .filter(|number: &f64| number.is_finite())
}

/// Without allocating, for a short cell that has no other mark.
fn with_decimal_comma(cell: &str) -> Option<f64> {
    let mut buffer = [0; 32];
    let bytes = buffer.get_mut(..cell.len())?;
    bytes.copy_from_slice(cell.as_bytes());
    *bytes.get_mut(cell.find(',')?)? = b'.';
    str::from_utf8(bytes).ok()?.parse().ok()
}
