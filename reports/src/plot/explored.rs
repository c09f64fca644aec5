//! What a search tried: its metric over its course, and over each of its keys.

use super::axis::{Axis, Scale};
use super::figure::{Figure, Mark, Panel, Shape};
use super::palette::{INK, colour};
use crate::exploration::{Exploration, Probe, Stage};

const MOST_KEYS: usize = 8;

pub fn figure(search: &Exploration, found: &[String]) -> Figure {
    let values = || search.probes.iter().filter_map(|probe| probe.value);
    let (least, most) = (values().fold(f64::MAX, f64::min), values().fold(0.0, f64::max));
    let y = Axis::new(&search.unit, if least > 0.0 && most > 20.0 * least { Scale::Log } else { Scale::Linear });
    let panel = |x: Axis, place: &dyn Fn(usize, &Probe) -> Option<f64>| {
        let points = |wanted: &dyn Fn(&Probe) -> bool| {
            let probes = search.probes.iter().enumerate().filter(|(_, probe)| wanted(probe));
            probes.filter_map(|(index, probe)| Some((place(index, probe)?, probe.value?))).collect()
        };
        let mut panel = Panel::new(x, y.clone());
        panel.marks = vec![
            Mark::new(Shape::Dots(points(&|probe| probe.stage == Stage::Spread)), colour(0)).labelled("spread evenly"),
            Mark::new(Shape::Dots(points(&|probe| probe.stage == Stage::Aimed)), colour(1)).labelled("aimed"),
            Mark::new(
                Shape::Dots(points(&|probe| [Stage::Confirm, Stage::Simplify].contains(&probe.stage))),
                colour(2),
            )
            .labelled("confirmed and simplified"),
            Mark::new(Shape::Rings(points(&|probe| probe.stage == Stage::Final && probe.point == found)), INK)
                .labelled("worst.toml"),
        ];
        panel
    };
    let mut panels = vec![panel(Axis::linear("Point, in the order tried"), &|index, _| Some(index as f64 + 1.0))];
    for (at, key) in search.keys.iter().enumerate().take(MOST_KEYS) {
        let title = if key.unit.is_empty() { key.name.clone() } else { format!("{} ({})", key.name, key.unit) };
        let scale = match key.choices.len() {
            0 if key.logarithmic => Scale::Log,
            0 => Scale::Linear,
            _ => Scale::Names(key.choices.iter().map(|choice| crate::manifest::readable(choice)).collect()),
        };
        // The points of one choice stand side by side, in their order.
        let aside = |index: usize| {
            if key.choices.is_empty() { 0.0 } else { 0.6 * (index as f64 / search.probes.len() as f64 - 0.5) }
        };
        panels.push(panel(Axis::new(title, scale), &|index, probe| Some(probe.numbers.get(at)? + aside(index))));
    }
    Figure {
        title: search.goal.clone(),
        subtitle: format!("a dot for each point and seed; {} engine", search.engine),
        panels,
    }
}
