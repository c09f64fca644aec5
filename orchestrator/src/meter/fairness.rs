//! Shares, Jain's index and convergence: among flows that share a bottleneck, while all are active.

use std::time::Duration;

use reports::Trial;
use reports::stats::{FAIR_WINDOWS, fairness_window, jain, jain_within};
use topologies::Plan;

use super::bottlenecks::{Contest, Member, contests};

/// A window is fair if Jain's index in it is at least this.
const FAIR: f64 = 0.9;
/// Flows have converged at the first of [`FAIR_WINDOWS`] in a row, if from there on at least this
/// share of the windows are fair, and there are never so many unfair ones in a row.
const FAIR_SHARE_AFTER: f64 = 0.9;
const RELAPSE: usize = 5;
/// A shorter overlap than so many round trips, or so many full packets a flow, shows only who
/// happened to come first.
const LEAST_ROUND_TRIPS: u32 = 10;
const LEAST_PACKETS: f64 = 10.0;
/// At this length the history is thinned by half.
const MOST_HISTORY: usize = 512;

pub struct Fairness<'a> {
    plan: &'a Plan,
    groups: Vec<Group>,
}

/// The flows of one bottleneck.
struct Group {
    contest: Contest,
    /// When the last of them starts, and when the warm-up is over too.
    from: Duration,
    measured_from: Duration,
    longest_rtt: Duration,
    window: Duration,
    next_window: Duration,
    /// Their byte counts from `measured_from` on, since a flow's end may be noticed well after it came.
    history: Vec<(Duration, Vec<f64>)>,
    /// Their byte counts at the start of the current window.
    latest: Option<Vec<f64>>,
    /// When the first of them ended, and the counts then.
    end: Option<(Duration, Vec<f64>)>,
    /// For each window, whether it was fair.
    fair: Vec<bool>,
}

fn since(later: &[f64], earlier: &[f64]) -> Vec<f64> {
    later.iter().zip(earlier).map(|(later, earlier)| later - earlier).collect()
}

fn against_fair(bytes: &[f64], members: &[Member]) -> Vec<f64> {
    bytes.iter().zip(members).map(|(bytes, member)| bytes / member.fair_rate).collect()
}

/// The windows that passed before the flows converged.
fn converged_after(fair: &[bool]) -> Option<usize> {
    let first = fair.windows(FAIR_WINDOWS).position(|run| !run.contains(&false))?;
    let rest = &fair[first..];
    let mostly = rest.iter().filter(|&&fair| fair).count() as f64 >= FAIR_SHARE_AFTER * rest.len() as f64;
    (mostly && rest.windows(RELAPSE).all(|run| run.contains(&true))).then_some(first)
}

impl<'a> Fairness<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self::with_starts(plan, |flow| plan.flows[flow].start)
    }

    pub fn with_starts(plan: &'a Plan, start: impl Fn(usize) -> Duration) -> Self {
        Self { plan, groups: contests(plan).into_iter().map(|contest| Group::new(plan, contest, &start)).collect() }
    }

    pub fn next_due(&self) -> Duration {
        self.groups.iter().map(Group::next_due).min().unwrap_or(Duration::MAX)
    }

    /// Notes each flow's count of `bytes`, and judges each window that has ended.
    pub fn observe(&mut self, now: Duration, mut bytes: impl FnMut(usize) -> u64) {
        self.groups.iter_mut().for_each(|group| group.observe(now, &mut bytes));
    }

    /// A flow ended at `at`, with `bytes` in all. Call [`Self::observe`] first.
    pub fn on_end(&mut self, flow: usize, at: Duration, bytes: u64) {
        for group in &mut self.groups {
            let Some(member) = group.contest.members.iter().position(|member| member.flow == flow) else { continue };
            if at < self.plan.warmup && group.contest.members.len() > 1 {
                group.remove(member)
            } else {
                group.on_end(member, at, bytes)
            }
        }
    }

    /// A flow's bytes cannot be compared with the others', so none on its bottleneck has a share.
    pub fn disqualify(&mut self, flow: usize) {
        for group in
            self.groups.iter_mut().filter(|group| group.contest.members.iter().any(|member| member.flow == flow))
        {
            group.end = None;
        }
    }

    pub fn fill(&self, trial: &mut Trial) {
        let mut measured = Vec::new();
        for group in &self.groups {
            let (name, members, bytes) =
                (group.contest.name(self.plan), &group.contest.members, group.bytes(self.plan));
            let fair_total: f64 = members.iter().map(|member| member.fair_rate).sum();
            for (index, member) in members.iter().enumerate() {
                let row = &mut trial.flows[member.flow];
                (row.bottleneck, row.fair_share) = (Some(name.clone()), Some(member.fair_rate / fair_total));
                row.share = bytes.as_ref().map(|bytes| bytes[index] / bytes.iter().sum::<f64>());
            }
            measured.extend(bytes.map(|bytes| against_fair(&bytes, members)));
        }
        let contested = || self.groups.iter().filter(|group| group.contest.members.len() > 1);
        // Flows that are alone must not stand in for a contest that could not be measured.
        if contested().count() == 0 || measured.iter().any(|bytes| bytes.len() > 1) {
            trial.row.jain = jain_within(&measured);
        }
        let last_start = contested().map(|group| group.from).max().unwrap_or_default();
        let converged: Option<Vec<Duration>> = contested().map(Group::converged_at).collect();
        trial.row.convergence_s =
            converged.and_then(|times| Some((times.into_iter().max()? - last_start).as_secs_f64()));
    }
}

impl Group {
    fn new(plan: &Plan, contest: Contest, start: impl Fn(usize) -> Duration) -> Self {
        let flows = || contest.members.iter().map(|member| &plan.flows[member.flow]);
        let from = contest.members.iter().map(|member| start(member.flow)).max().unwrap_or_default();
        let longest_rtt = flows().map(|flow| plan.base_rtt(flow, flow.start)).max().unwrap_or_default();
        Self {
            contest,
            from,
            measured_from: from.max(plan.warmup),
            longest_rtt,
            window: fairness_window(longest_rtt),
            next_window: from,
            history: Vec::new(),
            latest: None,
            end: None,
            fair: Vec::new(),
        }
    }

    fn next_due(&self) -> Duration {
        match (&self.end, self.history.is_empty()) {
            (Some(_), _) => Duration::MAX,
            (None, true) => self.next_window.min(self.measured_from),
            (None, false) => self.next_window,
        }
    }

    fn observe(&mut self, now: Duration, bytes: &mut impl FnMut(usize) -> u64) {
        if now < self.from || self.end.is_some() {
            return;
        }
        let counts: Vec<f64> = self.contest.members.iter().map(|member| bytes(member.flow) as f64).collect();
        if now >= self.next_window {
            let before = self.latest.replace(counts.clone());
            let fair = before.map(|before| {
                jain(&against_fair(&since(&counts, &before), &self.contest.members)).is_some_and(|index| index >= FAIR)
            });
            while self.next_window <= now {
                self.fair.extend(fair);
                self.next_window += self.window;
            }
        }
        if self.history.len() == MOST_HISTORY {
            self.history = std::mem::take(&mut self.history).into_iter().step_by(2).collect();
        }
        self.history.extend((now >= self.measured_from).then_some((now, counts)));
    }

    /// Goes on without a member that has ended within the warm-up.
    fn remove(&mut self, member: usize) {
        self.contest.members.remove(member);
        for counts in self.history.iter_mut().map(|(_, counts)| counts).chain(&mut self.latest) {
            counts.remove(member);
        }
    }

    fn on_end(&mut self, member: usize, at: Duration, bytes: u64) {
        if self.end.as_ref().is_some_and(|(end, _)| *end <= at) {
            return;
        }
        let next = self.history.partition_point(|(time, _)| *time <= at);
        let counts = match (next.checked_sub(1).map(|before| &self.history[before]), self.history.get(next)) {
            (None, _) => Vec::new(),
            (Some((_, counts)), None) => counts.clone(),
            (Some((start, before)), Some((stop, after))) => {
                let part = (at - *start).div_duration_f64(*stop - *start);
                let mut counts: Vec<f64> = before.iter().zip(after).map(|(a, b)| a + (b - a) * part).collect();
                counts[member] = bytes as f64;
                counts
            }
        };
        self.end = Some((at, counts));
    }

    /// What each flow got while all were active. `None` if that was too little to compare them by.
    fn bytes(&self, plan: &Plan) -> Option<Vec<f64>> {
        let ((end, last), (_, first)) = self.end.as_ref().zip(self.history.first())?;
        let bytes = since(last, first);
        let mean = bytes.iter().sum::<f64>() / bytes.len() as f64;
        let ample = *end >= self.measured_from + LEAST_ROUND_TRIPS * self.longest_rtt
            && mean >= LEAST_PACKETS * f64::from(plan.mtu);
        (mean > 0.0 && (ample || bytes.len() == 1)).then_some(bytes)
    }

    fn converged_at(&self) -> Option<Duration> {
        let whole = (self.end.as_ref()?.0.saturating_sub(self.from).as_nanos() / self.window.as_nanos()) as usize;
        converged_after(&self.fair[..whole.min(self.fair.len())])
            .map(|windows| self.from + self.window * windows as u32)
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
