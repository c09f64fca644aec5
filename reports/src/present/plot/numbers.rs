//! The numbers that a figure shows, as CSV.

use anyhow::Result;

use super::figure::{Figure, Mark, Panel, Shape};
use crate::store::table::{Cell, CsvWriter};

pub const COLUMNS: [&str; 12] =
    ["panel", "heading", "x_title", "y_title", "series", "shape", "x", "y", "x_end", "y_end", "x_name", "y_name"];

/// A point, or two opposite corners of an area.
struct Place {
    x: f64,
    y: f64,
    x_end: Option<f64>,
    y_end: Option<f64>,
}

/// The word for a mark's shape, and its places.
fn places(mark: &Mark) -> (&'static str, Vec<Place>) {
    let points = || mark.points().into_iter().map(|(x, y)| Place { x, y, x_end: None, y_end: None }).collect();
    match &mark.shape {
        Shape::Line(..) => ("line", points()),
        Shape::Bar([(x, y), (x_end, y_end)]) => {
            ("bar", vec![Place { x: *x, y: *y, x_end: Some(*x_end), y_end: Some(*y_end) }])
        }
        Shape::Dots(_) => ("dot", points()),
        Shape::Rings(_) => ("ring", points()),
        Shape::Text(..) => ("text", points()),
        Shape::Boxes(boxes) => {
            let place =
                |&[(x, y), (x_end, y_end)]: &[(f64, f64); 2]| Place { x, y, x_end: Some(x_end), y_end: Some(y_end) };
            ("box", boxes.iter().map(place).collect())
        }
        Shape::Band(spans) => (
            "band",
            spans.iter().map(|span| Place { x: span.x, y: span.low, x_end: None, y_end: Some(span.high) }).collect(),
        ),
        Shape::Veil(end) => ("box", vec![Place { x: 0.0, y: f64::NEG_INFINITY, x_end: Some(*end), y_end: None }]),
    }
}

/// A mark's text, or else its name or label, or else the label of another mark of its colour.
fn series<'a>(figure: &'a Figure, mark: &'a Mark) -> &'a str {
    if let Shape::Text(_, text) = &mark.shape {
        return text;
    }
    let marks = figure.panels.iter().flat_map(|panel| &panel.marks);
    let of_its_colour = || marks.filter(|other| other.colour == mark.colour).find_map(|other| other.label.as_deref());
    mark.name.as_deref().or(mark.label.as_deref()).or_else(of_its_colour).unwrap_or_default()
}

/// An area that reaches the panel's edge has no number on that side.
fn number(value: Option<f64>) -> Cell<'static> {
    value.filter(|value| value.is_finite()).map_or(Cell::Empty, Cell::Real)
}

fn cells<'a>(panel: &'a Panel, mark: &Mark, place: &Place) -> [Cell<'a>; 6] {
    let name = |name: Option<&'a str>| name.map_or(Cell::Empty, Cell::Text);
    let middle = |start: f64, end: Option<f64>| f64::midpoint(start, end.unwrap_or(start));
    [
        number(Some(place.x)),
        number(Some(place.y)),
        number(place.x_end),
        number(place.y_end),
        name(panel.x.name_at(mark.column.unwrap_or(middle(place.x, place.x_end)))),
        name(panel.y.name_at(middle(place.y, place.y_end))),
    ]
}

pub fn csv(figure: &Figure) -> Result<Vec<u8>> {
    let mut table = CsvWriter::with_header(Vec::new(), &COLUMNS)?;
    for (index, panel) in (1..).zip(&figure.panels) {
        for mark in &panel.marks {
            let (shape, places) = places(mark);
            let heading = panel.heading.as_deref().unwrap_or_default();
            let labels = [heading, &panel.x.title, &panel.y.title, series(figure, mark), shape].map(Cell::Text);
            for place in places.iter().filter(|place| !place.x.is_nan()) {
                table.write_cells([Cell::Integer(index)].into_iter().chain(labels).chain(cells(panel, mark, place)))?;
            }
        }
    }
    table.finish()
}
