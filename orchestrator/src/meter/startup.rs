//! How a flow starts: how soon it fills its bottleneck, and what its overshoot costs.

use std::collections::VecDeque;
use std::time::Duration;

use netem_profiles::Direction;
use reports::rows::FlowRow;
use reports::stats::milliseconds;
use topologies::{Flow, Plan};

use crate::net::headers::udp_overhead;

const FULL: f64 = 0.9;
/// A rate is taken over a base RTT, but over no less than this many packets or this time.
const LEAST_WINDOW: (u64, Duration) = (20, Duration::from_millis(10));
/// The overshoot is over this many base RTTs after the ramp-up, or windows if those are longer.
const OVERSHOOT: u32 = 20;
/// By how much TCP's header, with its timestamps, is longer than UDP's.
const TCP_EXCESS: usize = 24;

pub struct Startup<'a> {
    bottleneck: &'a Direction,
    start: Duration,
    window: Duration,
    headers: usize,
    /// Until the ramp-up: when each packet of the last window passed the bottleneck, its bytes there, and their sum.
    recent: VecDeque<(Duration, u32)>,
    recent_bytes: u64,
    ramped_up: Option<Duration>,
    /// When the packets left of which no later one has arrived.
    in_flight: VecDeque<Duration>,
    /// The others, and the packets that have arrived.
    settled: u64,
    arrived: u64,
    delays: (Duration, Duration),
    duplicated: bool,
}

impl<'a> Startup<'a> {
    pub fn new(plan: &'a Plan, flow: &Flow, bottleneck: &'a Direction) -> Self {
        let packets =
            bottleneck.phases[0].rate.time_for(LEAST_WINDOW.0 * u64::from(plan.mtu)).min(Duration::from_secs(10));
        Self {
            bottleneck,
            start: flow.start,
            window: plan.base_rtt(flow, flow.start).max(packets).max(LEAST_WINDOW.1),
            headers: udp_overhead(plan.ipv6) + if flow.transport() == "tcp" { TCP_EXCESS } else { 0 },
            recent: VecDeque::new(),
            recent_bytes: 0,
            ramped_up: None,
            in_flight: VecDeque::new(),
            settled: 0,
            arrived: 0,
            delays: (Duration::MAX, Duration::ZERO),
            duplicated: flow.hops().any(|hop| plan[hop].mishaps.duplicate > 0.0),
        }
    }

    fn covers(&self, sent: Duration) -> bool {
        self.ramped_up.is_none_or(|at| sent <= at + OVERSHOOT * self.window)
    }

    pub fn departed(&mut self, at: Duration) {
        self.in_flight.extend(self.covers(at).then_some(at));
    }

    /// A packet that was `sent` has `passed` the bottleneck, and arrived after `delay`.
    pub fn arrived(&mut self, sent: Duration, passed: Duration, delay: Duration, payload: usize) {
        while self.in_flight.pop_front_if(|left| *left <= sent).is_some() {
            self.settled += 1;
        }
        if !self.covers(sent) {
            return;
        }
        self.arrived += 1;
        self.delays = (self.delays.0.min(delay), self.delays.1.max(delay));
        if self.ramped_up.is_some() {
            return;
        }
        let (bytes, since) =
            (self.bottleneck.charge((payload + self.headers) as u32), passed.saturating_sub(self.window));
        self.recent.push_back((passed, bytes));
        self.recent_bytes += u64::from(bytes);
        while let Some((_, old)) = self.recent.pop_front_if(|(at, _)| *at <= since) {
            self.recent_bytes -= u64::from(old);
        }
        // A moment in which the link offers next to nothing is filled by any flow.
        let usual = self.bottleneck.phases[0].rate.bytes_in(self.window) as f64;
        let capacity = self.bottleneck.capacity(since, since + self.window).filter(|&bytes| bytes >= usual / 10.0);
        self.ramped_up = capacity.filter(|bytes| self.recent_bytes as f64 >= FULL * bytes).map(|_| passed);
    }

    pub fn fill(&self, row: &mut FlowRow) {
        let Some(at) = self.ramped_up else { return };
        row.ramp_up_s = Some((at.saturating_sub(self.start).as_secs_f64() - row.launch_s.unwrap_or(0.0)).max(0.0));
        row.overshoot_queue_ms = Some(milliseconds(self.delays.1 - self.delays.0));
        row.overshoot_lost_packets = (!self.duplicated).then_some(self.settled.saturating_sub(self.arrived));
    }
}
