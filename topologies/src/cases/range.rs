//! A range of values in a `[search]` table.

use netem_profiles::reader::{Node, Result, Table, Value, choose};
use netem_profiles::units;

/// The numbers between two ends, in one unit.
#[derive(Clone, Debug)]
pub(super) struct Range {
    low: f64,
    high: f64,
    pub unit: String,
    pub logarithmic: bool,
    /// Whether only whole numbers will do.
    whole: bool,
}

/// `text` as a number of `unit`.
fn in_unit(text: &str, unit: &str) -> Option<f64> {
    let (number, own) = units::split(text).ok()?;
    let one = format!("1{unit}");
    let ratio = |size: fn(&str) -> Option<f64>| Some(size(text)? / size(&one)?);
    if own == unit || (number == 0.0 && own.is_empty()) {
        return Some(number);
    }
    let converted = ratio(|text| Some(units::parse_rate(text).ok()?.0 as f64))
        .or_else(|| ratio(|text| Some(units::parse_duration(text).ok()?.as_secs_f64())))
        .or_else(|| ratio(|text| Some(units::parse_bytes(text).ok()?.0 as f64)));
    // Letter case is ignored only as a last resort, since a capital may mean bytes.
    if converted.is_none() && own.eq_ignore_ascii_case(unit) {
        return Some(number);
    }
    converted
}

impl Range {
    /// Whether a table is a range. A `from` or `to` that holds a list is a searched key instead.
    pub fn is_written_in(table: &Node) -> bool {
        ["from", "to"].iter().any(|key| table.get(key).is_some_and(|end| !matches!(end.value, Value::List(_))))
    }

    pub fn read(node: &Node) -> Result<Self> {
        let table = Table::open(node, "a range", &["from", "to", "scale"])?;
        let end = |key| table.raw(key).ok_or_else(|| node.error(format!("a range needs the key \"{key}\"")));
        let from = end("from")?;
        let to = end("to")?;
        let unit = units::split(&to.label()).map_err(|cause| to.error(format!("to: {cause}")))?.1.to_owned();
        let (Some(low), Some(high)) = (in_unit(&from.label(), &unit), in_unit(&to.label(), &unit)) else {
            return Err(from.error(format!(
                "from: \"{}\" is not a quantity of the kind of \"{}\"",
                from.label(),
                to.label()
            )));
        };
        if low >= high {
            return Err(to.error("to: must be above \"from\""));
        }
        let logarithmic =
            table.raw("scale").map(|node| choose(node, &[("log", true), ("linear", false)])).transpose()?;
        if logarithmic == Some(true) && low == 0.0 {
            return Err(table.error("scale", "a logarithmic range cannot start at zero"));
        }
        let counted = ["p", "pkt", "pkts", "packet", "packets", "B"].contains(&unit.as_str());
        let whole = counted || [from, to].iter().all(|end| matches!(end.value, Value::Integer(_)));
        Ok(Self { low, high, unit, logarithmic: logarithmic.unwrap_or(low > 0.0 && high >= 10.0 * low), whole })
    }

    /// `value` as a number of the range's unit, if it lies in the range.
    pub fn number(&self, value: &str) -> Option<f64> {
        in_unit(value, &self.unit).filter(|number| (self.low..=self.high).contains(number))
    }

    /// `number` as text with so many significant `digits`, if that leaves it in the range.
    pub fn rounded(&self, number: f64, digits: usize) -> Option<String> {
        let number = if self.whole { number.round() } else { number };
        let number: f64 = format!("{number:.*e}", digits - 1).parse().ok()?;
        (self.low..=self.high).contains(&number).then(|| format!("{number}{}", self.unit))
    }

    /// The numbers at the shares 0 and 1. Each whole number gets as much of the range as the next.
    fn ends(&self) -> (f64, f64) {
        let margin = if self.whole { 0.49 } else { 0.0 };
        (self.low - margin, self.high + margin)
    }

    /// How far along the range `number` lies, from 0 to just under 1.
    pub fn share_of(&self, number: f64) -> f64 {
        let (from, to) = self.ends();
        let share = if self.logarithmic { (number / from).log(to / from) } else { (number - from) / (to - from) };
        share.clamp(0.0, 1.0_f64.next_down())
    }

    /// The value at a `share` of the way along, from 0 to 1.
    pub fn at(&self, share: f64) -> String {
        let Self { low, high, .. } = *self;
        let (from, to) = self.ends();
        let number = if self.logarithmic { from * (to / from).powf(share) } else { from + (to - from) * share };
        // Enough digits to tell apart a thousand values.
        let digits = 3 + (high / (high - low)).log10().ceil() as usize;
        let text = self.rounded(number.clamp(low, high), digits.min(15));
        text.unwrap_or_else(|| format!("{}{}", if share < 0.5 { low } else { high }, self.unit))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_unit_s_case_counts_where_it_tells_bytes_from_bits() {
        assert_eq!((super::in_unit("1MB/s", "Mb/s"), super::in_unit("2BDP", "bdp")), (Some(8.0), Some(2.0)));
    }
}
