//! Numbers with a decimal point or a decimal comma, whose thousands may be grouped.

/// What a cell says of its file's decimal mark.
pub(super) enum Mark {
    /// The decimal mark is this one.
    Is(char),
    /// This mark could be the decimal mark or a thousands separator, as in 1,500.
    Either(char),
}

fn other_mark(mark: char) -> char {
    if mark == '.' { ',' } else { '.' }
}

pub(super) fn mark_in(cell: &str) -> Option<Mark> {
    let (before, after) = cell.rsplit_once(['.', ','])?;
    let mark = cell[before.len()..].chars().next()?;
    let digits = |part: &str| part.chars().all(|c| c.is_ascii_digit());
    if before.contains(mark) {
        // A mark that comes twice groups thousands.
        return Some(Mark::Is(other_mark(mark)));
    }
    let could_group = is_leading_group(before) && digits(before) && after.len() == 3 && digits(after);
    Some(if could_group { Mark::Either(mark) } else { Mark::Is(mark) })
}

/// Whether `group` could come before the first thousands separator.
fn is_leading_group(group: &str) -> bool {
    (1..=3).contains(&group.len()) && !group.starts_with('0')
}

/// Reads a finite number with the `decimal` mark. Its thousands may be grouped.
pub(super) fn parse(cell: &str, decimal: char) -> Option<f64> {
    let number = parse_ungrouped(cell, decimal).or_else(|| parse_grouped(cell, decimal))?;
    number.is_finite().then_some(number)
}

/// Reads the usual kinds of number without allocating.
fn parse_ungrouped(cell: &str, decimal: char) -> Option<f64> {
    if (decimal == '.' || !cell.contains('.'))
        && let Ok(number) = cell.parse()
    {
        return Some(number);
    }
    if decimal == ',' { with_decimal_comma(cell) } else { None }
}

/// Reads a number that may have thousands separators or a typographic minus sign.
fn parse_grouped(cell: &str, decimal: char) -> Option<f64> {
    let (whole, fraction) = match cell.split_once(decimal) {
        Some((whole, fraction)) => (whole, Some(fraction)),
        None => (cell, None),
    };
    let groups: Vec<&str> = whole.split([other_mark(decimal), ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
    let is_grouped = is_leading_group(groups[0]) && groups[1..].iter().all(|group| group.len() == 3);
    if groups.len() > 1 && !is_grouped {
        return None;
    }
    let digits = groups.concat().replace('\u{2212}', "-");
    match fraction {
        Some(fraction) => format!("{digits}.{fraction}").parse().ok(),
        None => digits.parse().ok(),
    }
}

/// Reads a number with a decimal comma without allocating, from a short cell that has no other mark.
fn with_decimal_comma(cell: &str) -> Option<f64> {
    let mut buffer = [0; 32];
    let bytes = buffer.get_mut(..cell.len())?;
    bytes.copy_from_slice(cell.as_bytes());
    *bytes.get_mut(cell.find(',')?)? = b'.';
    str::from_utf8(bytes).ok()?.parse().ok()
}

/// Splits a cell such as `4.5 Mbit/s` after its last digit. The unit is empty if the cell is no number with a unit.
pub(super) fn split_unit(cell: &str) -> (&str, &str) {
    let Some(last_digit) = cell.rfind(|c: char| c.is_ascii_digit()) else { return (cell, "") };
    let (digits, unit) = cell.split_at(last_digit + 1);
    let unit = unit.trim_start();
    if unit.starts_with(|c: char| c.is_alphabetic() || c == '%') { (digits, unit) } else { (cell, "") }
}
