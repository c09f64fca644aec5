//! The tables of one case: its flows, tracks, players and links. The console and the HTML report share them.

use super::grid::Grid;
use super::numbers::{Estimate, NOTHING, number};
use crate::analysis::CaseSummary;
use crate::analysis::stats::Spread;
use crate::lists::distinct;
use crate::store::rows::{FlowRow, GroupRow, HARM};
use crate::store::{Row, Subject, Trial};

/// A group of more flows than this is folded into one row.
const MOST_UNFOLDED: usize = 4;

/// A column of one of a case's tables.
struct Column {
    heading: &'static str,
    metric: &'static str,
    format: Format,
}

/// How a column shows its metric's mean.
enum Format {
    Number,
    DividedBy(f64),
    /// Zero is shown as no value, so that a column of zeros is left out.
    UnlessZero,
    /// "yes" only if the flag is set in every trial.
    YesOrNo,
    /// With a count of the trials that did not finish, since a mean of only the others would flatter the flow.
    WithUnfinished,
}

const FLOW_COLUMNS: &[Column] = &[
    Column { heading: "MB", metric: "bytes", format: Format::DividedBy(1e6) },
    Column { heading: "done s", metric: "completion_s", format: Format::WithUnfinished },
    Column { heading: "Mbit/s", metric: "goodput_mbps", format: Format::Number },
    Column { heading: "share", metric: "share", format: Format::Number },
    Column { heading: "RTT min", metric: "rtt_min_ms", format: Format::Number },
    Column { heading: "p50", metric: "rtt_p50_ms", format: Format::Number },
    Column { heading: "p95 ms", metric: "rtt_p95_ms", format: Format::Number },
    Column { heading: "added by load", metric: "latency_under_load_ms", format: Format::Number },
    Column { heading: "one-way p50", metric: "delay_p50_ms", format: Format::Number },
    Column { heading: "window kB", metric: "cwnd_mean_bytes", format: Format::DividedBy(1e3) },
    Column { heading: "lost", metric: "lost_packets", format: Format::Number },
    Column { heading: "spurious", metric: "spurious_losses", format: Format::UnlessZero },
    Column { heading: "FCT p50", metric: "fct_p50_ms", format: Format::Number },
    Column { heading: "FCT p95 ms", metric: "fct_p95_ms", format: Format::Number },
    Column { heading: "conforms", metric: "window_conforms", format: Format::YesOrNo },
    Column { heading: "harm", metric: HARM, format: Format::Number },
];

const TRACK_COLUMNS: &[Column] = &[
    Column { heading: "frames", metric: "frames", format: Format::Number },
    Column { heading: "lost", metric: "frames_lost", format: Format::Number },
    Column { heading: "Mbit/s", metric: "bitrate_mbps", format: Format::Number },
    Column { heading: "freezes", metric: "freezes", format: Format::Number },
    Column { heading: "frozen", metric: "frozen_share", format: Format::UnlessZero },
    Column { heading: "delay mean", metric: "delay_mean_ms", format: Format::Number },
    Column { heading: "p95", metric: "delay_p95_ms", format: Format::Number },
    Column { heading: "max ms", metric: "delay_max_ms", format: Format::Number },
    Column { heading: "lag mean", metric: "lag_mean_ms", format: Format::Number },
    Column { heading: "max ms", metric: "lag_max_ms", format: Format::Number },
];

const PLAYER_COLUMNS: &[Column] = &[
    Column { heading: "video Mbit/s", metric: "bitrate_mbps", format: Format::Number },
    Column { heading: "start-up s", metric: "startup_s", format: Format::Number },
    Column { heading: "stalls", metric: "stalls", format: Format::Number },
    Column { heading: "stalled s", metric: "stalled_s", format: Format::Number },
    Column { heading: "switches", metric: "switches", format: Format::Number },
];

const LINK_COLUMNS: &[Column] = &[
    Column { heading: "utilization", metric: "utilization", format: Format::Number },
    Column { heading: "delay p50", metric: "queue_p50_ms", format: Format::Number },
    Column { heading: "p95 ms", metric: "queue_p95_ms", format: Format::Number },
    Column { heading: "L4S p50", metric: "l4s_queue_p50_ms", format: Format::Number },
    Column { heading: "classic p50", metric: "classic_queue_p50_ms", format: Format::Number },
    Column { heading: "drops", metric: "drops", format: Format::Number },
    Column { heading: "marks", metric: "marks", format: Format::Number },
];

impl Column {
    /// `None` if the subject has no value to show.
    fn cell(&self, summary: &CaseSummary, subject: &Subject) -> Option<Estimate> {
        let value = summary.typical(subject, self.metric)?;
        let spread = summary.spread(subject, self.metric);
        let margin = spread.and_then(Spread::margin95);
        match self.format {
            Format::DividedBy(divisor) => Some(Estimate::new(value / divisor, margin.map(|margin| margin / divisor))),
            Format::UnlessZero if value == 0.0 => None,
            Format::Number | Format::UnlessZero => Some(Estimate::new(value, margin)),
            Format::YesOrNo => {
                Some(Estimate { mean: if value == 1.0 { "yes" } else { "no" }.to_owned(), margin: None })
            }
            Format::WithUnfinished => {
                let mut estimate = Estimate::new(value, margin);
                let unfinished = spread.map_or(0, |spread| summary.valid() - spread.n);
                if unfinished > 0 {
                    estimate.mean += &format!(" ({unfinished} unfinished)");
                }
                Some(estimate)
            }
        }
    }
}

/// What one row of a table is about.
struct Entry {
    subject: Subject,
    /// For a group, its flows.
    members: Vec<Subject>,
    /// Its cells under the table's headings of words.
    labels: Vec<String>,
}

impl Entry {
    fn new(subject: Subject, labels: Vec<String>) -> Self {
        Self { subject, members: Vec::new(), labels }
    }

    fn cell(&self, summary: &CaseSummary, column: &Column) -> Option<Estimate> {
        if self.members.is_empty() || GroupRow::COLUMNS.contains(&column.metric) {
            return column.cell(summary, &self.subject);
        }
        let values: Vec<f64> = self.members.iter().filter_map(|flow| summary.typical(flow, column.metric)).collect();
        let Spread { n, mean, .. } = Spread::of(values)?;
        let mean = match column.format {
            Format::DividedBy(divisor) => mean / divisor,
            Format::UnlessZero if mean == 0.0 => return None,
            _ => mean,
        };
        let label = if n < self.members.len() { format!("mean of {n}:") } else { "mean".to_owned() };
        Some(Estimate { mean: format!("{label} {}", number(Some(mean))), margin: None })
    }
}

/// A table with a row of means for each entry, and below it a row of their intervals if there are several trials.
fn subject_table(summary: &CaseSummary, labels: &[&str], columns: &[Column], entries: Vec<Entry>) -> Grid {
    let headings: Vec<&str> = columns.iter().map(|column| column.heading).collect();
    let mut grid = Grid::new(labels, &headings);
    for entry in entries {
        let mut means = entry.labels.clone();
        let mut margins = vec![String::new(); labels.len()];
        for column in columns {
            let cell = entry.cell(summary, column);
            means.push(cell.as_ref().map_or(NOTHING, |cell| &cell.mean).to_owned());
            margins.push(cell.and_then(|cell| cell.margin).unwrap_or_default());
        }
        grid.rows.push(means);
        if margins.iter().any(|margin| !margin.is_empty()) {
            grid.rows.push(margins);
        }
    }
    grid.remove_empty_columns();
    grid
}

fn groups(trial: &Trial) -> impl Iterator<Item = &[FlowRow]> {
    trial.flows.chunk_by(|a, b| a.group == b.group)
}

/// The entries of the flows of one group: each flow unless they are many, and then all of them together.
fn entries_of(trial: &Trial, members: &[FlowRow], labels: fn(String, &FlowRow) -> Vec<String>) -> Vec<Entry> {
    let subject_of = |row: &FlowRow| Subject::Flow(row.flow.clone());
    // A folder of release 0.1.1 has no groups.
    let has_total = members.len() > 1 && !trial.row.details.groups.is_empty();
    let mut entries = Vec::new();
    if !has_total || members.len() <= MOST_UNFOLDED {
        entries.extend(members.iter().map(|row| Entry::new(subject_of(row), labels(row.flow.clone(), row))));
    }
    if has_total {
        let first = &members[0];
        entries.push(Entry {
            subject: Subject::group(&first.group),
            members: members.iter().map(subject_of).collect(),
            labels: labels(format!("{} (all {})", first.group, members.len()), first),
        });
    }
    entries
}

fn flow_labels(name: String, row: &FlowRow) -> Vec<String> {
    let mut cc = row.cc.as_deref().unwrap_or(NOTHING).to_owned();
    if let Some(version) = row.own_version() {
        cc += &format!(" ({version})");
    }
    vec![name, row.transport.clone(), cc]
}

fn flow_table(summary: &CaseSummary, trial: &Trial) -> Grid {
    let flows = groups(trial).flat_map(|members| entries_of(trial, members, flow_labels));
    subject_table(summary, &["flow", "transport", "cc"], FLOW_COLUMNS, flows.collect())
}

fn player_table(summary: &CaseSummary, trial: &Trial) -> Grid {
    let is_player = |row: &FlowRow| trial.row.details.streaming.iter().any(|player| player.flow == row.flow);
    let of_players = groups(trial).filter(|members| is_player(&members[0]));
    let players = of_players.flat_map(|members| entries_of(trial, members, |name, _| vec![name]));
    subject_table(summary, &["player"], PLAYER_COLUMNS, players.collect())
}

/// Each flow's share of each link, if there are several links. With one, `share` says as much.
fn share_table(summary: &CaseSummary, trial: &Trial) -> Grid {
    let mut grid = Grid::new(&["link", "direction", "flow"], &["share of link", "fair"]);
    if trial.links.len() <= 2 {
        return grid;
    }
    for link in &trial.links {
        let on_link =
            || summary.link_shares.iter().filter(|share| share.link == link.link && share.direction == link.direction);
        if distinct(on_link().map(|share| &share.flow)).len() < 2 {
            continue;
        }
        let mut add = |name: String, share: String, fair: Option<f64>| {
            let fair = fair.map_or(NOTHING.to_owned(), |fair| format!("{fair:.3}"));
            grid.rows.push(vec![link.link.clone(), link.direction.clone(), name, share, fair]);
        };
        for members in groups(trial) {
            let own: Vec<_> = on_link().filter(|share| members.iter().any(|row| row.flow == share.flow)).collect();
            if own.len() <= MOST_UNFOLDED {
                for share in own {
                    add(share.flow.clone(), Estimate::of(&share.spread).to_string(), share.fair);
                }
                continue;
            }
            let count = own.len() as f64;
            let mean = own.iter().map(|share| share.spread.mean).sum::<f64>() / count;
            let fair = own.iter().map(|share| share.fair).sum::<Option<f64>>().map(|sum| sum / count);
            add(format!("{} (mean per flow)", members[0].group), number(Some(mean)), fair);
        }
    }
    grid
}

fn track_table(summary: &CaseSummary, trial: &Trial) -> Grid {
    let mut tracks = Vec::new();
    for row in &trial.media {
        let subject = Subject::Track { flow: row.flow.clone(), track: row.track.clone() };
        tracks.push(Entry::new(subject, vec![row.flow.clone(), row.track.clone()]));
    }
    subject_table(summary, &["flow", "track"], TRACK_COLUMNS, tracks)
}

fn link_table(summary: &CaseSummary, trial: &Trial) -> Grid {
    let mut links = Vec::new();
    for row in &trial.links {
        let subject = Subject::Link { link: row.link.clone(), direction: row.direction.clone() };
        links.push(Entry::new(subject, vec![row.link.clone(), row.direction.clone(), row.queue.clone()]));
    }
    subject_table(summary, &["link", "direction", "queue"], LINK_COLUMNS, links)
}

/// The tables that have any rows.
pub fn all(summary: &CaseSummary) -> Vec<Grid> {
    let Some(trial) = &summary.shown else { return Vec::new() };
    let mut tables =
        [flow_table, track_table, player_table, link_table, share_table].map(|table| table(summary, trial)).to_vec();
    tables.retain(|table| !table.rows.is_empty());
    tables
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::rows::{LinkRow, MediaRow, StreamingRow};

    #[test]
    fn every_column_of_a_cases_tables_names_a_metric_of_its_subject() {
        let names_only = |columns: &[Column], metrics: Vec<&str>| {
            for column in columns {
                assert!(metrics.contains(&column.metric) || column.metric == HARM, "{}", column.metric);
            }
        };
        names_only(FLOW_COLUMNS, FlowRow::metrics());
        names_only(TRACK_COLUMNS, MediaRow::metrics());
        names_only(PLAYER_COLUMNS, StreamingRow::metrics());
        names_only(LINK_COLUMNS, LinkRow::metrics());
    }
}
