//! `testbed merge`.

use anyhow::{Result, ensure};
use reports::analysis::more_trials;
use reports::store::{Folder, Merge, Results};

use super::args::MergeArgs;
use super::exit::Exit;
use super::{folders, report};
use crate::error::bad_input;
use crate::sys::user;

/// The files that a merge has open beside its shards' folders, at most.
const OTHER_OPEN_FILES: u64 = 16;

pub fn run(args: &MergeArgs) -> Result<Exit> {
    let allowed = user::raise_open_file_limit()?;
    let needed = args.dirs.len() as u64 + OTHER_OPEN_FILES;
    ensure!(
        needed <= allowed,
        "merging {} shards takes {needed} open files, and the hard limit is {allowed}; raise it with ulimit -Hn",
        args.dirs.len()
    );
    let shards: Vec<_> = args.dirs.iter().map(|dir| folders::open_results(dir)).collect::<Result<_>>()?;
    let merge = Merge::check(&shards).map_err(bad_input)?;
    report::check_gate(&args.output, merge.manifest().evaluation.is_some(), false)?;
    for shard in &shards {
        if !more_trials(shard, |_| true)?.is_empty() {
            let path = shard.folder.path().display();
            return Err(bad_input(format!("{path} has scenarios that are due more trials; finish it with --resume")));
        }
    }
    let folder = folders::open_out(&args.out)?;
    let _lock = folder.lock().map_err(bad_input)?;
    let results = start_or_go_on(folder, &merge)?;
    merge.copy_into(&results)?;
    drop(shards);
    report::present(&results, &args.output)
}

/// Starts the merge in an empty folder, or opens what an earlier attempt at the same merge has left.
fn start_or_go_on(folder: Folder, merge: &Merge<'_>) -> Result<Results> {
    if Results::is_unused(&folder)? {
        return Results::create(folder, merge.manifest());
    }
    let path = folder.path().to_owned();
    match Results::open(folder) {
        Ok(results) if merge.has_made(&results) => Ok(results),
        _ => Err(bad_input(format!(
            "{} is not empty, and results are never overwritten; name a new folder with --out",
            path.display()
        ))),
    }
}
