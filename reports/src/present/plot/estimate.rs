//! One metric of one case as marks: its mean, its interval, and its trials where they are few.

use plotters::style::RGBColor;

use super::figure::{Mark, Shape};
use super::palette::tint;
use crate::analysis::Answer;

/// With more trials than this, none is drawn by itself.
const MOST_TRIALS: usize = 20;
/// Explains the marks, in a subtitle.
pub const KEY: &str = "bars: means and 95% intervals; pale dots: trials; rings: unfinished";

/// Where an estimate stands on the x axis.
#[derive(Clone, Copy)]
pub struct Place {
    pub x: f64,
    width: f64,
    /// The middle of the column that it shares with other series.
    centre: f64,
}

impl Place {
    /// The place of the `index`th of `count` series that stand side by side in a column.
    pub fn new(column: usize, index: usize, count: usize) -> Self {
        Self::around(column as f64, 1.0, index, count)
    }

    /// The same for series that share this much `room` around `centre`.
    pub fn around(centre: f64, room: f64, index: usize, count: usize) -> Self {
        let width = room * (0.7 / count as f64).min(0.2);
        Self { x: centre + width * (index as f64 - (count - 1) as f64 / 2.0), width, centre }
    }
}

pub fn marks(answer: &Answer, Place { x, width, centre }: Place, colour: RGBColor, label: Option<&str>) -> Vec<Mark> {
    let Some(spread) = answer.spread() else { return Vec::new() };
    let mut finished = Vec::new();
    let mut unfinished = Vec::new();
    if spread.n <= MOST_TRIALS {
        for (index, reading) in answer.readings.iter().enumerate() {
            let offset = width * 0.6 * ((index as f64 + 0.5) / spread.n as f64 - 0.5);
            let points = if reading.unfinished { &mut unfinished } else { &mut finished };
            points.push((x + offset, reading.value));
        }
    }
    let name = |part: &str| label.map_or(part.to_owned(), |label| format!("{label}: {part}"));
    let mut marks = vec![
        Mark::new(Shape::Dots(finished), tint(colour, 0.5)).named(name("trial")),
        Mark::new(Shape::Rings(unfinished), colour).named(name("unfinished trial")),
    ];
    if let Some((low, high)) = answer.interval() {
        marks.push(Mark::new(Shape::Bar([(x, low), (x, high)]), colour).named(name("95% interval")));
    }
    let across = [(x - width * 0.4, spread.mean), (x + width * 0.4, spread.mean)];
    marks.push(Mark::new(Shape::Bar(across), colour).named(name("mean")));
    let mean = Mark::new(Shape::Dots(vec![(x, spread.mean)]), colour).named(name("mean"));
    marks.push(Mark { label: label.map(str::to_owned), ..mean });
    for mark in &mut marks {
        mark.column = Some(centre);
    }
    marks
}
