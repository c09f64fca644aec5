//! A comparison of two runs as text for a terminal.

use super::grid::Grid;
use super::numbers::{NOTHING, number};
use crate::analysis::{Change, Comparison, Scorecard};

impl Comparison {
    /// A table for each case, the notes, and a count of the changes that are beyond noise.
    pub fn to_text(&self) -> String {
        let mut text = "A is the first run, and B the second.\n\n".to_owned();
        for changes in self.changes.chunk_by(|a, b| a.case == b.case) {
            let mut grid = Grid::new(&["", "subject", "metric"], &["A", "B", "change", "%", "95% interval", "trials"]);
            grid.rows = changes.iter().filter(|change| change.a != 0.0 || change.b != 0.0).map(cells).collect();
            text += &format!("{}\n{}\n", changes[0].case, grid.to_text(usize::MAX));
        }
        for note in &self.notes {
            text += &format!("note: {note}\n");
        }
        let marked = self.changes.iter().filter(|change| change.beyond_noise).count();
        text += &format!(
            "{marked} of {} changes are beyond noise (*). By chance alone, about one in twenty would be.\n",
            self.changes.len()
        );
        text
    }
}

impl Scorecard {
    /// The outcome of each comparison between two runs, and their count.
    pub fn to_text(&self) -> String {
        let mut grid = self.table(&self.scores);
        // Every row has the same baseline.
        grid.remove_column(3);
        format!("{}\n{}\n{}\n", self.title(), grid.to_text(usize::MAX), self.tallies().join("\n"))
    }
}

fn cells(change: &Change) -> Vec<String> {
    let mark = if change.beyond_noise { "*" } else { "" };
    let difference = change.b - change.a;
    let percent =
        if change.a == 0.0 { NOTHING.to_owned() } else { format!("{:+.1}", difference / change.a.abs() * 100.0) };
    let interval = match change.interval {
        Some((low, high)) => format!("{} to {}", number(Some(low)), number(Some(high))),
        None => NOTHING.to_owned(),
    };
    let (trials_a, trials_b) = change.trials;
    vec![
        mark.to_owned(),
        change.subject.clone(),
        change.metric.to_owned(),
        number(Some(change.a)),
        number(Some(change.b)),
        number(Some(difference)),
        percent,
        interval,
        format!("{trials_a}, {trials_b}"),
    ]
}
