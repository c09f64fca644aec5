//! Shares, Jain's index and convergence: among flows that share a bottleneck, while all are active.

use std::time::Duration;

use reports::analysis::stats::{FAIR_WINDOWS, fairness_window, jain, jain_within};
use reports::store::Trial;
use topologies::plan::Plan;

use super::bottlenecks::{Capacities, Member, SharingGroup};

/// A window is fair if Jain's index in it is at least this.
const FAIR: f64 = 0.9;
/// Flows have converged at the first of [`FAIR_WINDOWS`] fair windows in a row, if at least this share of the windows
/// from there on are fair.
const FAIR_SHARE_AFTER: f64 = 0.9;
/// Flows have not converged if this many unfair windows in a row come later.
const RELAPSE: usize = 5;
/// Flows that overlap for fewer round trips than this show only who happened to come first.
const LEAST_ROUND_TRIPS: u32 = 10;
/// Flows that get fewer full packets each than this show only who happened to come first.
const LEAST_PACKETS: f64 = 10.0;
/// At this length the history is thinned by half.
const MOST_HISTORY: usize = 512;

pub struct Fairness<'a> {
    plan: &'a Plan,
    groups: Vec<Group>,
}

/// The members' byte counts at one moment.
struct Snapshot {
    at: Duration,
    counts: Vec<f64>,
}

/// The measurements of flows that share a bottleneck.
struct Group {
    sharing: SharingGroup,
    /// When the last member starts.
    from: Duration,
    /// When the last member has started, and the warm-up is over too.
    measured_from: Duration,
    longest_rtt: Duration,
    window: Duration,
    next_window: Duration,
    /// The counts from `measured_from` on, since a flow's end may be noticed well after it came.
    history: Vec<Snapshot>,
    /// The counts at the start of the current window.
    window_start: Option<Vec<f64>>,
    /// The counts when the first member ended.
    end: Option<Snapshot>,
    /// For each window, whether it was fair.
    fair: Vec<bool>,
}

/// The bytes of each flow between two counts.
fn since(later: &[f64], earlier: &[f64]) -> Vec<f64> {
    later.iter().zip(earlier).map(|(later, earlier)| later - earlier).collect()
}

/// Whether flows that got these `bytes` in this much `time` can be compared by them.
pub fn is_ample(plan: &Plan, bytes: &[f64], time: Duration, longest_rtt: Duration) -> bool {
    let mean = bytes.iter().sum::<f64>() / bytes.len() as f64;
    time >= LEAST_ROUND_TRIPS * longest_rtt && mean >= LEAST_PACKETS * f64::from(plan.mtu)
}

/// The bytes of each flow, relative to its fair rate.
pub fn against_fair(bytes: &[f64], members: &[Member]) -> Vec<f64> {
    bytes.iter().zip(members).map(|(bytes, member)| bytes / member.fair_rate).collect()
}

/// The windows that passed before the flows converged.
fn converged_after(fair: &[bool]) -> Option<usize> {
    let first = fair.windows(FAIR_WINDOWS).position(|run| !run.contains(&false))?;
    let rest = &fair[first..];
    let mostly = rest.iter().filter(|&&fair| fair).count() as f64 >= FAIR_SHARE_AFTER * rest.len() as f64;
    let relapses = rest.windows(RELAPSE).any(|run| !run.contains(&true));
    if mostly && !relapses { Some(first) } else { None }
}

impl<'a> Fairness<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self::with_starts(plan, |flow| plan.flows[flow].start)
    }

    pub fn with_starts(plan: &'a Plan, start: impl Fn(usize) -> Duration) -> Self {
        let groups = Capacities::of(plan)
            .sharing_groups()
            .into_iter()
            .map(|sharing| Group::new(plan, sharing, &start))
            .collect();
        Self { plan, groups }
    }

    pub fn next_due(&self) -> Duration {
        self.groups.iter().map(Group::next_due).min().unwrap_or(Duration::MAX)
    }

    /// Notes each flow's count of `bytes`, and judges each window that has ended.
    pub fn observe(&mut self, now: Duration, mut bytes: impl FnMut(usize) -> u64) {
        for group in &mut self.groups {
            group.observe(now, &mut bytes);
        }
    }

    /// A flow ended at `at`, with `bytes` in all. Call [`Self::observe`] first.
    pub fn on_end(&mut self, flow: usize, at: Duration, bytes: u64) {
        for group in &mut self.groups {
            let Some(member) = group.position_of(flow) else { continue };
            if at < self.plan.warmup && group.is_contested() {
                group.remove(member);
            } else {
                group.on_end(member, at, bytes);
            }
        }
    }

    /// Leaves every flow on `flow`'s bottleneck without a share, because its bytes cannot be compared with theirs.
    pub fn disqualify(&mut self, flow: usize) {
        for group in &mut self.groups {
            if group.position_of(flow).is_some() {
                group.end = None;
            }
        }
    }

    /// Adds the shares to the flows' rows, and Jain's index and the convergence time to the trial's.
    pub fn fill(&self, trial: &mut Trial) {
        let mut measured = Vec::new();
        for group in &self.groups {
            let name = group.sharing.name(self.plan);
            let members = &group.sharing.members;
            let bytes = group.bytes(self.plan);
            let fair_total: f64 = members.iter().map(|member| member.fair_rate).sum();
            for (index, member) in members.iter().enumerate() {
                let row = &mut trial.flows[member.flow];
                row.bottleneck = Some(name.clone());
                row.fair_share = Some(member.fair_rate / fair_total);
                row.share = bytes.as_ref().map(|bytes| bytes[index] / bytes.iter().sum::<f64>());
                if bytes.is_some() {
                    row.share_from_s = Some(group.measured_from.as_secs_f64());
                    row.share_to_s = group.end.as_ref().map(|end| end.at.as_secs_f64());
                }
            }
            match bytes {
                Some(bytes) => measured.push(against_fair(&bytes, members)),
                None => trial
                    .row
                    .details
                    .note("share", format!("there are no shares of {name}: {}", group.lack_of_shares())),
            }
        }
        // Flows that are alone must not stand in for competing flows that could not be measured.
        let any_contested = self.groups.iter().any(Group::is_contested);
        if !any_contested || measured.iter().any(|bytes| bytes.len() > 1) {
            trial.row.jain = jain_within(&measured);
        }
        trial.row.convergence_s = self.convergence_time().map(|time| time.as_secs_f64());
    }

    /// The time from the last start of a competing flow until every group of them had converged.
    fn convergence_time(&self) -> Option<Duration> {
        let contested = || self.groups.iter().filter(|group| group.is_contested());
        let last_start = contested().map(|group| group.from).max()?;
        let mut converged = last_start;
        for group in contested() {
            converged = converged.max(group.converged_at()?);
        }
        Some(converged - last_start)
    }
}

impl Group {
    fn new(plan: &Plan, sharing: SharingGroup, start: impl Fn(usize) -> Duration) -> Self {
        let flows = || sharing.members.iter().map(|member| &plan.flows[member.flow]);
        let from = sharing.members.iter().map(|member| start(member.flow)).max().unwrap_or_default();
        let longest_rtt = flows().map(|flow| plan.base_rtt(flow, flow.start)).max().unwrap_or_default();
        Self {
            sharing,
            from,
            measured_from: from.max(plan.warmup),
            longest_rtt,
            window: fairness_window(longest_rtt),
            next_window: from,
            history: Vec::new(),
            window_start: None,
            end: None,
            fair: Vec::new(),
        }
    }

    fn next_due(&self) -> Duration {
        if self.end.is_some() {
            Duration::MAX
        } else if self.history.is_empty() {
            self.next_window.min(self.measured_from)
        } else {
            self.next_window
        }
    }

    /// Whether the group has flows that compete.
    fn is_contested(&self) -> bool {
        self.sharing.members.len() > 1
    }

    /// The index of `flow` among the members.
    fn position_of(&self, flow: usize) -> Option<usize> {
        self.sharing.members.iter().position(|member| member.flow == flow)
    }

    fn observe(&mut self, now: Duration, bytes: &mut impl FnMut(usize) -> u64) {
        if now < self.from || self.end.is_some() {
            return;
        }
        let counts: Vec<f64> = self.sharing.members.iter().map(|member| bytes(member.flow) as f64).collect();
        if now >= self.next_window {
            self.end_windows(now, &counts);
        }
        if self.history.len() == MOST_HISTORY {
            self.history = std::mem::take(&mut self.history).into_iter().step_by(2).collect();
        }
        if now >= self.measured_from {
            self.history.push(Snapshot { at: now, counts });
        }
    }

    /// Gives every window that has ended by `now` the same verdict, and starts the next window.
    fn end_windows(&mut self, now: Duration, counts: &[f64]) {
        let before = self.window_start.replace(counts.to_vec());
        let verdict = before.map(|before| self.is_fair(&since(counts, &before)));
        while self.next_window <= now {
            if let Some(fair) = verdict {
                self.fair.push(fair);
            }
            self.next_window += self.window;
        }
    }

    fn is_fair(&self, bytes: &[f64]) -> bool {
        jain(&against_fair(bytes, &self.sharing.members)).is_some_and(|index| index >= FAIR)
    }

    /// Goes on without a member that has ended within the warm-up.
    fn remove(&mut self, member: usize) {
        self.sharing.members.remove(member);
        for snapshot in &mut self.history {
            snapshot.counts.remove(member);
        }
        if let Some(counts) = &mut self.window_start {
            counts.remove(member);
        }
    }

    fn on_end(&mut self, member: usize, at: Duration, bytes: u64) {
        if self.end.as_ref().is_some_and(|end| end.at <= at) {
            return;
        }
        self.end = Some(Snapshot { at, counts: self.counts_at_end(member, at, bytes) });
    }

    /// The counts when `member` ended `at` that time with `bytes`. They are empty if it ended before the history began.
    fn counts_at_end(&self, member: usize, at: Duration, bytes: u64) -> Vec<f64> {
        let (earlier, later) = self.history.split_at(self.history.partition_point(|snapshot| snapshot.at <= at));
        let Some(before) = earlier.last() else { return Vec::new() };
        let Some(after) = later.first() else { return before.counts.clone() };
        let part = (at - before.at).div_duration_f64(after.at - before.at);
        let mut counts: Vec<f64> = before.counts.iter().zip(&after.counts).map(|(a, b)| a + (b - a) * part).collect();
        counts[member] = bytes as f64;
        counts
    }

    /// What each flow got while all were active. `None` if that was too little to compare them by.
    fn bytes(&self, plan: &Plan) -> Option<Vec<f64>> {
        let end = self.end.as_ref()?;
        let first = self.history.first()?;
        let bytes = since(&end.counts, &first.counts);
        let ample = is_ample(plan, &bytes, end.at.saturating_sub(self.measured_from), self.longest_rtt);
        if bytes.iter().sum::<f64>() > 0.0 && (ample || bytes.len() == 1) { Some(bytes) } else { None }
    }

    /// Why the members have no [`Self::bytes`].
    fn lack_of_shares(&self) -> &'static str {
        match &self.end {
            None => "the bytes of an outside stack there are not known well enough",
            Some(end) if end.at <= self.measured_from && self.is_contested() => {
                "its flows were never all active at once; periods.csv has the shares of those that were"
            }
            Some(_) if self.is_contested() => {
                "its flows were all active for under ten RTTs or ten full packets each; periods.csv has the other times"
            }
            Some(_) => "nothing was delivered there",
        }
    }

    fn converged_at(&self) -> Option<Duration> {
        let overlap = self.end.as_ref()?.at.saturating_sub(self.from);
        let whole_windows = (overlap.as_nanos() / self.window.as_nanos()) as usize;
        let windows = converged_after(&self.fair[..whole_windows.min(self.fair.len())])?;
        Some(self.from + self.window * windows as u32)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn convergence_takes_ten_fair_windows_and_must_last() {
        let after = |runs: &[usize]| {
            let fair = runs.iter().enumerate().flat_map(|(turn, &length)| vec![turn % 2 == 1; length]);
            super::converged_after(&fair.collect::<Vec<_>>())
        };
        // Unfair and fair runs by turns.
        assert_eq!([after(&[3, 9]), after(&[3, 10]), after(&[2, 9, 1, 10])], [None, Some(3), Some(12)]);
        assert_eq!([after(&[3, 10, 1, 50]), after(&[3, 10, 20, 10]), after(&[3, 10, 20, 900])], [Some(3), None, None]);
    }
}
