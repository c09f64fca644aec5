//! Kernel links: routers in namespaces, shaped by qdiscs.
//!
//! Each node is a router. Each link has one more in its middle, so that the queue and the delay
//! are on different interfaces and an AQM never counts propagation as waiting:
//!
//! ```text
//! node A [shaper, queue] ──▶ middle [netem] ──▶ node B
//! node A ◀── [netem] middle ◀── [shaper, queue] node B
//! ```

mod direction;
mod needs;
mod tap;

use std::time::Duration;

use agents::live::{Host, Namespace};
use anyhow::Result;
use nix::sys::epoll::EpollEvent;
use rtnetlink::packet_route::tc::TcHandle;
use topologies::Plan;

use crate::engine::live::{LinkDriver, LinkOutcome, Session};
use crate::engine::{Job, Timing};
use crate::meter::LinkMeter;
use crate::net::netlink::{End, Netlink};
use crate::net::tc::{self, Slot};
use crate::net::{address_of, hosts, port_of};
use crate::sys::alarm::Alarm;
use crate::sys::offloads;
use crate::sys::packet_socket::Calendar;
use direction::Shaped;
pub use needs::{QDISCS, available, inexpressible, is_cake, needed, roundings};
use tap::Taps;

/// PIE's timer first fires half a second after it is made, or a few ticks more. Until then it is a FIFO.
const PIE_START: Duration = Duration::from_millis(600);

/// How often the taps are read. Their timestamps are the kernel's, so this costs no precision.
/// The bytes of outside commands are counted there, and must be fresh when flows are sampled.
/// In real time the thread also wakes often enough to notice stalls.
fn tap_interval(job: &Job) -> Duration {
    Duration::from_millis(match job.timing {
        Timing::Real => 1,
        Timing::Instant if !job.plan.has_commands() => 100,
        Timing::Instant | Timing::Counted => 5,
    })
}

/// The interface through which a direction leaves its first node, and its opposite arrives.
fn node_port(direction: usize) -> u32 {
    2000 + direction as u32
}

/// The interface through which a direction leaves the middle of its link.
fn middle_port(direction: usize) -> u32 {
    3000 + direction as u32
}

/// The node that a direction starts from.
fn tail(plan: &Plan, direction: usize) -> usize {
    let link = &plan.links[direction / 2];
    [link.from, link.to][direction % 2]
}

pub struct Qdiscs {
    nodes: Vec<Netlink>,
    middles: Vec<Netlink>,
    directions: Vec<Shaped>,
}

impl Qdiscs {
    pub fn build(job: &Job) -> Result<(Self, Vec<Host>)> {
        let plan = &job.plan;
        let router = |_| -> Result<Netlink> {
            let router = Netlink::create(plan.ipv6)?;
            let forwarding: &[_] = if plan.ipv6 {
                &[("ipv6/conf/all/forwarding", "1")]
            } else {
                &[("ipv4/ip_forward", "1"), ("ipv4/conf/all/rp_filter", "0"), ("ipv4/conf/default/rp_filter", "0")]
            };
            router.namespace.sysctl(forwarding).map(|()| router)
        };
        let nodes: Vec<Netlink> = (0..plan.nodes.len()).map(router).collect::<Result<_>>()?;
        let middles: Vec<Netlink> = (0..plan.links.len()).map(router).collect::<Result<_>>()?;
        for direction in 0..2 * plan.links.len() {
            let (node, middle) = (&nodes[tail(plan, direction)], &middles[direction / 2]);
            let (near, far) = (node_port(direction), middle_port(direction ^ 1));
            node.join(
                End { index: near, name: &format!("link{direction}"), deaf: false },
                middle,
                End { index: far, name: &format!("side{direction}"), deaf: false },
                plan.mtu,
            )?;
            node.add_gateway(near, plan.ipv6)?;
            middle.add_gateway(far, plan.ipv6)?;
        }
        let hosts = hosts::build(plan, false, |node| &nodes[node])?;
        let mut links = Self { nodes, middles, directions: Vec::new() };
        links.add_routes(plan)?;
        if !needed(plan).is_empty() {
            hosts.iter().try_for_each(|host| offloads::disable(&host.namespace, hosts::INTERFACE.name))?;
        }
        for direction in 0..2 * plan.links.len() {
            let shaped =
                Shaped::create(job, direction, &links.nodes[tail(plan, direction)], &links.middles[direction / 2])?;
            links.directions.push(shaped);
        }
        if needed(plan).contains(&"pie") {
            std::thread::sleep(PIE_START);
        }
        Ok((links, hosts))
    }

    /// Leads each host's address along the route to it, and delays it at the end if need be.
    fn add_routes(&self, plan: &Plan) -> Result<()> {
        for (source, route) in plan.routes().iter().enumerate() {
            let (host, address) = (source ^ 1, Some(address_of(source ^ 1, plan.ipv6)));
            for &hop in &route.hops {
                self.nodes[tail(plan, hop)].add_route(address, node_port(hop), plan.ipv6)?;
                self.middles[hop / 2].add_route(address, middle_port(hop), plan.ipv6)?;
            }
            let last = &self.nodes[tail(plan, route.hops[route.hops.len() - 1] ^ 1)];
            last.add_gateway(port_of(host), plan.ipv6)?;
            last.add_route(address, port_of(host), plan.ipv6)?;
            if !route.extra_delay.is_zero() {
                Slot { interface: port_of(host), parent: TcHandle::ROOT, handle: tc::handle(1, 0), overhead: None }
                    .create(last, &tc::netem::delay(route.extra_delay))?;
            }
        }
        Ok(())
    }

    fn read_counters(&mut self, plan: &Plan, taps: &Taps) -> Result<Vec<direction::State>> {
        let read = |(index, shaped): (usize, &mut Shaped)| {
            shaped.read(&self.nodes[tail(plan, index)], &self.middles[index / 2], taps.marks(index))
        };
        self.directions.iter_mut().enumerate().map(read).collect()
    }
}

impl LinkDriver for Qdiscs {
    fn namespaces(&self) -> Vec<Namespace> {
        self.nodes.iter().chain(&self.middles).map(|router| router.namespace.clone()).collect()
    }

    fn run(&mut self, session: &mut Session<'_>) -> Result<LinkOutcome> {
        let plan = &session.job.plan;
        // Plain veth has no queue to watch, and is faster unwatched.
        let watched = !needed(plan).is_empty() || plan.has_commands() || session.witness.is_capturing();
        let mut taps = Taps::open(session.job, if watched { &self.nodes } else { &[] })?;
        let (mut meter, mut outcome, timing) = (LinkMeter::new(plan), LinkOutcome::default(), session.job.timing);
        let mut alarm = Alarm::new(session.job)?;
        alarm.wake_for(session.over_fd())?;
        let clock = session.await_start()?;
        let mut calendar = Calendar::read(clock);
        while clock.now() < plan.duration && !session.is_over() {
            for (index, shaped) in self.directions.iter_mut().enumerate() {
                shaped.follow_schedule(clock.now(), &self.nodes[tail(plan, index)], &self.middles[index / 2])?;
            }
            taps.read(clock.now(), calendar.refresh(clock, timing), &mut session.witness)?;
            let now = clock.now();
            if now >= meter.next_due() {
                let states = self.read_counters(plan, &taps)?;
                outcome.reading_time = outcome.reading_time.max(clock.now() - now);
                taps.forget_dropped(states.iter().map(|(_, backlog)| backlog.packets).sum());
                meter.sample(now, now, taps.with_waits(states), &mut session.uplink)?;
                session.witness.flush(&mut session.uplink)?;
            }
            let change = self.directions.iter().map(Shaped::next_change).fold(plan.duration, Duration::min);
            let wake = change.min(meter.next_due()).min(now + tap_interval(session.job));
            session.priority.review(now, alarm.idle_until(now));
            alarm.wait(clock, wake, &mut [EpollEvent::empty()])?;
        }
        taps.read(clock.now(), calendar.refresh(clock, timing), &mut session.witness)?;
        let (now, states) = (clock.now(), self.read_counters(plan, &taps)?);
        outcome.backlogged = meter.finish(now, taps.with_waits(states), &mut outcome.trial, &mut session.uplink)?;
        taps.finish(&mut outcome)?;
        // This thread only watches. Its own stalls stand in for the packets' where those cannot be seen.
        if outcome.lateness.is_none() {
            outcome.stalls = alarm.stalls;
        }
        Ok(outcome)
    }
}
