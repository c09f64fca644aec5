//! Numbers as people read them.

use std::fmt;

use crate::analysis::stats::Spread;

/// What a table shows in place of a value that is missing.
pub const NOTHING: &str = "-";

/// A value as reports show it: about four significant digits, and fewer if they give it exactly.
pub fn number(value: Option<f64>) -> String {
    let Some(value) = value else { return NOTHING.to_owned() };
    let most = decimals_for(value, 4);
    let is_exact = |decimals: &usize| (rounded(value, *decimals) - value).abs() <= 1e-12 * value.abs();
    fixed(value, (0..most).find(is_exact).unwrap_or(most))
}

/// The decimals that show this many significant `digits` of a value, but no more than three.
fn decimals_for(value: f64, digits: u8) -> usize {
    (f64::from(digits - 1) - value.abs().log10().floor()).clamp(0.0, 3.0) as usize
}

fn rounded(value: f64, decimals: usize) -> f64 {
    let scale = 10f64.powi(decimals as i32);
    (value * scale).round() / scale
}

fn fixed(value: f64, decimals: usize) -> String {
    // Adding zero turns -0 into 0.
    format!("{:.decimals$}", rounded(value, decimals) + 0.0)
}

/// A mean as reports show it, with the half-width of its 95% interval.
pub struct Estimate {
    pub mean: String,
    /// `None` for a single trial.
    pub margin: Option<String>,
}

impl Estimate {
    /// The margin gets two significant digits, and the mean no digits beyond those.
    pub fn new(mean: f64, margin: Option<f64>) -> Self {
        match margin {
            Some(margin) if margin > 0.0 => {
                let decimals = decimals_for(margin, 2).min(decimals_for(mean, 4));
                Self { mean: fixed(mean, decimals), margin: Some(format!("± {}", fixed(margin, decimals))) }
            }
            Some(_) => Self { mean: number(Some(mean)), margin: Some("± 0".to_owned()) },
            None => Self { mean: number(Some(mean)), margin: None },
        }
    }

    pub fn of(spread: &Spread) -> Self {
        Self::new(spread.mean, spread.margin95())
    }
}

impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.margin {
            Some(margin) => write!(f, "{} {margin}", self.mean),
            None => f.write_str(&self.mean),
        }
    }
}

/// A count with its noun, as in "1 trial" and "2 trials".
pub fn counted(count: usize, noun: &str) -> String {
    if count == 1 { format!("1 {noun}") } else { format!("{count} {noun}s") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_has_no_digits_that_say_nothing() {
        let shown = [3.4, 12.0, -0.0, 88.984, 0.25, 111.003, 12_345.6].map(|value| number(Some(value)));
        assert_eq!(shown, ["3.4", "12", "0", "88.98", "0.25", "111.0", "12346"]);
        let estimate = |mean, margin| Estimate::new(mean, margin).to_string();
        assert_eq!(estimate(88.984, Some(21.3)), "89 ± 21");
        assert_eq!(estimate(10.0 / 3.0, Some(2.08)), "3.3 ± 2.1");
        assert_eq!(estimate(0.2834, Some(0.0112)), "0.283 ± 0.011");
        assert_eq!(estimate(7.0, Some(0.0)), "7 ± 0");
    }
}
