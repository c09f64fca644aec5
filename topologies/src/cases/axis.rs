//! One key of a `[search]` table, and the values that it may take.

use netem_profiles::document::{Node, Place, Result, Table, Value, choose};
use netem_profiles::units;

use crate::overrides;

/// A value is known by its text, as `--set` would take it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Axis {
    /// The dotted key.
    pub key: String,
    place: Place,
    values: Values,
}

#[derive(Clone, Debug)]
enum Values {
    List(Vec<String>),
    Range(Range),
}

#[derive(Clone, Debug)]
struct Range {
    ends: [f64; 2],
    unit: String,
    logarithmic: bool,
    whole: bool,
}

/// `text` as a number of `unit`.
fn in_unit(text: &str, unit: &str) -> Option<f64> {
    let (number, own) = units::split(text).ok()?;
    let one = format!("1{unit}");
    let ratio = |size: fn(&str) -> Option<f64>| Some(size(text)? / size(&one)?);
    (own == unit || (number == 0.0 && own.is_empty()))
        .then_some(number)
        .or_else(|| ratio(|text| Some(units::parse_rate(text).ok()?.0 as f64)))
        .or_else(|| ratio(|text| Some(units::parse_duration(text).ok()?.as_secs_f64())))
        .or_else(|| ratio(|text| Some(units::parse_bytes(text).ok()?.0 as f64)))
        // Last, since a capital may mean bytes.
        .or_else(|| own.eq_ignore_ascii_case(unit).then_some(number))
}

impl Range {
    fn read(node: &Node) -> Result<Self> {
        let table = Table::open(node, "a range", &["from", "to", "scale"])?;
        let end = |key| table.raw(key).ok_or_else(|| node.error(format!("a range needs the key \"{key}\"")));
        let (from, to) = (end("from")?, end("to")?);
        let unit = units::split(&to.label()).map_err(|cause| to.error(format!("to: {cause}")))?.1.to_owned();
        let ends = [from, to].map(|end| in_unit(&end.label(), &unit));
        let [Some(low), Some(high)] = ends else {
            return Err(from.error(format!(
                "from: \"{}\" is not a quantity of the kind of \"{}\"",
                from.label(),
                to.label()
            )));
        };
        if low >= high {
            return Err(to.error("to: must be above \"from\""));
        }
        let scale = table.raw("scale").map(|node| choose(node, &[("log", true), ("linear", false)])).transpose()?;
        if scale == Some(true) && low == 0.0 {
            return Err(table.error("scale", "a logarithmic range cannot start at zero"));
        }
        let counted = ["p", "pkt", "pkts", "packet", "packets", "B"].contains(&unit.as_str());
        let whole = counted || [from, to].iter().all(|end| matches!(end.value, Value::Integer(_)));
        Ok(Self { ends: [low, high], unit, logarithmic: scale.unwrap_or(low > 0.0 && high >= 10.0 * low), whole })
    }

    /// With so many significant digits, if that leaves it in the range.
    fn rounded(&self, number: f64, digits: usize) -> Option<String> {
        let number: f64 =
            format!("{:.*e}", digits - 1, if self.whole { number.round() } else { number }).parse().ok()?;
        (self.ends[0]..=self.ends[1]).contains(&number).then(|| format!("{number}{}", self.unit))
    }

    fn at(&self, share: f64) -> String {
        let [low, high] = self.ends;
        // Each whole number gets as much of the range as the next.
        let (from, to) = if self.whole { (low - 0.49, high + 0.49) } else { (low, high) };
        let number = if self.logarithmic { from * (to / from).powf(share) } else { from + (to - from) * share };
        // Enough digits to tell apart a thousand values.
        let digits = 3 + (high / (high - low)).log10().ceil() as usize;
        let text = self.rounded(number.clamp(low, high), digits.min(15));
        text.unwrap_or_else(|| format!("{}{}", if share < 0.5 { low } else { high }, self.unit))
    }
}

impl Axis {
    /// The keys of a `[search]` table. A value from the command line pins a key, as it does in a sweep.
    pub(super) fn read_unpinned(table: &Node, pinned: &[String]) -> Result<Vec<Self>> {
        let mut axes = Self::read_all("", table)?;
        axes.retain(|axis| !pinned.iter().any(|set| overrides::key_of(set) == axis.key));
        Ok(axes)
    }

    /// Every key of the table, quoted or not.
    fn read_all(prefix: &str, node: &Node) -> Result<Vec<Self>> {
        let values = match &node.value {
            Value::List(items) if !items.is_empty() && !prefix.is_empty() => {
                Values::List(items.iter().map(Node::label).collect())
            }
            Value::Table(_)
                if !prefix.is_empty()
                    && ["from", "to"]
                        .iter()
                        .any(|end| node.get(end).is_some_and(|end| !matches!(end.value, Value::List(_)))) =>
            {
                Values::Range(Range::read(node)?)
            }
            Value::Table(entries) if !entries.is_empty() => {
                let join = |key: &str| if prefix.is_empty() { key.to_owned() } else { format!("{prefix}.{key}") };
                let each = entries.iter().map(|(key, child)| Self::read_all(&join(key), child));
                return Ok(each.collect::<Result<Vec<_>>>()?.concat());
            }
            _ => {
                return Err(node.error(
                    "a search gives each key a list, or a range as in \"bottleneck.rate\" = { from = \"1Mbit\", to = \"100Mbit\" }",
                ));
            }
        };
        if ["seed", "repeat"].contains(&prefix) {
            return Err(node.error(format!("a search chooses the {prefix} itself")));
        }
        Ok(vec![Self { key: prefix.to_owned(), place: node.place.clone(), values }])
    }

    /// What `read` makes of a point with each end of each range, and with each item of each list.
    /// A value may go with only some of the other axes' values, so it has three tries.
    pub fn try_each<T, E>(
        axes: &[Self],
        mut read: impl FnMut(Vec<String>) -> std::result::Result<T, E>,
    ) -> std::result::Result<Vec<T>, E> {
        let mut all = Vec::new();
        for (index, axis) in axes.iter().enumerate() {
            let ends =
                if axis.choices().is_empty() { vec![axis.at(0.0), axis.at(1.0)] } else { axis.choices().to_vec() };
            for value in ends {
                let mut with = |share: f64| {
                    let mut point: Vec<String> = axes.iter().map(|other| other.at(share)).collect();
                    point[index] = value.clone();
                    read(point)
                };
                all.push(with(0.5).or_else(|error| with(0.0).or_else(|_| with(1.0)).or(Err(error)))?);
            }
        }
        Ok(all)
    }

    /// A copy of `document` with the values of `point`.
    pub(super) fn apply(axes: &[Self], point: &[String], document: &Node) -> Result<Node> {
        let mut document = document.clone();
        for (axis, value) in axes.iter().zip(point) {
            overrides::set(&mut document, &axis.key, &Node::from_argument(value, &axis.place))?;
        }
        Ok(document)
    }

    /// The items of a list. A range has none.
    pub fn choices(&self) -> &[String] {
        if let Values::List(items) = &self.values { items } else { &[] }
    }

    /// The unit of a range's numbers, and whether it is searched by ratios.
    pub fn scale(&self) -> Option<(&str, bool)> {
        if let Values::Range(range) = &self.values { Some((&range.unit, range.logarithmic)) } else { None }
    }

    /// The value at a `share` of the way along, from 0 to 1.
    pub fn at(&self, share: f64) -> String {
        match &self.values {
            Values::List(items) => items[((share * items.len() as f64) as usize).min(items.len() - 1)].clone(),
            Values::Range(range) => range.at(share),
        }
    }

    /// A value's number in the range's unit, or its place in the list.
    pub fn number(&self, value: &str) -> Option<f64> {
        match &self.values {
            Values::List(items) => items.iter().position(|item| item == value).map(|at| at as f64),
            Values::Range(range) => {
                in_unit(value, &range.unit).filter(|number| (range.ends[0]..=range.ends[1]).contains(number))
            }
        }
    }

    /// What would be plainer than `value`, the plainest first. The file has its `own`.
    pub(super) fn plainer(&self, value: &str, own: Option<String>) -> Vec<String> {
        let own = own.filter(|own| self.number(own).is_some());
        let mut all: Vec<String> = match (&self.values, self.number(value)) {
            (Values::Range(range), Some(number)) => {
                own.into_iter().chain([1, 2].into_iter().filter_map(|digits| range.rounded(number, digits))).collect()
            }
            _ => own.or(self.choices().first().cloned()).into_iter().collect(),
        };
        all.dedup();
        all.into_iter().take_while(|other| self.number(other) != self.number(value)).collect()
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_unit_s_case_counts_where_it_tells_bytes_from_bits() {
        assert_eq!((super::in_unit("1MB/s", "Mb/s"), super::in_unit("2BDP", "bdp")), (Some(8.0), Some(2.0)));
    }
}
