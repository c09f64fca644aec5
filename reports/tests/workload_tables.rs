//! A workload's own table, from a trial's writer to the top of the result folder.

use std::fs;
use std::path::Path;

use reports::build::build;
use reports::store::{CaseInfo, FORMAT_VERSION, Folder, Manifest, Merge, Results, Shard, Trial, WorkloadRow};
use tempfile::tempdir;

/// One case of two trials, with a swept key.
fn manifest(shard: Option<Shard>) -> Manifest {
    let case = CaseInfo {
        name: "web".to_owned(),
        folder: "web".to_owned(),
        experiment: "web".to_owned(),
        swept: vec![("rtt".to_owned(), "20ms".to_owned())],
        repeat: 2,
        ..CaseInfo::default()
    };
    Manifest { format_version: FORMAT_VERSION, shard, cases: vec![case], ..Manifest::default() }
}

fn create(path: &Path, manifest: Manifest) -> Results {
    Results::create(Folder::create(path, None).unwrap(), manifest).unwrap()
}

fn row(table: &str, flow: &str, values: &[(&str, f64)]) -> WorkloadRow {
    let values = values.iter().map(|&(column, value)| (column.to_owned(), value)).collect();
    WorkloadRow::new(table, flow, values)
}

fn save_trial(results: &Results, number: u32, rows: &[WorkloadRow]) {
    let mut writer = results.begin_trial(&results.manifest.cases[0], number).unwrap();
    for row in rows {
        writer.write_workload_row(row).unwrap();
    }
    writer.finish(&Trial { number, ..Trial::default() }).unwrap();
}

fn built_table(results: &Results, file: &str) -> String {
    build(results, 0).unwrap();
    fs::read_to_string(results.folder.path().join(file)).unwrap()
}

#[test]
fn the_rows_of_all_trials_form_one_file_for_each_table() {
    let folder = tempdir().unwrap();
    let results = create(folder.path(), manifest(None));
    let first = [
        row("pages", "a", &[("load_ms", 12.5), ("objects", 3.0)]),
        row("calls", "b", &[("rtt", 4.0)]),
        row("pages", "b", &[("load_ms", f64::NAN), ("objects", f64::INFINITY)]),
    ];
    save_trial(&results, 1, &first);
    save_trial(&results, 2, &[row("pages", "a", &[("stalls", 1.0), ("load_ms", 9.0)])]);
    assert_eq!(
        built_table(&results, "pages.csv"),
        "case,trial,rtt,flow,load_ms,objects,stalls\nweb,1,20ms,a,12.5,3,\nweb,1,20ms,b,,,\nweb,2,20ms,a,9,,1\n"
    );
    assert_eq!(built_table(&results, "calls.csv"), "case,trial,sweep.rtt,flow,rtt\nweb,1,20ms,b,4\n");
}

#[test]
fn a_run_without_such_rows_has_only_the_built_in_files() {
    let folder = tempdir().unwrap();
    let results = create(folder.path(), manifest(None));
    save_trial(&results, 1, &[]);
    build(&results, 0).unwrap();
    let mut tables = results.folder.list().unwrap();
    tables.retain(|name| name.contains(".csv"));
    let built_in = "expectations flows groups links media periods shares streaming summary trials";
    assert_eq!(tables.join(" ").replace(".csv", ""), built_in);
    assert_eq!(Folder::open(&folder.path().join("samples/web/1"), None).unwrap().list().unwrap(), ["trial.json"]);
}

#[test]
fn a_resumed_run_keeps_its_rows_and_replaces_those_of_a_trial_that_runs_again() {
    let folder = tempdir().unwrap();
    let interrupted = create(folder.path(), manifest(None));
    save_trial(&interrupted, 1, &[row("pages", "a", &[("load_ms", 1.0)])]);
    save_trial(&interrupted, 2, &[row("pages", "a", &[("load_ms", 99.0)])]);
    build(&interrupted, 0).unwrap();

    let resumed = Results::open(Folder::open(folder.path(), None).unwrap()).unwrap();
    save_trial(&resumed, 2, &[row("pages", "a", &[("load_ms", 2.0)])]);
    assert_eq!(built_table(&resumed, "pages.csv"), "case,trial,rtt,flow,load_ms\nweb,1,20ms,a,1\nweb,2,20ms,a,2\n");
}

#[test]
fn a_merge_keeps_the_rows_of_every_shard() {
    let folder = tempdir().unwrap();
    let mut shards = Vec::new();
    for index in 1..=2 {
        let shard = create(&folder.path().join(index.to_string()), manifest(Some(Shard { index, count: 2 })));
        for (_, number) in shard.pending().unwrap() {
            save_trial(&shard, number, &[row("pages", "a", &[("load_ms", number.into())])]);
        }
        shards.push(shard);
    }
    let merge = Merge::check(&shards).unwrap();
    let merged = create(&folder.path().join("merged"), merge.manifest());
    merge.copy_into(&merged).unwrap();
    assert_eq!(built_table(&merged, "pages.csv"), "case,trial,rtt,flow,load_ms\nweb,1,20ms,a,1\nweb,2,20ms,a,2\n");
}

#[test]
fn a_name_that_clashes_is_refused() {
    let folder = tempdir().unwrap();
    let results = create(folder.path(), manifest(None));
    let mut writer = results.begin_trial(&results.manifest.cases[0], 1).unwrap();
    for (bad, cause) in [
        (row("flows", "a", &[]), "flows.csv is a built-in table"),
        (row("scorecard", "a", &[]), "scorecard.csv is a built-in table"),
        (row("frames", "a", &[]), "frames.csv is a built-in table"),
        (row("Flows", "a", &[]), "small letters"),
        (row("web/pages", "a", &[]), "small letters"),
        (row("", "a", &[]), "small letters"),
        (row("pages", "a", &[("trial", 1.0)]), "two columns called \"trial\""),
        (row("pages", "a", &[("load_ms", 1.0), ("load_ms", 2.0)]), "two columns called \"load_ms\""),
    ] {
        let error = format!("{:#}", writer.write_workload_row(&bad).unwrap_err());
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_stored_row_cannot_overwrite_a_built_in_table() {
    let folder = tempdir().unwrap();
    let results = create(folder.path(), manifest(None));
    save_trial(&results, 1, &[row("pages", "a", &[("load_ms", 1.0)])]);
    let stored = folder.path().join("samples/web/1/workload-rows.jsonl");
    fs::write(&stored, fs::read_to_string(&stored).unwrap().replace("pages", "flows")).unwrap();
    let error = format!("{:#}", build(&results, 0).err().unwrap());
    assert!(error.contains("workload-rows.jsonl") && error.contains("built-in table"), "{error}");
}
