//! One metric of one case as marks: its mean, its interval, and its trials where they are few.

use plotters::style::RGBColor;

use super::figure::{Mark, Shape, Stroke};
use super::palette::tint;
use crate::answer::Answer;

const FEW: usize = 20;
pub const KEY: &str = "bars: means and 95% intervals; pale dots: trials; rings: unfinished";

/// Where the `index`th of `count` series stands in a column, and the room that it has.
pub fn place(column: usize, index: usize, count: usize) -> (f64, f64) {
    let room = (0.7 / count as f64).min(0.2);
    (column as f64 + room * (index as f64 - (count - 1) as f64 / 2.0), room)
}

pub fn marks(answer: &Answer, (x, room): (f64, f64), colour: RGBColor, label: Option<&str>) -> Vec<Mark> {
    let Some(spread) = answer.spread() else { return Vec::new() };
    let trials = |unfinished: bool| {
        let shown = answer
            .readings
            .iter()
            .enumerate()
            .filter(|(_, reading)| reading.unfinished == unfinished && spread.n <= FEW);
        shown
            .map(|(at, reading)| (x + room * 0.6 * ((at as f64 + 0.5) / spread.n as f64 - 0.5), reading.value))
            .collect()
    };
    let bar = answer.interval().map_or(Vec::new(), |(low, high)| vec![(x, low), (x, high)]);
    let mean = Mark::line(vec![(x - room * 0.4, spread.mean), (x + room * 0.4, spread.mean)], colour);
    vec![
        Mark::new(Shape::Dots(trials(false)), tint(colour, 0.5)),
        Mark::new(Shape::Rings(trials(true)), colour),
        Mark::new(Shape::Line(bar, Stroke::Thin), colour),
        Mark { label: label.map(str::to_owned), ..mean },
    ]
}
