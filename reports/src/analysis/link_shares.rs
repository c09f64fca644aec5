//! Each flow's share of each link that it crosses, over the valid trials of a case.

use super::stats::Spread;
use crate::store::Trial;
use crate::store::rows::ShareRow;

#[derive(Clone, Debug)]
pub struct LinkShare {
    pub flow: String,
    pub link: String,
    pub direction: String,
    pub spread: Spread,
    /// The mean of its fair share.
    pub fair: Option<f64>,
}

impl LinkShare {
    /// The trials of a case have the same rows in the same order.
    pub fn all(valid: &[&Trial]) -> Vec<Self> {
        let Some(first) = valid.first() else { return Vec::new() };
        let mut shares = Vec::new();
        for (index, row) in first.row.details.shares.iter().enumerate() {
            let spread_of = |column: fn(&ShareRow) -> Option<f64>| {
                Spread::of(valid.iter().filter_map(|trial| column(trial.row.details.shares.get(index)?)).collect())
            };
            let Some(spread) = spread_of(|row| row.link_share) else { continue };
            shares.push(Self {
                flow: row.flow.clone(),
                link: row.link.clone(),
                direction: row.direction.clone(),
                spread,
                fair: spread_of(|row| row.fair_link_share).map(|fair| fair.mean),
            });
        }
        shares
    }
}
