//! Each flow's share while all were active, and Jain's index over time.

use anyhow::Result;

use crate::analysis::stats::jain_within;
use crate::lists::distinct;
use crate::present::measure::column_title;
use crate::present::plot::axis::{Axis, Scale};
use crate::present::plot::case_data::CaseData;
use crate::present::plot::figure::{Figure, GAP, Mark, Panel, Point, Shape, simplified};
use crate::present::plot::palette::{INK, colour};
use crate::store::rows::PeriodRow;

pub const NAME: &str = "fairness";

/// With more flows than this, the bars are numbered instead of named, and their values are not written.
const NAMED_FLOWS: usize = 10;

/// The flows that have a share.
struct Sharing<'a> {
    data: &'a CaseData<'a>,
    /// Their indices in the trial, in rising order. Each has a bar, at its place in this list.
    flows: Vec<usize>,
}

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let rows = &data.trial.flows;
    let sharing = Sharing { data, flows: (0..rows.len()).filter(|&flow| rows[flow].share.is_some()).collect() };
    let title = match data.trial.row.jain {
        Some(jain) => format!("Fairness (Jain's index {jain:.3})"),
        None => "Fairness".to_owned(),
    };
    let mut index_panel = sharing.index_panel();
    index_panel.marks.extend(periods(data)?);
    Ok(Some(data.figure(&title, vec![sharing.shares_panel(), index_panel])))
}

/// A level line across each period that has an index.
fn periods(data: &CaseData<'_>) -> Result<Option<Mark>> {
    let mut line = Vec::new();
    let mut last_period = None;
    data.samples(|row: PeriodRow| {
        if last_period.replace(row.period) != Some(row.period)
            && let Some(jain) = row.jain
        {
            line.extend([(row.start_s, jain), (row.end_s, jain), GAP]);
        }
    })?;
    Ok(if line.is_empty() { None } else { Some(Mark::line(line, colour(7)).labelled("index of each period")) })
}

impl Sharing<'_> {
    fn fair_share(&self, flow: usize) -> f64 {
        // Older folders have no fair shares, and one bottleneck.
        self.data.trial.flows[flow].fair_share.unwrap_or(1.0 / self.flows.len() as f64)
    }

    fn shares_panel(&self) -> Panel {
        let rows = &self.data.trial.flows;
        let is_named = self.flows.len() <= NAMED_FLOWS;
        let names = if is_named {
            self.flows.iter().map(|&flow| rows[flow].flow.clone()).collect()
        } else {
            (1..=self.flows.len()).map(|number| number.to_string()).collect()
        };
        let mut panel = Panel::new(Axis::new("Flow", Scale::Names(names)), Axis::linear("Share of goodput"));
        if self.flows.is_empty() {
            let text = "the flows were not all active for long enough to have shares";
            panel.marks.push(Mark::new(Shape::Text((0.0, 0.5), text.to_owned()), INK));
            return panel;
        }
        let windows =
            distinct(self.flows.iter().filter_map(|&flow| {
                Some(format!("{:.1} to {:.1} s", rows[flow].share_from_s?, rows[flow].share_to_s?))
            }));
        if !windows.is_empty() {
            panel.heading = Some(format!("while all were active: {}", windows.join(", ")));
        }
        panel.marks.push(Mark::reference(self.fair_line(), "fair share of its bottleneck"));
        let largest = rows.iter().filter_map(|row| row.share).fold(0.0, f64::max);
        for group in &self.data.groups {
            let tops: Vec<Point> = group.members.iter().filter_map(|&flow| self.top_of_bar(flow)).collect();
            if tops.is_empty() {
                continue;
            }
            let bars = tops.iter().map(|&(x, share)| [(x - 0.35, 0.0), (x + 0.35, share)]).collect();
            panel.marks.push(Mark::new(Shape::Boxes(bars), group.colour).labelled(&group.label));
            if is_named {
                for (x, share) in tops {
                    panel.marks.push(Mark::new(Shape::Text((x, share + largest * 0.08), format!("{share:.2}")), INK));
                }
            }
        }
        panel
    }

    /// `None` if the flow has no share.
    fn top_of_bar(&self, flow: usize) -> Option<Point> {
        let place = self.flows.binary_search(&flow).ok()?;
        Some((place as f64, self.data.trial.flows[flow].share?))
    }

    /// A line across each flow's bar, at its fair share.
    fn fair_line(&self) -> Vec<Point> {
        let mut line = Vec::new();
        for (place, &flow) in self.flows.iter().enumerate() {
            line.push((place as f64 - 0.5, self.fair_share(flow)));
            line.push((place as f64 + 0.5, self.fair_share(flow)));
        }
        simplified(line)
    }

    fn index_panel(&self) -> Panel {
        let data = self.data;
        let mut panel = data.time_panel(column_title("jain"));
        panel.y.scale = Scale::UpTo(1.05);
        let rivals = self.by_bottleneck();
        let bins = data.flows.iter().map(|flow| flow.goodput.len()).max().unwrap_or(0);
        panel.marks.push(Mark::line((0..bins).filter_map(|bin| self.index_in(bin, &rivals)).collect(), INK));
        if let Some(after) = data.trial.row.convergence_s {
            let last_start = self.flows.iter().map(|&flow| data.trial.flows[flow].start_s).fold(0.0, f64::max);
            let time = after + last_start;
            let line = Shape::Bar([(time, 0.0), (time, 1.05)]);
            panel.marks.push(Mark::new(line, colour(6)).labelled(format!("converged after {after:.0} s")));
        }
        panel
    }

    /// The flows of each bottleneck.
    fn by_bottleneck(&self) -> Vec<Vec<usize>> {
        let rows = &self.data.trial.flows;
        let mut rivals = Vec::new();
        for bottleneck in distinct(self.flows.iter().map(|&flow| &rows[flow].bottleneck)) {
            rivals.push(self.flows.iter().copied().filter(|&flow| rows[flow].bottleneck == *bottleneck).collect());
        }
        rivals
    }

    /// The time of a bin, and Jain's index of the flows that are active in it.
    fn index_in(&self, bin: usize, by_bottleneck: &[Vec<usize>]) -> Option<Point> {
        let mut rates = Vec::new();
        let mut latest = 0.0;
        for rivals in by_bottleneck {
            let mut of_rivals = Vec::new();
            for &flow in rivals {
                let Some((time, goodput)) = self.data.flows[flow].goodput.mean(bin) else { continue };
                latest = time.max(latest);
                of_rivals.push(goodput / self.fair_share(flow));
            }
            // A flow whose rivals are not there is neither fair nor unfair.
            if of_rivals.len() > 1 || rivals.len() == 1 {
                rates.push(of_rivals);
            }
        }
        Some((latest, jain_within(&rates)?))
    }
}
