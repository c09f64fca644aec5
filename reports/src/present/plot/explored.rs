//! What a search tried: its metric in the order of the trials, and over each of its keys.

use super::axis::{Axis, Scale};
use super::figure::{Figure, Mark, Panel, Shape};
use super::palette::{INK, colour};
use crate::store::exploration::{Exploration, Key, Probe, Stage};
use crate::store::readable;

const MOST_KEYS: usize = 8;

/// The figure of a search whose outcome is the point `found`.
pub fn figure(search: &Exploration, found: &[String]) -> Figure {
    let in_order = Axis::linear("Point, in the order tried");
    let mut panels = vec![panel(search, found, in_order, |order, _| Some(order as f64 + 1.0))];
    for (index, key) in search.keys.iter().enumerate().take(MOST_KEYS) {
        // The points of one choice stand side by side, in their order.
        let offset = |order: usize| {
            if key.choices.is_empty() { 0.0 } else { 0.6 * (order as f64 / search.probes.len() as f64 - 0.5) }
        };
        let place = |order, probe: &Probe| Some(probe.numbers.get(index)? + offset(order));
        panels.push(panel(search, found, key_axis(key), place));
    }
    Figure {
        title: search.goal.clone(),
        subtitle: format!("a dot for each point and seed; {} engine", search.engine),
        panels,
    }
}

/// The axis of the search's metric, which is logarithmic if its values are positive and far apart.
fn value_axis(search: &Exploration) -> Axis {
    let values = || search.probes.iter().filter_map(|probe| probe.value);
    let least = values().fold(f64::MAX, f64::min);
    let most = values().fold(0.0, f64::max);
    Axis::new(&search.unit, if least > 0.0 && most > 20.0 * least { Scale::Log } else { Scale::Linear })
}

pub(super) fn key_axis(key: &Key) -> Axis {
    let title = if key.unit.is_empty() { key.name.clone() } else { format!("{} ({})", key.name, key.unit) };
    let scale = if !key.choices.is_empty() {
        Scale::Names(key.choices.iter().map(|choice| readable(choice)).collect())
    } else if key.logarithmic {
        Scale::Log
    } else {
        Scale::Linear
    };
    Axis::new(title, scale)
}

/// A mark for each probe that has a value. `place` gives a probe's x, from its index and the probe.
fn panel(search: &Exploration, found: &[String], x: Axis, place: impl Fn(usize, &Probe) -> Option<f64>) -> Panel {
    let mut spread = Vec::new();
    let mut aimed = Vec::new();
    let mut refined = Vec::new();
    let mut outcome = Vec::new();
    for (order, probe) in search.probes.iter().enumerate() {
        let Some(point) = place(order, probe).zip(probe.value) else { continue };
        match probe.stage {
            Stage::Spread => spread.push(point),
            Stage::Aimed => aimed.push(point),
            Stage::Confirm | Stage::Simplify => refined.push(point),
            Stage::Final if probe.point == found => outcome.push(point),
            Stage::Final => {}
        }
    }
    let mut panel = Panel::new(x, value_axis(search));
    panel.marks = vec![
        Mark::new(Shape::Dots(spread), colour(0)).labelled("spread evenly"),
        Mark::new(Shape::Dots(aimed), colour(1)).labelled("aimed"),
        Mark::new(Shape::Dots(refined), colour(2)).labelled("confirmed and simplified"),
        Mark::new(Shape::Rings(outcome), INK).labelled("worst.toml"),
    ];
    panel
}
