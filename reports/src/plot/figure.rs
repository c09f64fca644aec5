//! What a plot shows, apart from how it is drawn.

use plotters::style::RGBColor;

use super::axis::Axis;
use super::palette::REFERENCE;

pub type Point = (f64, f64);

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
}

pub enum Shape {
    /// A point that is not a number breaks it.
    Line(Vec<Point>, Stroke),
    Dots(Vec<Point>),
    Rings(Vec<Point>),
    /// Opposite corners. An infinite coordinate reaches the edge.
    Boxes(Vec<[Point; 2]>),
    /// A pale area: each x with its low and high y.
    Band(Vec<(f64, f64, f64)>),
    /// A pale cover over all that is left of this x.
    Veil(f64),
    /// Centred on a point.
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
        Self { shape, colour, label: None }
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

    /// Every point that the axes must reach.
    pub fn points(&self) -> Vec<Point> {
        match &self.shape {
            Shape::Line(points, _) | Shape::Dots(points) | Shape::Rings(points) => points.clone(),
            Shape::Boxes(boxes) => boxes.as_flattened().to_vec(),
            Shape::Band(columns) => columns.iter().flat_map(|&(x, low, high)| [(x, low), (x, high)]).collect(),
            Shape::Veil(_) => Vec::new(),
            Shape::Text(point, _) => vec![*point],
        }
    }
}
