//! A file with a cumulative distribution of sizes, as data-centre papers publish them.
//!
//! Each line has a size and the share of all sizes that are no larger. ns-2's files have a count between the two.

use std::sync::Arc;

use netem_profiles::reader::{FromNode, Node, Place, Result, Value};
use netem_profiles::units::Bytes;

/// The keys of a `size` that names a file.
pub const KEYS: &[&str] = &["file", "unit", "distribution"];

/// One line of numbers.
struct Line {
    place: Place,
    bytes: f64,
    share: f64,
}

/// The distribution in `text`, as the list that the key `cdf` takes. A size without a unit counts so many of `unit`.
pub fn parse(source: &str, text: &str, unit: Option<Bytes>) -> Result<Node> {
    let whole = Place::whole(source);
    let mut lines = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let place = Place { source: Arc::clone(&whole.source), line: Some(number) };
        let cells = cells(line);
        // Above the numbers there may be a title, a header, or the mean alone.
        let starts_with_a_number = cells.first().is_some_and(|cell| cell.starts_with(|c: char| c.is_ascii_digit()));
        let is_heading = !starts_with_a_number || line.trim().parse::<f64>().is_ok();
        if cells.is_empty() || (lines.is_empty() && is_heading) {
            continue;
        }
        lines.push(parse_line(&cells, place, unit)?);
    }
    let Some(last) = lines.last() else {
        return Err(whole.error("this file has no line with a size and its cumulative share, such as \"10000 0.15\""));
    };
    let all = if last.share > 1.0 { 100.0 } else { 1.0 };
    let points = lines.iter().map(|line| line.to_point(all)).collect();
    Ok(Node { value: Value::List(points), place: whole })
}

/// The cells of a line, without its comment. Between semicolons or tabs, a comma is a decimal point.
fn cells(line: &str) -> Vec<String> {
    let content = line.split('#').next().unwrap_or_default().replace('"', "");
    let content = if content.contains([';', '\t']) { content.replace(',', ".") } else { content };
    content
        .split(|c: char| c.is_whitespace() || ",;|".contains(c))
        .filter(|cell| !cell.is_empty())
        .map(str::to_owned)
        .collect()
}

fn parse_line(cells: &[String], place: Place, unit: Option<Bytes>) -> Result<Line> {
    let (size, share) = match cells {
        [size, share] => (size, share),
        [size, count, share] if count == "1" && unit.is_some() => (size, share),
        [_, count, _] if count == "1" => {
            return Err(place.error(
                "three columns are ns-2's form, whose sizes count packets; give a packet's size beside the file, as in unit = \"1460B\"",
            ));
        }
        _ => return Err(place.error("expected a size and its cumulative share, such as \"10000 0.15\"")),
    };
    let may_have_thousands =
        size.split_once('.').is_some_and(|(_, rest)| rest.len() == 3 && rest.parse::<u32>().is_ok());
    if may_have_thousands && unit.is_none() {
        return Err(
            place.error(format!("\"{size}\" could mean two sizes; write whole bytes, without a mark for thousands"))
        );
    }
    let bytes = match size.parse::<f64>() {
        Ok(count) if count.is_finite() && count >= 0.0 => count * unit.map_or(1.0, |unit| unit.0 as f64),
        _ => Bytes::from_node(&Node { value: Value::Text(size.clone()), place: place.clone() })?.0 as f64,
    };
    let share = share.trim_end_matches('%').parse().map_err(|_| place.error(format!("\"{share}\" is not a share")))?;
    Ok(Line { place, bytes, share })
}

impl Line {
    /// The line as a point of `cdf`, in a file whose shares end at `all`.
    fn to_point(&self, all: f64) -> Node {
        let node = |value| Node { value, place: self.place.clone() };
        let size = node(Value::Text(format!("{}B", self.bytes.round())));
        node(Value::List(vec![size, node(Value::Float(self.share / all))]))
    }
}
