//! What a plot shows, apart from how it is drawn.

use plotters::style::RGBColor;

use super::axis::Axis;
use super::palette::REFERENCE;

/// An x and a y.
pub type Point = (f64, f64);

/// The point that breaks a line.
pub const GAP: Point = (f64::NAN, f64::NAN);

/// The extent of a band at one x.
#[derive(Clone, Copy)]
pub struct Span {
    pub x: f64,
    pub low: f64,
    pub high: f64,
}

pub struct Figure {
    pub title: String,
    /// What ran.
    pub subtitle: String,
    /// From top to bottom.
    pub panels: Vec<Panel>,
}

pub struct Panel {
    pub heading: Option<String>,
    pub x: Axis,
    pub y: Axis,
    /// From back to front.
    pub marks: Vec<Mark>,
}

impl Panel {
    pub fn new(x: Axis, y: Axis) -> Self {
        Self { heading: None, x, y, marks: Vec::new() }
    }
}

pub struct Mark {
    pub shape: Shape,
    pub colour: RGBColor,
    /// Its entry in the legend.
    pub label: Option<String>,
    /// What the plot's numbers call it, if not by its label.
    pub name: Option<String>,
    /// The place on the x axis that it belongs to, if it is drawn beside that place to make room for other marks.
    pub column: Option<f64>,
}

pub enum Shape {
    /// A line through the points, broken at each [`GAP`].
    Line(Vec<Point>, Stroke),
    /// A straight line between two points that are not data themselves, such as the ends of an interval.
    Bar([Point; 2]),
    Dots(Vec<Point>),
    Rings(Vec<Point>),
    /// Rectangles, each as two opposite corners. An infinite coordinate reaches the edge.
    Boxes(Vec<[Point; 2]>),
    /// A pale area.
    Band(Vec<Span>),
    /// A pale cover over all that is left of this x.
    Veil(f64),
    /// Text that is centred on a point.
    Text(Point, String),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stroke {
    Solid,
    Thin,
    Dashed,
}

impl Mark {
    pub fn new(shape: Shape, colour: RGBColor) -> Self {
        Self { shape, colour, label: None, name: None, column: None }
    }

    pub fn line(points: Vec<Point>, colour: RGBColor) -> Self {
        Self::new(Shape::Line(points, Stroke::Solid), colour)
    }

    /// A dashed line to read the data against.
    pub fn reference(points: Vec<Point>, label: &str) -> Self {
        Self::new(Shape::Line(points, Stroke::Dashed), REFERENCE).labelled(label)
    }

    pub fn labelled(self, label: impl Into<String>) -> Self {
        Self { label: Some(label.into()), ..self }
    }

    pub fn named(self, name: String) -> Self {
        Self { name: Some(name), ..self }
    }

    /// Every point that the axes must reach.
    pub fn points(&self) -> Vec<Point> {
        match &self.shape {
            Shape::Line(points, _) | Shape::Dots(points) | Shape::Rings(points) => points.clone(),
            Shape::Bar(ends) => ends.to_vec(),
            Shape::Boxes(boxes) => boxes.as_flattened().to_vec(),
            Shape::Band(spans) => spans.iter().flat_map(|&Span { x, low, high }| [(x, low), (x, high)]).collect(),
            Shape::Veil(_) => Vec::new(),
            Shape::Text(point, _) => vec![*point],
        }
    }
}

/// Breaks a line wherever its points are over `gap` seconds apart.
pub fn with_gaps(points: Vec<Point>, gap: f64) -> Vec<Point> {
    let mut line = Vec::new();
    for run in points.chunk_by(|a, b| b.0 - a.0 <= gap) {
        line.extend_from_slice(run);
        line.push(GAP);
    }
    line
}

/// Drops the inner points of level stretches, so that dashes run evenly along them.
pub fn simplified(points: Vec<Point>) -> Vec<Point> {
    let mut line = Vec::new();
    for level in points.chunk_by(|a, b| (a.1 - b.1).abs() < 1e-6) {
        line.push(level[0]);
        if let [_, .., last] = level {
            line.push(*last);
        }
    }
    line
}
