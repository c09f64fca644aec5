//! Numbers as people read them.

/// What a table shows in place of a value that is missing.
pub const NOTHING: &str = "-";

/// A value as reports show it: about four significant digits, and none after the point for a whole number.
pub fn number(value: Option<f64>) -> String {
    let Some(value) = value else { return NOTHING.to_owned() };
    if value.fract() == 0.0 {
        // Adding zero turns -0 into 0.
        return format!("{}", value + 0.0);
    }
    let decimals = (3.0 - value.abs().log10().floor()).clamp(0.0, 3.0) as usize;
    format!("{value:.decimals$}")
}

/// A count with its noun, as in "1 trial" and "2 trials".
pub fn counted(count: usize, noun: &str) -> String {
    if count == 1 { format!("1 {noun}") } else { format!("{count} {noun}s") }
}
