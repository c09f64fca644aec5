//! The time that packets waited in each queue.

use anyhow::Result;
use plotters::style::RGBColor;

use crate::present::plot::bins::Bins;
use crate::present::plot::case_data::CaseData;
use crate::present::plot::figure::{Figure, Mark, Shape, Span, with_gaps};
use crate::present::plot::palette::{COLOURS, INK};
use crate::store::rows::{LinkRow, LinkSample};
use crate::store::table::inert;

pub const NAME: &str = "queue";

/// Places in the palette, from its far end, so that a queue is not taken for a flow.
const COLOUR_ORDER: [usize; 8] = [6, 7, 5, 4, 3, 2, 1, 0];

pub fn queue_colour(index: usize) -> RGBColor {
    COLOURS[COLOUR_ORDER[index % COLOUR_ORDER.len()]]
}

/// The waits in one direction of a link, in milliseconds.
#[derive(Clone)]
struct Waits {
    mean: Bins,
    greatest: Bins,
    /// The mean in dualpi2's L4S queue.
    l4s: Bins,
    /// The mean in dualpi2's classic queue.
    classic: Bins,
    /// The mean in only those samples that have drops.
    at_drops: Bins,
}

impl Waits {
    fn new(empty: &Bins) -> Self {
        Self {
            mean: empty.clone(),
            greatest: empty.clone(),
            l4s: empty.clone(),
            classic: empty.clone(),
            at_drops: empty.clone(),
        }
    }

    fn add(&mut self, sample: &LinkSample) {
        self.mean.add(sample.time_s, sample.queue_ms);
        self.greatest.add(sample.time_s, sample.queue_max_ms);
        self.l4s.add(sample.time_s, sample.l4s_queue_ms);
        self.classic.add(sample.time_s, sample.classic_queue_ms);
        if sample.drops > 0 {
            self.at_drops.add(sample.time_s, sample.queue_ms);
        }
    }

    /// The band from the mean up to the greatest wait.
    fn band(&self) -> Vec<Span> {
        let pairs = self.mean.means().into_iter().zip(self.greatest.maxima());
        pairs.map(|((time, mean), (_, greatest))| Span { x: time, low: mean, high: greatest }).collect()
    }
}

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let links = &data.trial.links;
    let waits = read_waits(data)?;
    let shown = worth_showing(links);
    let mut panel = data.time_panel("Queue delay (ms)");
    let mut lines_drawn = 0;
    for &index in &shown {
        let row = &links[index];
        let waits = &waits[index];
        let is_dual = row.l4s_packets.is_some();
        // A plot of only one queue has room for its greatest waits and its drops too.
        let is_only_queue = shown.len() == 1 && !is_dual;
        let name = format!("{} {} ({})", row.link, row.direction, row.queue);
        let lines = if is_dual {
            vec![(&waits.l4s, format!("{name}, L4S")), (&waits.classic, format!("{name}, classic"))]
        } else {
            vec![(&waits.mean, name)]
        };
        for (bins, mut label) in lines.into_iter().filter(|(bins, _)| !bins.is_empty()) {
            let colour = queue_colour(lines_drawn);
            lines_drawn += 1;
            if is_only_queue {
                panel.marks.push(Mark::new(Shape::Band(waits.band()), colour));
                label += ": mean, shaded up to the maximum";
            }
            panel.marks.push(Mark::line(with_gaps(bins.means(), (3.0 * data.fine).max(1.0)), colour).labelled(label));
        }
        if is_only_queue && !waits.at_drops.is_empty() {
            panel.marks.push(Mark::new(Shape::Dots(waits.at_drops.means()), INK).labelled("drops"));
        }
    }
    Ok(Some(data.figure("Queue delay", vec![panel])))
}

/// The waits in each direction of each link, in the trial's order.
fn read_waits(data: &CaseData<'_>) -> Result<Vec<Waits>> {
    let links = &data.trial.links;
    let mut waits = vec![Waits::new(&data.bins(data.fine)); links.len()];
    data.samples(|sample: LinkSample| {
        let is_sampled = |row: &LinkRow| row.direction == sample.direction && inert(&row.link) == sample.link;
        if let Some(index) = links.iter().position(is_sampled) {
            waits[index].add(&sample);
        }
    })?;
    Ok(waits)
}

/// The indices of the directions with the longest waits. A direction that only carries ACKs has nothing to show.
pub fn worth_showing(links: &[LinkRow]) -> Vec<usize> {
    let wait = |index: usize| links[index].queue_p95_ms.unwrap_or(0.0);
    let busiest = links.iter().map(|row| row.sent_bytes).max().unwrap_or(0);
    let mut shown: Vec<usize> = (0..links.len()).collect();
    shown.sort_by(|&a, &b| wait(b).total_cmp(&wait(a)).then(links[b].sent_bytes.cmp(&links[a].sent_bytes)));
    shown.retain(|&index| links[index].sent_bytes * 5 >= busiest || wait(index) > 1.0);
    shown.truncate(COLOURS.len());
    shown.sort_unstable();
    shown
}
