//! `testbed compare`.

use anyhow::Result;
use reports::Comparison;

use super::args::CompareArgs;
use super::exit::Exit;
use super::{print, report};
use crate::error::bad_input;

pub fn run(args: &CompareArgs) -> Result<Exit> {
    let comparison = Comparison::of(&report::open(&args.a)?, &report::open(&args.b)?).map_err(bad_input)?;
    print(&if args.json { serde_json::to_string_pretty(&comparison)? + "\n" } else { comparison.to_text() })
        .map(|()| Exit::Done)
}
