//! What a tuning tried: the objective over each option, and goodput against delay.

use super::axis::{Axis, Scale};
use super::explored::key_axis;
use super::figure::{Figure, Mark, Panel, Point, Shape, Stroke};
use super::palette::{INK, REFERENCE, colour};
use crate::store::exploration::Key;
use crate::store::tuning::{Figures, Setting, Stage, Tried};

const MOST_OPTIONS: usize = 8;
const SUBTITLE: &str = "a dot for each setting, on one seed of the scenarios that were tuned on";

/// A panel for each option. Those that the `chosen` setting changes come first.
pub fn options(keys: &[Key], tried: &[Tried], chosen: Option<&Setting>) -> Figure {
    let mut order: Vec<usize> = (0..keys.len()).collect();
    order.sort_by_key(|&index| chosen.is_none_or(|setting| setting[index].is_none()));
    let mut panels = Vec::new();
    for index in order.into_iter().take(MOST_OPTIONS) {
        let key = &keys[index];
        // The settings of one choice stand side by side, in their order.
        let width = if key.choices.is_empty() { 0.0 } else { 0.6 };
        let place = |position: usize, row: &Tried, figures: &Figures| {
            let offset = width * (position as f64 / tried.len() as f64 - 0.5);
            Some((row.numbers[index]? + offset, figures.improvement))
        };
        let mut x = key_axis(key);
        let numbers = tried.iter().filter_map(|row| row.numbers[index]);
        if matches!(x.scale, Scale::Linear) && numbers.clone().next().is_some() {
            x.scale = around(numbers);
        }
        let mut panel = Panel::new(x, Axis::linear("Improvement (factor)"));
        panel.marks = setting_marks(tried, chosen, place);
        panels.push(panel);
    }
    Figure { title: "The objective over each option".to_owned(), subtitle: SUBTITLE.to_owned(), panels }
}

/// Up and to the left is better. A line joins the settings that no other beats in both.
pub fn trade_off(tried: &[Tried], chosen: Option<&Setting>) -> Figure {
    let place = |_: usize, _: &Tried, figures: &Figures| figures.delay_ratio.zip(figures.goodput_ratio);
    let untuned = (1.0, 1.0);
    let mut marks = setting_marks(tried, chosen, place);
    let mut points: Vec<Point> = marks.iter().flat_map(Mark::points).collect();
    points.push(untuned);
    let explored = tried.iter().filter(|row| row.stage == Stage::Explore);
    let explored = explored.filter_map(|row| place(0, row, row.outcome.as_ref().ok()?));
    marks.insert(
        0,
        Mark::new(Shape::Line(front(explored.collect()), Stroke::Thin), REFERENCE).labelled("best trade-off"),
    );
    marks.push(Mark::new(Shape::Rings(vec![untuned]), colour(2)).labelled("untuned"));
    let x = Axis::new("95th percentile of the delay, over the untuned", around(points.iter().map(|point| point.0)));
    let y = Axis::new("Goodput, over the untuned", around(points.iter().map(|point| point.1)));
    let mut panel = Panel::new(x, y);
    panel.marks = marks;
    Figure { title: "Goodput against delay".to_owned(), subtitle: SUBTITLE.to_owned(), panels: vec![panel] }
}

/// A scale that has a little room around the values, and need not reach zero.
fn around(values: impl Iterator<Item = f64> + Clone) -> Scale {
    let least = values.clone().fold(f64::MAX, f64::min);
    let most = values.fold(f64::MIN, f64::max);
    let room = if most > least { 0.05 * (most - least) } else { 0.05 * most.abs().max(1.0) };
    Scale::Between(least - room..most + room)
}

/// The points than which no other has both a lower x and a higher y, from left to right.
fn front(mut points: Vec<Point>) -> Vec<Point> {
    points.sort_by(|a, b| a.0.total_cmp(&b.0).then(b.1.total_cmp(&a.1)));
    let mut front: Vec<Point> = Vec::new();
    for point in points {
        if front.last().is_none_or(|last| point.1 > last.1) {
            front.push(point);
        }
    }
    front
}

/// A dot for each explored setting, and a ring for the chosen one. `place` also gets a setting's index in `tried`.
fn setting_marks(
    tried: &[Tried],
    chosen: Option<&Setting>,
    place: impl Fn(usize, &Tried, &Figures) -> Option<Point>,
) -> Vec<Mark> {
    let mut keeping = Vec::new();
    let mut breaking = Vec::new();
    let mut ring = None;
    for (position, row) in tried.iter().enumerate() {
        let Ok(figures) = &row.outcome else { continue };
        let Some(point) = place(position, row, figures) else { continue };
        if Some(&row.setting) == chosen {
            ring = Some(point);
        }
        if row.stage == Stage::Explore {
            let dots = if figures.keeps_constraints { &mut keeping } else { &mut breaking };
            dots.push(point);
        }
    }
    let marks = [
        Mark::new(Shape::Dots(breaking), colour(1)).labelled("breaks a constraint"),
        Mark::new(Shape::Dots(keeping), colour(0)).labelled("keeps the constraints"),
        Mark::new(Shape::Rings(ring.into_iter().collect()), INK).labelled("chosen"),
    ];
    marks.into_iter().filter(|mark| !mark.points().is_empty()).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_front_leaves_out_what_another_point_beats_in_both() {
        let points = vec![(2.0, 3.0), (1.0, 1.0), (3.0, 2.0), (1.0, 2.0), (4.0, 4.0)];
        assert_eq!(super::front(points), [(1.0, 2.0), (2.0, 3.0), (4.0, 4.0)]);
    }
}
