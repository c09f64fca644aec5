//! Each flow's share while all were active, and Jain's index over time.

use anyhow::Result;

use super::axis::{Axis, Scale};
use super::figure::{Figure, Mark, Panel, Shape, Stroke};
use super::palette::{INK, colour};
use super::series::{CaseData, simplified};
use crate::stats::{distinct, jain_within};

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let rows = &data.trial.flows;
    let sharing: Vec<usize> = (0..rows.len()).filter(|&flow| rows[flow].share.is_some()).collect();
    let few = sharing.len() <= 10;
    let names = sharing
        .iter()
        .enumerate()
        .map(|(place, &flow)| if few { rows[flow].flow.clone() } else { (place + 1).to_string() });
    let mut shares = Panel::new(Axis::new("Flow", Scale::Names(names.collect())), Axis::linear("Share of goodput"));
    let largest = rows.iter().filter_map(|row| row.share).fold(0.0, f64::max);
    for family in &data.families {
        let tops: Vec<(f64, f64)> = family
            .members
            .iter()
            .filter_map(|flow| Some((sharing.binary_search(flow).ok()? as f64, rows[*flow].share?)))
            .collect();
        if !tops.is_empty() {
            shares.marks.push(
                Mark::new(
                    Shape::Boxes(tops.iter().map(|&(x, share)| [(x - 0.35, 0.0), (x + 0.35, share)]).collect()),
                    family.colour,
                )
                .labelled(&family.label),
            );
        }
        shares.marks.extend(
            tops.iter()
                .filter(|_| few)
                .map(|&(x, share)| Mark::new(Shape::Text((x, share + largest * 0.08), format!("{share:.2}")), INK)),
        );
    }
    let groups: Vec<Vec<usize>> = distinct(sharing.iter().map(|&flow| &rows[flow].bottleneck))
        .into_iter()
        .map(|bottleneck| sharing.iter().copied().filter(|&flow| rows[flow].bottleneck == *bottleneck).collect())
        .collect();
    // Older folders have no fair shares, and one group.
    let fair = |flow: usize| rows[flow].fair_share.unwrap_or(1.0 / sharing.len() as f64);
    let equal = |(place, &flow): (usize, &usize)| [(place as f64 - 0.5, fair(flow)), (place as f64 + 0.5, fair(flow))];
    if sharing.is_empty() {
        let text = "the flows were not all active for long enough to have shares";
        shares.marks.push(Mark::new(Shape::Text((0.0, 0.5), text.to_owned()), INK));
    } else {
        let line = simplified(sharing.iter().enumerate().flat_map(equal).collect());
        shares.marks.insert(0, Mark::reference(line, "fair share of its bottleneck"));
    }

    let index_at = |bin| {
        let rates = |group: &Vec<usize>| {
            group.iter().map(|&flow| Some(data.flows[flow].goodput.mean(bin)?.1 / fair(flow))).collect()
        };
        let rates: Vec<Vec<f64>> = groups.iter().map(rates).collect::<Option<_>>()?;
        Some((data.flows[*sharing.first()?].goodput.mean(bin)?.0, jain_within(&rates)?))
    };
    let bins = data.flows.iter().map(|flow| flow.goodput.len()).max().unwrap_or(0);
    let mut over_time = data.time_panel("Jain's index");
    over_time.y.scale = Scale::UpTo(1.05);
    over_time.marks.push(Mark::line((0..bins).filter_map(index_at).collect(), INK));
    if let Some(after) = data.trial.row.convergence_s {
        let time = after + sharing.iter().map(|&flow| rows[flow].start_s).fold(0.0, f64::max);
        over_time.marks.push(
            Mark::new(Shape::Line(vec![(time, 0.0), (time, 1.05)], Stroke::Thin), colour(6))
                .labelled(format!("converged after {after:.0} s")),
        );
    }
    let title = data.trial.row.jain.map_or("Fairness".to_owned(), |jain| format!("Fairness (Jain's index {jain:.3})"));
    Ok(data.figure(&title, vec![shares, over_time]))
}
