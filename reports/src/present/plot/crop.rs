//! Cutting a panel's marks to a range of its x axis.

use std::ops::Range;

use super::figure::{GAP, Panel, Point, Shape};

/// Sums of sample intervals miss a round time by less than this.
const ROUNDING: f64 = 1e-9;

fn is_within(x: f64, range: &Range<f64>) -> bool {
    (range.start - ROUNDING..=range.end + ROUNDING).contains(&x)
}

/// Leaves out what lies outside `range`, and then the marks of which nothing is left.
pub fn crop(panel: &mut Panel, range: &Range<f64>) {
    for mark in &mut panel.marks {
        match &mut mark.shape {
            Shape::Line(points, _) => *points = cropped_line(points, range),
            Shape::Dots(points) | Shape::Rings(points) => points.retain(|&(x, _)| is_within(x, range)),
            Shape::Band(spans) => spans.retain(|span| is_within(span.x, range)),
            Shape::Boxes(boxes) => boxes.retain(|[from, to]| from.0 < range.end && to.0 > range.start),
            Shape::Bar(_) | Shape::Veil(_) | Shape::Text(..) => {}
        }
    }
    panel.marks.retain(|mark| match mark.shape {
        Shape::Bar(ends) => ends.iter().all(|&(x, _)| is_within(x, range)),
        Shape::Veil(end) => end > range.start,
        _ => mark.points().iter().any(|(_, y)| !y.is_nan()),
    });
}

/// The points within `range`. A level stretch that crosses an edge ends on that edge. No other point is made up.
fn cropped_line(points: &[Point], range: &Range<f64>) -> Vec<Point> {
    let mut line = Vec::new();
    let mut previous = GAP;
    for &point in points {
        let (x, y) = point;
        if (previous.1 - y).abs() < 1e-6 {
            let crossed = [range.start, range.end]
                .into_iter()
                .filter(|&edge| previous.0 + ROUNDING < edge && edge < x - ROUNDING);
            line.extend(crossed.map(|edge| (edge, y)));
        }
        if y.is_nan() || is_within(x, range) {
            line.push(point);
        }
        previous = point;
    }
    line
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_level_stretch_gets_points_on_the_edges() {
        assert_eq!(cropped_line(&[(0.0, 5.0), (9.0, 5.0)], &(2.0..4.0)), [(2.0, 5.0), (4.0, 5.0)]);
        assert_eq!(cropped_line(&[(0.0, 1.0), (3.0, 2.0), (9.0, 7.0)], &(2.0..4.0)), [(3.0, 2.0)]);
    }
}
