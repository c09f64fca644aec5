//! `testbed merge`.

use anyhow::Result;
use reports::store::Merge;

use super::args::MergeArgs;
use super::exit::Exit;
use super::{folders, report};
use crate::error::bad_input;

pub fn run(args: &MergeArgs) -> Result<Exit> {
    let shards: Vec<_> = args.dirs.iter().map(|dir| folders::open_results(dir)).collect::<Result<_>>()?;
    let merge = Merge::check(&shards).map_err(bad_input)?;
    let folder = folders::open_out(&args.out)?;
    let _lock = folder.lock().map_err(bad_input)?;
    let results = folders::start_run(folder, merge.manifest())?;
    merge.copy_into(&results)?;
    report::present(&results, &args.output)
}
