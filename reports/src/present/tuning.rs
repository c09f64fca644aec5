//! The table and the plots of the settings that a tuning has tried.

use anyhow::Result;

use super::plot::{self, tuned};
use crate::store::Folder;
use crate::store::exploration::Key;
use crate::store::table::{Cell, CsvWriter, Value};
use crate::store::tuning::{Setting, Tried};

/// Writes `tried.csv` and the plots `options` and `trade-off`, in which the `chosen` setting stands out.
pub fn publish(folder: &Folder, keys: &[Key], tried: &[Tried], chosen: Option<&Setting>) -> Result<()> {
    let mut header = vec!["stage", "seeds"];
    header.extend(keys.iter().map(|key| key.name.as_str()));
    header.extend(["improvement", "keeps_constraints", "goodput_ratio", "delay_ratio", "problem"]);
    let mut table = CsvWriter::with_header(Vec::new(), &header)?;
    for row in tried {
        let stage = format!("{:?}", row.stage).to_lowercase();
        let mut cells = vec![Cell::Text(&stage), Cell::Integer(row.seeds as u64)];
        cells.extend(row.setting.iter().map(Value::cell));
        cells.extend(match &row.outcome {
            Ok(figures) => [
                figures.improvement.cell(),
                figures.keeps_constraints.cell(),
                figures.goodput_ratio.cell(),
                figures.delay_ratio.cell(),
                Cell::Empty,
            ],
            Err(problem) => [Cell::Empty, Cell::Empty, Cell::Empty, Cell::Empty, problem.cell()],
        });
        table.write_cells(cells.into_iter())?;
    }
    folder.write("tried.csv", &table.finish()?)?;
    plot::save(folder, "options", &tuned::options(keys, tried, chosen))?;
    plot::save(folder, "trade-off", &tuned::trade_off(tried, chosen))?;
    Ok(())
}
