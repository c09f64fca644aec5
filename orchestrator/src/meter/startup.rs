//! How a flow starts: how soon it has its fair share of its bottleneck, and what its overshoot costs.

use std::collections::VecDeque;
use std::time::Duration;

use netem_profiles::link::Direction;
use reports::analysis::stats::milliseconds;
use reports::store::rows::FlowRow;
use topologies::plan::{Flow, Plan};

use crate::net::headers::udp_overhead;

/// A flow has ramped up once it has this much of its fair share.
const FULL: f64 = 0.9;
/// A rate is taken over a base RTT, but over no less than the time of this many packets at the fair share.
const LEAST_WINDOW_PACKETS: u64 = 20;
/// The shortest time over which a rate is taken.
const LEAST_WINDOW: Duration = Duration::from_millis(10);
/// The longest time for which those packets are waited for.
const LONGEST_PACKET_TIME: Duration = Duration::from_secs(10);
/// The overshoot is over this many base RTTs after the ramp-up, or windows if those are longer.
const OVERSHOOT: u32 = 20;
/// By how much TCP's header, with its timestamps, is longer than UDP's.
const TCP_EXCESS: usize = 24;

/// A packet that has passed the bottleneck.
struct Passage {
    at: Duration,
    /// What the bottleneck counts the packet as.
    bytes: u32,
}

pub struct Startup<'a> {
    bottleneck: &'a Direction,
    start: Duration,
    /// The time over which the flow's rate is taken while it is alone.
    window: Duration,
    /// The time that the bottleneck takes for [`LEAST_WINDOW_PACKETS`].
    packet_time: Duration,
    /// The bytes of IP and transport headers on each packet.
    headers: usize,
    /// The packets of the last window, until the flow has ramped up.
    recent: VecDeque<Passage>,
    recent_bytes: u64,
    ramped_up: Option<Duration>,
    /// The departure times of the packets that were sent after the last one that has arrived.
    in_flight: VecDeque<Duration>,
    /// The packets that are no longer in flight, because they have arrived or a later one has.
    settled: u64,
    arrived: u64,
    least_delay: Duration,
    greatest_delay: Duration,
    /// Whether the path duplicates packets, so that arrivals do not tell how many were lost.
    duplicated: bool,
}

impl<'a> Startup<'a> {
    pub fn new(plan: &'a Plan, flow: &Flow, bottleneck: &'a Direction) -> Self {
        let packet_time =
            bottleneck.phases[0].rate.time_for(LEAST_WINDOW_PACKETS * u64::from(plan.mtu)).min(LONGEST_PACKET_TIME);
        Self {
            bottleneck,
            start: flow.start,
            window: plan.base_rtt(flow, flow.start).max(packet_time).max(LEAST_WINDOW),
            packet_time,
            headers: udp_overhead(plan.ipv6) + if flow.transport() == "tcp" { TCP_EXCESS } else { 0 },
            recent: VecDeque::new(),
            recent_bytes: 0,
            ramped_up: None,
            in_flight: VecDeque::new(),
            settled: 0,
            arrived: 0,
            least_delay: Duration::MAX,
            greatest_delay: Duration::ZERO,
            duplicated: flow.hops().any(|hop| plan[hop].mishaps.duplicate > 0.0),
        }
    }

    /// Whether a packet that was `sent` then belongs to the ramp-up or its overshoot.
    fn covers(&self, sent: Duration) -> bool {
        self.ramped_up.is_none_or(|at| sent <= at + OVERSHOOT * self.window)
    }

    pub fn departed(&mut self, at: Duration) {
        if self.covers(at) {
            self.in_flight.push_back(at);
        }
    }

    /// A packet that was `sent` has arrived after `delay`.
    pub fn arrived(&mut self, sent: Duration, delay: Duration) {
        while self.in_flight.pop_front_if(|left| *left <= sent).is_some() {
            self.settled += 1;
        }
        if !self.covers(sent) {
            return;
        }
        self.arrived += 1;
        self.least_delay = self.least_delay.min(delay);
        self.greatest_delay = self.greatest_delay.max(delay);
    }

    pub fn is_ramping_up(&self) -> bool {
        self.ramped_up.is_none()
    }

    /// A packet has passed the bottleneck `at` that time, when the flow was due the `fair_part` of it.
    pub fn passed(&mut self, at: Duration, payload: usize, fair_part: f64) {
        let bytes = self.bottleneck.charge((payload + self.headers) as u32);
        self.recent.push_back(Passage { at, bytes });
        self.recent_bytes += u64::from(bytes);
        let packet_seconds = (self.packet_time.as_secs_f64() / fair_part).min(LONGEST_PACKET_TIME.as_secs_f64());
        let window = self.window.max(Duration::from_secs_f64(packet_seconds));
        let since = at.saturating_sub(window);
        while let Some(old) = self.recent.pop_front_if(|passage| passage.at <= since) {
            self.recent_bytes -= u64::from(old.bytes);
        }
        if self.fills(fair_part, since, window) {
            self.ramped_up = Some(at);
        }
    }

    /// Whether the recent packets fill that `part` of the bottleneck, over the `window` that begins at `since`.
    fn fills(&self, part: f64, since: Duration, window: Duration) -> bool {
        let Some(capacity) = self.bottleneck.capacity(since, since + window) else { return false };
        // A moment in which the link offers next to nothing is filled by any flow, and does not count.
        let usual = self.bottleneck.phases[0].rate.bytes_in(window) as f64;
        capacity >= usual / 10.0 && self.recent_bytes as f64 >= FULL * part * capacity
    }

    pub fn fill(&self, row: &mut FlowRow) {
        let Some(at) = self.ramped_up else { return };
        row.ramp_up_s = Some((at.saturating_sub(self.start).as_secs_f64() - row.launch_s.unwrap_or(0.0)).max(0.0));
        row.overshoot_queue_ms = Some(milliseconds(self.greatest_delay - self.least_delay));
        row.overshoot_lost_packets =
            if self.duplicated { None } else { Some(self.settled.saturating_sub(self.arrived)) };
    }
}
