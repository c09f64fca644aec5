//! The links' utilization in a trial with outside programs.
//!
//! A program takes time to start and to exit, and its flow is not active meanwhile. How long that was is known only
//! once the trial is over, so the utilization is worked out again from the links' samples.

use std::sync::mpsc::Sender;
use std::time::Duration;

use anyhow::Result;
use netem_profiles::link::Direction;
use reports::store::rows::{FlowRow, LinkSample};
use reports::store::{Record, Trial};
use topologies::plan::Plan;

use crate::trial::{Sample, Sink};

/// A sink that sends a copy of each link's sample to `copies`.
pub struct CopyingSink<S> {
    pub inner: S,
    pub copies: Option<Sender<LinkSample>>,
}

impl<S: Sink> Sink for CopyingSink<S> {
    fn take(&mut self, sample: Sample) -> Result<()> {
        if let Some(copies) = &self.copies
            && let Sample::Record(Record::Link(of_link)) = &sample
        {
            copies.send(of_link.clone())?;
        }
        self.inner.take(sample)
    }

    fn tick(&mut self, now: Duration) -> Result<()> {
        self.inner.tick(now)
    }

    fn should_stop(&self) -> bool {
        self.inner.should_stop()
    }
}

/// Leaves out of each link's utilization the first program's launch, and the time after the last flow's end.
pub fn limit_to_active_flows(plan: &Plan, samples: &[LinkSample], trial: &mut Trial) {
    let Some(last_sample) = samples.last() else { return };
    let after_warmup = |seconds: f64| Duration::from_secs_f64(seconds.min(last_sample.time_s)).max(plan.warmup);
    let earliest = |time: fn(&FlowRow) -> f64| after_warmup(trial.flows.iter().map(time).fold(f64::MAX, f64::min));
    let start = earliest(|flow| flow.start_s);
    let launched = earliest(|flow| flow.start_s + flow.launch_s.unwrap_or(0.0));
    let end = after_warmup(trial.flows.iter().map(|flow| flow.end_s).fold(0.0, f64::max));
    for (id, row) in plan.direction_ids().zip(&mut trial.links) {
        let link = &plan[id];
        let Some(whole) = link.capacity(plan.warmup, end) else { continue };
        let capacity = whole - link.capacity(start, launched).unwrap_or(0.0);
        let own = samples.iter().filter(|sample| sample.link == row.link && sample.direction == row.direction);
        let sent = sent_between(link, own, plan.warmup, end);
        row.utilization = if capacity > 0.0 { Some(sent / capacity) } else { None };
    }
}

/// The bytes that `link` sent after the sample that was due at `from`, until `end`. That sample may have come a little late.
fn sent_between<'a>(
    link: &Direction,
    samples: impl Iterator<Item = &'a LinkSample>,
    from: Duration,
    end: Duration,
) -> f64 {
    let mut sent = 0.0;
    let mut since = from;
    let mut has_begun = from.is_zero();
    for sample in samples {
        let time = Duration::from_secs_f64(sample.time_s);
        if time > end {
            // Of the interval in which the flows ended, they had at most what the link could send until then.
            return sent + link.capacity(since, end).unwrap_or(0.0).min(sample.sent_bytes as f64);
        }
        if has_begun {
            sent += sample.sent_bytes as f64;
            since = time;
        }
        has_begun |= time >= from;
    }
    sent
}
