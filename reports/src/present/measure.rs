//! The words for a metric, which follow from its column's declaration.

use crate::store::metric::{Metric, Unit};
use crate::store::rows::metric_of;
use crate::store::{Measure, Subject};

/// A column as a heading with its unit, as in "Median RTT (ms)". One that declares no words goes by its own name.
pub fn column_title(column: &str) -> String {
    title_of(column, &metric_of(column))
}

fn title_of(column: &str, metric: &Metric) -> String {
    let Some(words) = metric.words else { return column.to_owned() };
    match Unit::of(column) {
        Unit::Plain => capitalized(words),
        unit => format!("{} ({})", capitalized(words), unit.symbol()),
    }
}

fn capitalized(words: &str) -> String {
    let mut text = words.to_owned();
    if let Some(first) = text.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    text
}

impl Measure {
    /// The flow, the track or the link that is measured: `main` in `flow.main.rtt_p95_ms`.
    pub(super) fn owner(&self) -> Option<&str> {
        let (_kind, rest) = self.name.split_once('.')?;
        let (owner, _column) = rest.rsplit_once('.')?;
        Some(owner)
    }

    /// How the figures of several flows were made one, if they were.
    pub(super) fn combination(&self) -> Option<&'static str> {
        match &self.subjects[..] {
            [subject] if subject.as_group().is_some() && self.unit() == "ms" => Some("pooled"),
            [subject] if subject.as_group().is_some() => Some("total"),
            [Subject::Flow(_), _, ..] => Some("mean per flow"),
            [Subject::Track { flow: first, .. }, .., Subject::Track { flow: last, .. }] if first != last => {
                Some("worst flow")
            }
            _ => None,
        }
    }

    /// The [`Self::owner`] with its [`Self::combination`], as in "rivals (total)".
    pub(super) fn label(&self) -> Option<String> {
        let owner = self.owner()?;
        Some(match self.combination() {
            Some(combination) => format!("{owner} ({combination})"),
            None => owner.to_owned(),
        })
    }

    /// What is measured, as a heading with its unit.
    pub(super) fn title(&self) -> String {
        title_of(&self.column, &self.metric())
    }

    /// What the name of a plot's file calls it.
    pub(super) fn plot_name(&self) -> &str {
        self.metric().plot_name.unwrap_or(&self.column)
    }

    /// What is measured, for use in a sentence.
    pub(super) fn words(&self) -> &str {
        self.metric().words.unwrap_or(&self.column)
    }

    /// The symbol of the measure's unit, which is empty for a count or a ratio.
    pub(super) fn unit(&self) -> &'static str {
        Unit::of(&self.column).symbol()
    }
}
