//! `testbed compare`.

use anyhow::Result;
use reports::analysis::Comparison;

use super::args::CompareArgs;
use super::exit::Exit;
use super::folders;
use crate::console::print;
use crate::error::bad_input;

pub fn run(args: &CompareArgs) -> Result<Exit> {
    let before = folders::open_results(&args.a)?;
    let after = folders::open_results(&args.b)?;
    let comparison = Comparison::of(&before, &after).map_err(bad_input)?;
    let text = if args.json { serde_json::to_string_pretty(&comparison)? + "\n" } else { comparison.to_text() };
    print(&text)?;
    Ok(Exit::Done)
}
