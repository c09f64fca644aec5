//! The table and the plot of a search.

use anyhow::Result;

use super::plot;
use crate::store::Folder;
use crate::store::exploration::{Exploration, Probe};
use crate::store::table::Cell;

impl Exploration {
    /// Writes the table and the plot, in which the point `found` stands out.
    pub fn publish(&self, folder: &Folder, found: &[String]) -> Result<()> {
        let mut header = vec!["stage", "seed"];
        header.extend(self.keys.iter().map(|key| key.name.as_str()));
        header.extend(["value", "unfinished", "problem"]);
        let mut table = csv::Writer::from_writer(Vec::new());
        table.write_record(header.into_iter().map(|name| Cell::Text(name).to_string()))?;
        for probe in &self.probes {
            table.write_record(fields(probe))?;
        }
        folder.write("explored.csv", &table.into_inner()?)?;
        plot::save(folder, "explored", &plot::explored::figure(self, found))?;
        Ok(())
    }
}

/// A probe's row of `explored.csv`.
fn fields(probe: &Probe) -> Vec<String> {
    let stage = format!("{:?}", probe.stage).to_lowercase();
    let mut cells = vec![Cell::Text(&stage), Cell::Integer(probe.seed)];
    cells.extend(probe.point.iter().map(|value| Cell::Text(value)));
    cells.push(probe.value.map_or(Cell::Empty, Cell::Real));
    cells.push(Cell::Flag(probe.unfinished));
    cells.push(probe.problem.as_deref().map_or(Cell::Empty, Cell::Text));
    cells.iter().map(Cell::to_string).collect()
}
