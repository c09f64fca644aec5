//! Axes: their range, their ticks, and where a value falls.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

/// The title of an axis with a trial's time.
pub const TIME: &str = "Time (s)";

#[derive(Clone, Debug)]
pub struct Axis {
    pub title: String,
    pub scale: Scale,
}

#[derive(Clone, Debug)]
pub enum Scale {
    /// From zero, or below if the data is, to a little beyond the data.
    Linear,
    /// From zero to exactly this value.
    UpTo(f64),
    /// Exactly these values.
    Between(Range<f64>),
    Log,
    /// One name for each whole number from zero.
    Names(Vec<String>),
    /// From half a unit before the first of these ticks to half a unit after the last.
    Placed(Vec<Tick>),
}

impl Axis {
    pub fn new(title: impl Into<String>, scale: Scale) -> Self {
        Self { title: title.into(), scale }
    }

    /// A logarithmic axis if the `values` span more than a factor of ten, and otherwise a linear one.
    pub fn to_suit(title: impl Into<String>, values: impl Iterator<Item = f64>) -> Self {
        let (least, greatest) =
            values.fold((f64::MAX, 0.0), |(least, greatest), value| (value.min(least), value.max(greatest)));
        let is_wide = least > 0.0 && greatest > 10.0 * least;
        Self::new(title, if is_wide { Scale::Log } else { Scale::Linear })
    }

    /// The name of the place at `value`, on an axis of names. On a scale, only a tick's own place has a name.
    pub fn name_at(&self, value: f64) -> Option<&str> {
        match &self.scale {
            Scale::Names(names) if value.is_finite() => names.get(value.round() as usize).map(String::as_str),
            Scale::Placed(ticks) => {
                ticks.iter().find(|tick| (tick.value - value).abs() < 1e-9).map(|tick| tick.label.as_str())
            }
            _ => None,
        }
    }

    pub fn linear(title: impl Into<String>) -> Self {
        Self::new(title, Scale::Linear)
    }

    /// The axis fitted to `values`, with room for about `most` ticks.
    pub fn fit(&self, values: impl Iterator<Item = f64>, most: usize) -> Fitted {
        let log = matches!(self.scale, Scale::Log);
        let usable: Vec<f64> = values.filter(|value| value.is_finite() && (!log || *value > 0.0)).collect();
        let min = usable.iter().copied().reduce(f64::min).unwrap_or(1.0);
        let max = usable.iter().copied().reduce(f64::max).unwrap_or(1.0);
        let range = match &self.scale {
            Scale::Linear => {
                let end = if max > 0.0 { max * 1.06 } else { 1.0 };
                min.min(0.0) * 1.06..end
            }
            Scale::UpTo(end) => 0.0..end.max(1e-6),
            Scale::Between(range) => range.start..range.end.max(range.start + 1e-6),
            Scale::Log => min / 1.2..max * 1.2,
            Scale::Names(names) => -0.5..names.len().max(1) as f64 - 0.5,
            Scale::Placed(ticks) => -0.5..ticks.last().map_or(0.0, |tick| tick.value) + 0.5,
        };
        let ticks = match &self.scale {
            Scale::Linear | Scale::UpTo(_) | Scale::Between(_) => even_ticks(&range, most),
            Scale::Log => log_ticks(&range, most),
            Scale::Names(names) => named_ticks(names, most),
            Scale::Placed(ticks) => ticks_apart(ticks, (range.end - range.start) / most as f64),
        };
        Fitted { range, log, ticks }
    }
}

#[derive(Clone, Debug)]
pub struct Tick {
    pub value: f64,
    pub label: String,
}

impl Tick {
    /// A tick that is labelled with its value, to nine decimals. Adding zero turns -0 into 0.
    fn at(value: f64) -> Self {
        Self { value, label: format!("{}", (value * 1e9).round() / 1e9 + 0.0) }
    }
}

/// Ticks at every multiple of a step that is 1, 2 or 5 times a power of ten.
fn even_ticks(range: &Range<f64>, most: usize) -> Vec<Tick> {
    let least_step = (range.end - range.start) / most as f64;
    let decade = 10f64.powf(least_step.log10().floor());
    let step =
        [1.0, 2.0, 5.0].into_iter().map(|step| step * decade).find(|&step| step >= least_step).unwrap_or(10.0 * decade);
    let first = (range.start / step).ceil() as i64;
    let last = (range.end / step + 1e-9).floor() as i64;
    (first..=last).map(|index| Tick::at(index as f64 * step)).collect()
}

/// The finest ticks of which there are no more than `most`, or else one for each power of ten.
fn log_ticks(range: &Range<f64>, most: usize) -> Vec<Tick> {
    let choices: [&[f64]; 2] = [&[1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0], &[1.0, 2.0, 5.0]];
    for multiples in choices {
        let ticks = ticks_in_each_decade(range, multiples);
        if ticks.len() <= most {
            return ticks;
        }
    }
    ticks_in_each_decade(range, &[1.0])
}

/// Ticks at these `multiples` of each power of ten.
fn ticks_in_each_decade(range: &Range<f64>, multiples: &[f64]) -> Vec<Tick> {
    let mut ticks = Vec::new();
    for decade in range.start.log10().floor() as i32..=range.end.log10().ceil() as i32 {
        for multiple in multiples {
            let value = multiple * 10f64.powi(decade);
            if range.contains(&value) {
                ticks.push(Tick::at(value));
            }
        }
    }
    ticks
}

/// A tick for each name, thinned out evenly if there are more than twice `most`.
fn named_ticks(names: &[String], most: usize) -> Vec<Tick> {
    let step = names.len().div_ceil(most * 2).max(1);
    names
        .iter()
        .enumerate()
        .step_by(step)
        .map(|(index, name)| Tick { value: index as f64, label: name.clone() })
        .collect()
}

/// The ticks that are at least `room` beyond the one before. A short label needs less.
fn ticks_apart(ticks: &[Tick], room: f64) -> Vec<Tick> {
    /// The characters that fit in `room`.
    const FULL_LABEL: f64 = 7.0;
    let mut kept: Vec<Tick> = Vec::new();
    for tick in ticks {
        let needed = |last: &Tick| room * (last.label.len() + tick.label.len() + 1) as f64 / (2.0 * FULL_LABEL);
        if kept.last().is_none_or(|last| tick.value - last.value >= needed(last)) {
            kept.push(tick.clone());
        }
    }
    kept
}

/// An axis as plotters uses it. Values beyond it are drawn at its edge.
#[derive(Clone, Debug)]
pub struct Fitted {
    range: Range<f64>,
    log: bool,
    pub ticks: Vec<Tick>,
}

impl Ranged for Fitted {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        let place = |value: f64| if self.log { value.ln() } else { value };
        let start = place(self.range.start);
        let end = place(self.range.end);
        let share = (place(value.clamp(self.range.start, self.range.end)) - start) / (end - start);
        from + (f64::from(to - from) * share).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks.iter().map(|tick| tick.value).collect() }
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Fitted {
    fn format_ext(&self, value: &f64) -> String {
        self.ticks.iter().find(|tick| tick.value == *value).map(|tick| tick.label.clone()).unwrap_or_default()
    }
}
