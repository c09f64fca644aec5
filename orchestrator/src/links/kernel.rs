//! Kernel links: routers in namespaces, shaped by qdiscs.
//!
//! Each node is a router. Each link has one more in its middle, so that the queue and the delay
//! are on different interfaces and an AQM never counts propagation as waiting:
//!
//! ```text
//! node A [shaper, queue] ──▶ middle [netem] ──▶ node B
//! node A ◀── [netem] middle ◀── [shaper, queue] node B
//! ```
//!
//! A link that duplicates, corrupts or holds back packets has two routers in its middle, and a
//! second netem for that on the way out of the last.

mod direction;
mod needs;
mod tap;

use std::time::Duration;

use agents::live::{Host, Namespace};
use anyhow::Result;
use nix::sys::epoll::EpollEvent;
use rtnetlink::packet_route::tc::TcHandle;
use topologies::{DirectionId, Link, Plan};

use super::{LinkDriver, Session};
use crate::meter::{LinkMeter, LinkOutcome};
use crate::net::netlink::{End, Netlink};
use crate::net::tc::{self, Slot};
use crate::net::{address_of, hosts, port_of};
use crate::sys::offloads;
use crate::sys::packet_socket::Calendar;
use crate::trial::alarm::Alarm;
use crate::trial::{Job, Timing};
use direction::Shaped;
pub use needs::{QDISCS, available, inexpressible, is_cake, needed, roundings};
use tap::Taps;

const FIRST_NODE_PORT: u32 = 2000;
const FIRST_MIDDLE_PORT: u32 = 3000;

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
fn node_port(direction: DirectionId) -> u32 {
    FIRST_NODE_PORT + direction.index() as u32
}

/// The inverse of [`node_port`].
fn leaving_through(plan: &Plan, interface: u32) -> Option<DirectionId> {
    let direction = DirectionId::from_index(interface.checked_sub(FIRST_NODE_PORT)? as usize);
    (direction.link() < plan.links.len()).then_some(direction)
}

/// The interface through which a direction leaves the middle of its link.
fn middle_port(direction: DirectionId) -> u32 {
    FIRST_MIDDLE_PORT + direction.index() as u32
}

/// The first router inside its link that a direction passes, and the last.
fn crossed(middles: &[Vec<Netlink>], direction: DirectionId) -> [&Netlink; 2] {
    let routers = &middles[direction.link()];
    let (first, last) = (&routers[0], &routers[routers.len() - 1]);
    if direction.is_forward() { [first, last] } else { [last, first] }
}

pub struct KernelLinks {
    nodes: Vec<Netlink>,
    /// For each link, in the order of its forward direction.
    middles: Vec<Vec<Netlink>>,
    directions: Vec<Shaped>,
}

impl KernelLinks {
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
        let inside = |link: &Link| {
            let second = link.forward.mishaps.follow_the_wire() || link.reverse.mishaps.follow_the_wire();
            (0..1 + usize::from(second)).map(router).collect::<Result<_>>()
        };
        let middles: Vec<Vec<Netlink>> = plan.links.iter().map(inside).collect::<Result<_>>()?;
        for direction in plan.direction_ids() {
            let (node, [middle, last]) = (&nodes[plan.start_of(direction)], crossed(&middles, direction));
            if direction.is_forward() && !std::ptr::eq(middle, last) {
                let ends = [direction, direction.opposite()].map(|way| End {
                    index: middle_port(way),
                    name: "inner",
                    deaf: false,
                });
                middle.join(ends[0], last, ends[1], plan.mtu)?;
                middle.add_gateway(ends[0].index, plan.ipv6)?;
                last.add_gateway(ends[1].index, plan.ipv6)?;
            }
            let (near, far) = (node_port(direction), middle_port(direction.opposite()));
            node.join(
                End { index: near, name: &format!("link{}", direction.index()), deaf: false },
                middle,
                End { index: far, name: &format!("side{}", direction.index()), deaf: false },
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
        for direction in plan.direction_ids() {
            let shaped = Shaped::create(
                job,
                direction,
                &links.nodes[plan.start_of(direction)],
                crossed(&links.middles, direction),
            )?;
            links.directions.push(shaped);
        }
        if needed(plan).contains(&"pie") {
            std::thread::sleep(PIE_START);
        }
        Ok((links, hosts))
    }

    /// Leads each host's address along the route to it, and delays it at the end if need be.
    fn add_routes(&self, plan: &Plan) -> Result<()> {
        for (source, route) in plan.hosts().zip(plan.routes()) {
            let (host, address) = (source.peer(), Some(address_of(source.peer(), plan.ipv6)));
            for hop in route.hops.into_iter().map(DirectionId::from_index) {
                self.nodes[plan.start_of(hop)].add_route(address, node_port(hop), plan.ipv6)?;
                self.middles[hop.link()]
                    .iter()
                    .try_for_each(|router| router.add_route(address, middle_port(hop), plan.ipv6))?;
            }
            let last = &self.nodes[plan.node_of(host)];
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
        let read = |(direction, shaped): (DirectionId, &mut Shaped)| {
            shaped.read(
                &self.nodes[plan.start_of(direction)],
                crossed(&self.middles, direction)[0],
                taps.marks(direction),
            )
        };
        plan.direction_ids().zip(&mut self.directions).map(read).collect()
    }
}

impl LinkDriver for KernelLinks {
    fn namespaces(&self) -> Vec<Namespace> {
        self.nodes.iter().chain(self.middles.iter().flatten()).map(|router| router.namespace.clone()).collect()
    }

    fn run(&mut self, session: &mut Session<'_>) -> Result<LinkOutcome> {
        let plan = &session.job.plan;
        // Plain veth has no queue to watch, and is faster unwatched.
        let watched = !needed(plan).is_empty() || plan.has_commands() || session.packets.is_capturing();
        let mut taps = Taps::open(session.job, if watched { &self.nodes } else { &[] })?;
        let (mut meter, mut outcome) = (LinkMeter::new(plan), LinkOutcome::default());
        let on_host = session.job.timing == Timing::Real;
        let mut alarm = Alarm::new(session.job)?;
        alarm.wake_for(session.over_fd())?;
        let clock = session.await_start()?;
        let mut calendar = Calendar::read(clock);
        while clock.now() < plan.duration && !session.is_over() {
            for (direction, shaped) in plan.direction_ids().zip(&mut self.directions) {
                shaped.follow_schedule(
                    clock.now(),
                    &self.nodes[plan.start_of(direction)],
                    crossed(&self.middles, direction)[0],
                )?;
            }
            taps.read(clock.now(), calendar.refresh(clock, on_host), &mut session.packets)?;
            let now = clock.now();
            if now >= meter.next_due() {
                let states = self.read_counters(plan, &taps)?;
                outcome.reading_time = outcome.reading_time.max(clock.now() - now);
                taps.forget_dropped(states.iter().map(|(_, backlog)| backlog.packets).sum());
                meter.sample(now, now, taps.with_waits(states), &mut *session.sink)?;
                session.packets.flush(&mut *session.sink)?;
            }
            let change = self.directions.iter().map(Shaped::next_change).fold(plan.duration, Duration::min);
            let wake = change.min(meter.next_due()).min(now + tap_interval(session.job));
            session.priority.review(now, alarm.idle_until(now));
            alarm.wait(clock, wake, &mut [EpollEvent::empty()])?;
        }
        taps.read(clock.now(), calendar.refresh(clock, on_host), &mut session.packets)?;
        let (now, states) = (clock.now(), self.read_counters(plan, &taps)?);
        outcome.backlogged = meter.finish(now, taps.with_waits(states), &mut outcome.trial, &mut *session.sink)?;
        taps.finish(&mut outcome)?;
        // This thread only watches. Its own stalls stand in for the packets' where those cannot be seen.
        if outcome.lateness.is_none() {
            outcome.stalls = alarm.stalls;
        }
        Ok(outcome)
    }
}
