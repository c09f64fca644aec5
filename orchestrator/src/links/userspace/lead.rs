//! Handing packets to the kernel ahead of their time.
//!
//! In user-mode Linux, waking for each packet is most of a trial's cost. But a packet's fate is
//! settled once it has left its last queue. So the model's last wires are made shorter by a lead,
//! and each packet goes to an `fq` qdisc with the time at which to let it out (`SO_TXTIME`). The
//! thread then needs to wake only once in each lead, and every packet still arrives on its time.

use std::time::Duration;

use anyhow::Result;
use netem_profiles::link::Direction;
use topologies::plan::Plan;

use crate::net::addresses::port_of;
use crate::net::netlink::Netlink;
use crate::net::tc::{Options, Slot};
use crate::trial::{Job, Timing};

const LONGEST_LEAD: Duration = Duration::from_millis(20);
/// With a shorter lead than this, waking for each packet costs no more.
const SHORTEST_LEAD: Duration = Duration::from_micros(200);

/// The directions that end a route.
fn last_hops(plan: &Plan) -> Vec<usize> {
    plan.routes().iter().filter_map(|route| route.hops.last().copied()).collect()
}

/// The lead that `plan` allows, if any.
fn possible(plan: &Plan) -> Option<Duration> {
    let last_hops = last_hops(plan);
    // If the last hop of one route is in the middle of another, its shorter wire would feed a queue early.
    for route in plan.routes() {
        let mut earlier_hops = route.hops.iter().rev().skip(1);
        if earlier_hops.any(|hop| last_hops.contains(hop)) {
            return None;
        }
    }
    let mut lead = LONGEST_LEAD;
    for &hop in &last_hops {
        let direction = plan.direction(hop);
        // A shorter wire would change the batches, and a delay from a trace cannot be shortened.
        if direction.aggregation.is_some() || direction.varying.delay.is_some() {
            return None;
        }
        lead = lead.min(direction.least_delay());
    }
    if lead >= SHORTEST_LEAD { Some(lead) } else { None }
}

/// An `fq` that holds any number of packets, and lets each out at its very time.
fn timed_queue() -> Options {
    const TCA_FQ_PLIMIT: u16 = 1;
    const TCA_FQ_FLOW_PLIMIT: u16 = 2;
    const TCA_FQ_TIMER_SLACK: u16 = 13;
    let ample = i32::MAX as u32;
    let options = Options::new("fq").u32("limit", TCA_FQ_PLIMIT, ample).u32("flow_limit", TCA_FQ_FLOW_PLIMIT, ample);
    options.u32("timer_slack", TCA_FQ_TIMER_SLACK, 0u32)
}

/// Sets up the hosts' ports for a lead, and returns it. It is zero where there is to be none.
pub fn arrange(job: &Job, fabric: &Netlink) -> Result<Duration> {
    // Commands' bytes would be counted early, and an injected stall must hit as it would live.
    let wanted = job.timing == Timing::Instant && !job.plan.has_commands() && job.stalls.is_none();
    if !wanted {
        return Ok(Duration::ZERO);
    }
    let Some(lead) = possible(&job.plan) else { return Ok(Duration::ZERO) };
    for host in job.plan.hosts().filter(|&host| job.plan.first_on(host) == host) {
        let slot = Slot::root(port_of(host));
        if !slot.try_create(fabric, &timed_queue())? {
            return Ok(Duration::ZERO);
        }
        slot.verify(fabric, &timed_queue())?;
    }
    Ok(lead)
}

/// The plan's directions, with the last of each route shorter by `lead`.
pub fn shortened(plan: &Plan, lead: Duration) -> Vec<Direction> {
    let mut directions: Vec<Direction> = plan.directions().cloned().collect();
    let last_hops = last_hops(plan);
    for (index, direction) in directions.iter_mut().enumerate() {
        if last_hops.contains(&index) {
            for phase in &mut direction.phases {
                phase.delay -= lead;
            }
        }
    }
    directions
}
