//! The axis of a swept key: to scale if its values are quantities, and otherwise a name for each.

use super::axis::{Axis, Scale, Tick};
use crate::store::readable;

/// An axis is logarithmic only if its greatest value is at least this many times its least.
const LEAST_LOGARITHMIC_SPAN: f64 = 8.0;
/// Units that can be converted to each other: each with the kind of quantity, and its size.
const UNITS: [(&str, &str, f64); 16] = [
    ("bit", "rate", 1.0),
    ("kbit", "rate", 1e3),
    ("mbit", "rate", 1e6),
    ("gbit", "rate", 1e9),
    ("us", "time", 1e-6),
    ("µs", "time", 1e-6),
    ("ms", "time", 1e-3),
    ("s", "time", 1.0),
    ("min", "time", 60.0),
    ("b", "size", 1.0),
    ("kb", "size", 1e3),
    ("mb", "size", 1e6),
    ("gb", "size", 1e9),
    ("kib", "size", 1024.0),
    ("mib", "size", 1_048_576.0),
    ("gib", "size", 1_073_741_824.0),
];

pub struct SweptAxis {
    pub axis: Axis,
    /// Where each value stands. Values that are evenly spaced stand one unit apart.
    pub places: Vec<f64>,
}

impl SweptAxis {
    pub fn named(key: &str, values: &[&str]) -> Self {
        let names = values.iter().map(|value| readable(value)).collect();
        Self {
            axis: Axis::new(key, Scale::Names(names)),
            places: (0..values.len()).map(|index| index as f64).collect(),
        }
    }

    /// `None` unless the values are different quantities of one kind.
    pub fn to_scale(key: &str, values: &[&str]) -> Option<Self> {
        let numbers = numbers(values)?;
        let linear = spread_out(&numbers)?;
        let logarithmic = logarithms(&numbers).and_then(|logarithms| spread_out(&logarithms));
        let (places, scale) = match logarithmic {
            Some(places) if least_gap(&places) > least_gap(&linear) && widest_gap(&places) < widest_gap(&linear) => {
                (places, if numbers.contains(&0.0) { " (logarithmic, but for 0)" } else { " (logarithmic)" })
            }
            _ => (linear, ""),
        };
        let mut ticks: Vec<Tick> =
            places.iter().zip(values).map(|(&value, label)| Tick { value, label: (*label).to_owned() }).collect();
        ticks.sort_by(|a, b| a.value.total_cmp(&b.value));
        Some(Self { axis: Axis::new(format!("{key}{scale}"), Scale::Placed(ticks)), places })
    }

    pub fn is_to_scale(&self) -> bool {
        matches!(self.axis.scale, Scale::Placed(_))
    }
}

/// A value's number in the base unit of its kind, and that kind. An unknown unit is a kind of its own.
fn quantity(value: &str) -> Option<(f64, String)> {
    let digits = value.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(value.len());
    let number: f64 = value[..digits].parse().ok()?;
    let unit = value[digits..].trim().to_lowercase().replace("bps", "bit").replace("bit/s", "bit");
    match UNITS.iter().find(|(name, _, _)| *name == unit) {
        Some((_, kind, size)) => Some((number * size, (*kind).to_owned())),
        None if unit.contains(|c: char| c.is_ascii_digit()) => None,
        None => Some((number, unit)),
    }
}

/// The values as numbers, if they are quantities of one kind. Zero is of every kind.
fn numbers(values: &[&str]) -> Option<Vec<f64>> {
    let quantities: Vec<(f64, String)> = values.iter().map(|value| quantity(value)).collect::<Option<_>>()?;
    let mut kinds = quantities.iter().filter(|(number, _)| *number != 0.0).map(|(_, kind)| kind);
    let first = kinds.next()?;
    if kinds.any(|kind| kind != first) {
        return None;
    }
    Some(quantities.iter().map(|(number, _)| *number).collect())
}

/// The logarithms of numbers that span enough for those to help. Zero stands one mean step before the least.
fn logarithms(numbers: &[f64]) -> Option<Vec<f64>> {
    let positive: Vec<f64> = numbers.iter().copied().filter(|&number| number > 0.0).collect();
    let least = positive.iter().copied().reduce(f64::min)?;
    let span = positive.iter().copied().reduce(f64::max)? / least;
    if span < LEAST_LOGARITHMIC_SPAN {
        return None;
    }
    let of_zero = least.ln() - span.ln() / (positive.len() - 1) as f64;
    Some(numbers.iter().map(|&number| if number > 0.0 { number.ln() } else { of_zero }).collect())
}

/// The numbers, moved and stretched to reach from 0 to one less than their count. `None` if any two are equal.
fn spread_out(numbers: &[f64]) -> Option<Vec<f64>> {
    if numbers.len() < 2 || least_gap(numbers) == 0.0 {
        return None;
    }
    let least = numbers.iter().copied().reduce(f64::min)?;
    let step = gaps(numbers).iter().sum::<f64>() / (numbers.len() - 1) as f64;
    Some(numbers.iter().map(|number| (number - least) / step).collect())
}

fn gaps(numbers: &[f64]) -> Vec<f64> {
    let mut sorted = numbers.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted.windows(2).map(|pair| pair[1] - pair[0]).collect()
}

pub fn least_gap(numbers: &[f64]) -> f64 {
    gaps(numbers).into_iter().fold(f64::MAX, f64::min)
}

fn widest_gap(numbers: &[f64]) -> f64 {
    gaps(numbers).into_iter().fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn layout(values: &[&str]) -> Option<(String, Vec<f64>)> {
        let swept = SweptAxis::to_scale("x", values)?;
        Some((swept.axis.title, swept.places.iter().map(|place| (place * 1e6).round() / 1e6).collect()))
    }

    #[test]
    fn quantities_stand_to_scale_and_by_their_ratios_where_those_are_more_even() {
        assert_eq!(layout(&["10ms", "20ms", "0.05s"]).unwrap(), ("x".to_owned(), vec![0.0, 0.5, 2.0]));
        assert_eq!(
            layout(&["10Mbit", "100 Mbps", "1Gbit"]).unwrap(),
            ("x (logarithmic)".to_owned(), vec![0.0, 1.0, 2.0])
        );
        assert_eq!(layout(&["16bdp", "1bdp", "2bdp"]).unwrap(), ("x (logarithmic)".to_owned(), vec![2.0, 0.0, 0.5]));
        assert_eq!(layout(&["1", "3", "5", "7", "9"]).unwrap().0, "x");
        assert_eq!(layout(&["0", "0.01%", "0.1%", "1%"]).unwrap().1, [0.0, 1.0, 2.0, 3.0]);
    }

    #[test]
    fn values_that_cannot_be_compared_have_no_scale() {
        for values in [["1bdp", "100p"], ["fifo", "codel"], ["1s", "1000ms"], ["20Mbit", "unlimited"]] {
            assert_eq!(layout(&values), None, "{values:?}");
        }
    }
}
