//! Throughput against delay for the stacks that an experiment sweeps one flow through.

use anyhow::Result;

use plotters::style::RGBColor;

use crate::analysis::{Case, Experiment, Report};
use crate::lists::distinct;
use crate::present::bbr;
use crate::present::measure::column_title;
use crate::present::plot::axis::Axis;
use crate::present::plot::figure::{Figure, Mark, Panel, Point, Shape};
use crate::present::plot::palette::{COLOURS, REFERENCE};
use crate::store::readable;

const MOST_PANELS: usize = 4;
/// Each panel has two settings of the other swept keys: one as dots, and one as rings.
const SHAPES: [fn(Vec<Point>) -> Shape; 2] = [Shape::Dots, Shape::Rings];

/// An experiment that sweeps the stack of one flow.
struct StackSweep<'a> {
    cases: &'a Experiment<'a>,
    /// The swept key, as in `flow.main.stack`.
    key: &'a str,
    /// The flow's name in that key, which is `*` for all flows.
    flow: &'a str,
}

pub fn figures(report: &Report<'_>, cases: &Experiment<'_>) -> Result<Vec<(String, Figure)>> {
    let Some(sweep) = StackSweep::new(cases) else { return Ok(Vec::new()) };
    let first = cases[0].info;
    let settings = distinct(cases.iter().map(|&case| sweep.setting(case)));
    let panels = settings.chunks(SHAPES.len()).take(MOST_PANELS).map(|pair| sweep.panel(pair, settings.len()));
    let engine = &report.manifest().engine;
    let mut subtitle = format!("a mark for each valid trial; {engine} engine, {} links", first.links);
    if let Some(versions) = bbr::key(cases.iter().copied()) {
        subtitle += &format!("; {versions}");
    }
    let title = format!("Throughput against delay: {}", first.experiment);
    Ok(vec![("throughput-delay".to_owned(), Figure { title, subtitle, panels: panels.collect() })])
}

impl<'a> StackSweep<'a> {
    /// `None` unless the experiment has several cases and sweeps a stack.
    fn new(cases: &'a Experiment<'a>) -> Option<Self> {
        if cases.len() < 2 {
            return None;
        }
        cases[0].info.swept.iter().find_map(|(key, _)| {
            let flow = key.strip_prefix("flow.")?.strip_suffix(".stack")?;
            Some(Self { cases, key, flow })
        })
    }

    /// How a case differs from the others, but for its stack.
    fn setting(&self, case: Case<'_>) -> String {
        let mut rivals = distinct(case.summary.flows().iter().map(|row| row.group.as_str()));
        rivals.retain(|&group| group != self.flow);
        let mut parts = Vec::new();
        for (key, value) in case.info.swept.iter().filter(|(key, _)| key != self.key) {
            parts.push(if !key.ends_with(".count") {
                format!("{key} = {}", readable(value))
            } else if rivals.is_empty() {
                "alone".to_owned()
            } else {
                format!("against {value} × {}", rivals.join(" and "))
            });
        }
        parts.join(", ")
    }

    /// The stacks that are drawn, each with its colour. There are no more of them than there are colours.
    fn stacks(&self) -> Vec<(&'a str, RGBColor)> {
        let stacks = distinct(self.cases.iter().filter_map(|case| case.info.swept_value(self.key)));
        stacks.into_iter().zip(COLOURS).collect()
    }

    /// The median RTT and the goodput of the swept flow, in each plotted trial of a case.
    fn points(&self, case: Case<'_>) -> Vec<Point> {
        let flows = case.summary.flows();
        let own = case.summary.points.iter().filter(|point| self.flow == "*" || flows[point.flow].group == self.flow);
        own.map(|point| (point.rtt_ms, point.goodput_mbps)).collect()
    }

    /// The panel for one or two `settings`, of the `total` that the figure has.
    fn panel(&self, settings: &[String], total: usize) -> Panel {
        let y = Axis::linear(format!("Goodput of {} (Mbit/s)", self.flow));
        let mut panel = Panel::new(Axis::linear(column_title("rtt_p50_ms")), y);
        let stacks = self.stacks();
        // A mark without points only makes an entry in the legend.
        for &(stack, colour) in &stacks {
            panel.marks.push(Mark::new(Shape::Dots(Vec::new()), colour).labelled(stack));
        }
        for (setting, shape) in settings.iter().zip(SHAPES) {
            for &case in self.cases.iter().filter(|&&case| self.setting(case) == *setting) {
                let own_stack = case.info.swept_value(self.key);
                if let Some(&(_, colour)) = stacks.iter().find(|&&(stack, _)| Some(stack) == own_stack) {
                    panel.marks.push(Mark::new(shape(self.points(case)), colour));
                }
            }
            if total == SHAPES.len() {
                panel.marks.push(Mark::new(shape(Vec::new()), REFERENCE).labelled(setting));
            }
        }
        if total > SHAPES.len() {
            panel.heading = Some(format!("dots: {}", settings.join("; rings: ")));
        }
        panel
    }
}
