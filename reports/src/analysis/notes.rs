//! What a reader should know about a case's figures: why one is empty, or what another stands for.

use super::measure::time_to_converge;
use crate::lists::distinct;
use crate::store::rows::{FlowRow, Note};
use crate::store::{CaseInfo, Trial};

/// A note, with the number of the valid trials that it holds for.
#[derive(Clone, Debug)]
pub struct CaseNote {
    pub note: Note,
    pub trials: usize,
}

pub fn of_case(case: &CaseInfo, valid: &[&Trial]) -> Vec<CaseNote> {
    let mut all = Vec::new();
    for trial in valid {
        all.extend(trial.row.details.notes.iter().cloned());
        all.extend(lack_of_convergence(trial));
    }
    let mut notes = brief_shares(valid, case.warmup_s);
    for note in distinct(&all) {
        notes.push(CaseNote { note: note.clone(), trials: all.iter().filter(|other| *other == note).count() });
    }
    notes
}

fn lack_of_convergence(trial: &Trial) -> Option<Note> {
    let has_rivals = trial.flows.iter().any(|row| row.fair_share.is_some_and(|fair| fair < 1.0));
    if !has_rivals || trial.row.convergence_s.is_some() {
        return None;
    }
    let cause = match time_to_converge(trial) {
        Some(_) => "the shares did not become fair and stay so",
        None => "the flows did not all run together for ten windows, where a window is the longer of 1 s and ten RTTs",
    };
    Some(Note { column: "convergence_s".to_owned(), text: format!("there is no convergence time: {cause}") })
}

/// The time over which a flow's share was taken, if that is under half of its life after the warm-up.
fn brief_window(row: &FlowRow, warmup_s: f64) -> Option<(f64, f64)> {
    row.share?;
    let from = row.share_from_s?;
    let to = row.share_to_s?;
    (to - from < (row.end_s - row.start_s.max(warmup_s)) / 2.0).then_some((from, to))
}

/// A note for the flows of each bottleneck whose shares say little about their whole lives.
fn brief_shares(valid: &[&Trial], warmup_s: f64) -> Vec<CaseNote> {
    let window_of = |row: &FlowRow| brief_window(row, warmup_s);
    let brief_rows = || valid.iter().flat_map(|trial| &trial.flows).filter(|row| window_of(row).is_some());
    let mut notes = Vec::new();
    for bottleneck in distinct(brief_rows().map(|row| &row.bottleneck)) {
        let window_in =
            |trial: &&Trial| trial.flows.iter().filter(|row| row.bottleneck == *bottleneck).find_map(window_of);
        let windows: Vec<(f64, f64)> = valid.iter().filter_map(window_in).collect();
        let from = windows.iter().map(|(from, _)| from).sum::<f64>() / windows.len() as f64;
        let to = windows.iter().map(|(_, to)| to).sum::<f64>() / windows.len() as f64;
        let groups = distinct(brief_rows().filter(|row| row.bottleneck == *bottleneck).map(|row| row.group.as_str()));
        let text = format!(
            "share covers only {from:.1} to {to:.1} s, under half of the life of {}; periods.csv has the other times",
            groups.join(", ")
        );
        notes.push(CaseNote { note: Note { column: "share".to_owned(), text }, trials: windows.len() });
    }
    notes
}
