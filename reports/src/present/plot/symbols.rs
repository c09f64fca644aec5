//! A symbol for each colour of the palette, so that lines and dots stay apart in grey print.

use plotters::style::RGBColor;

use super::figure::{Figure, Mark, Shape, Stroke};
use super::palette::COLOURS;
use crate::lists::distinct;

/// A place on the page, in pixels.
pub type Pixel = (i32, i32);

/// The corners of each symbol around its centre: a disc, a square, a triangle, a diamond, a triangle on its tip, a
/// plus, a cross and an hourglass.
const OUTLINES: [&[Pixel]; COLOURS.len()] = [
    &[(9, 2), (7, 6), (2, 9), (-2, 9), (-7, 6), (-9, 2), (-9, -2), (-7, -6), (-2, -9), (2, -9), (7, -6), (9, -2)],
    &[(8, 8), (-8, 8), (-8, -8), (8, -8)],
    &[(0, -12), (11, 8), (-11, 8)],
    &[(0, -12), (11, 0), (0, 12), (-11, 0)],
    &[(0, 12), (11, -8), (-11, -8)],
    &[
        (3, 3),
        (3, 12),
        (-3, 12),
        (-3, 3),
        (-12, 3),
        (-12, -3),
        (-3, -3),
        (-3, -12),
        (3, -12),
        (3, -3),
        (12, -3),
        (12, 3),
    ],
    &[(0, 4), (-7, 11), (-11, 7), (-4, 0), (-11, -7), (-7, -11), (0, -4), (7, -11), (11, -7), (4, 0), (11, 7), (7, 11)],
    &[(-10, -11), (10, -11), (1, 0), (10, 11), (-10, 11), (-1, 0)],
];
/// The least distance between two symbols along a line.
const SPACING: f64 = 150.0;

#[derive(Clone, Copy)]
pub struct Symbol(usize);

impl Symbol {
    /// `None` for a mark that is told apart by other means, such as a dashed or a black line.
    pub fn of(mark: &Mark) -> Option<Self> {
        match mark.shape {
            Shape::Line(_, Stroke::Solid | Stroke::Thin) | Shape::Dots(_) => Self::of_colour(mark.colour),
            _ => None,
        }
    }

    fn of_colour(colour: RGBColor) -> Option<Self> {
        COLOURS.iter().position(|&other| other == colour).map(Self)
    }

    /// The corners of the symbol at `centre`.
    pub fn at(self, (x, y): Pixel) -> Vec<Pixel> {
        OUTLINES[self.0].iter().map(|(right, down)| (x + right, y + down)).collect()
    }

    /// Those of a line's `points` that get the symbol. Each symbol starts at another distance, so few cover each other.
    pub fn places(self, points: impl Iterator<Item = Pixel>) -> Vec<Pixel> {
        let mut places = Vec::new();
        let mut last = None;
        let mut wanted = SPACING * (3 * self.0 % OUTLINES.len() + 1) as f64 / OUTLINES.len() as f64;
        for point in points {
            let (x, y): Pixel = *last.get_or_insert(point);
            // A step up or down counts for little, or a jagged line would get one at each turn.
            if f64::from(point.0 - x).hypot(f64::from(point.1 - y) / 3.0) >= wanted {
                places.push(point);
                last = Some(point);
                wanted = SPACING;
            }
        }
        if places.is_empty() {
            places.extend(last);
        }
        places
    }
}

/// Whether the figure has lines or dots of more than one colour to tell apart.
pub fn are_needed(figure: &Figure) -> bool {
    let marks = figure.panels.iter().flat_map(|panel| &panel.marks);
    let solid =
        marks.filter(|mark| matches!(mark.shape, Shape::Line(_, Stroke::Solid | Stroke::Thin) | Shape::Dots(_)));
    distinct(solid.map(|mark| mark.colour)).len() > 1
}
