//! Handing packets to the kernel ahead of their time.
//!
//! In user-mode Linux, waking for each packet is most of a trial's cost. But a packet's fate is
//! settled once it has left its last queue. So the model's last wires are made shorter by a lead,
//! and each packet goes to an `fq` qdisc with the time at which to let it out (`SO_TXTIME`). The
//! thread then needs to wake only once in each lead, and every packet still arrives on its time.

use std::time::Duration;

use anyhow::Result;
use netem_profiles::Direction;
use rtnetlink::packet_route::tc::TcHandle;
use topologies::Plan;

use crate::net::netlink::Netlink;
use crate::net::port_of;
use crate::net::tc::{self, Options, Slot};
use crate::trial::{Job, Timing};

const LONGEST: Duration = Duration::from_millis(20);
/// With less than this, waking for each packet is no dearer.
const SHORTEST: Duration = Duration::from_micros(200);

/// The directions that end a route.
fn last_hops(plan: &Plan) -> Vec<usize> {
    plan.routes().iter().filter_map(|route| route.hops.last().copied()).collect()
}

/// The lead that `plan` allows. There is none if a last hop of one route leads to another's next queue,
/// or if a shorter wire would change a last hop's batches, or its delay comes from a trace.
fn possible(plan: &Plan) -> Option<Duration> {
    let last = last_hops(plan);
    let leads_on = plan.routes().iter().any(|route| route.hops.iter().rev().skip(1).any(|hop| last.contains(hop)));
    let lead = last.iter().map(|&hop| plan.direction(hop).least_delay()).fold(LONGEST, Duration::min);
    let fixed =
        last.iter().map(|&hop| plan.direction(hop)).any(|way| way.aggregation.is_some() || way.varying.delay.is_some());
    (!leads_on && !fixed && lead >= SHORTEST).then_some(lead)
}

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
    let Some(lead) = possible(&job.plan).filter(|_| wanted) else { return Ok(Duration::ZERO) };
    for host in job.plan.hosts() {
        let slot = Slot { interface: port_of(host), parent: TcHandle::ROOT, handle: tc::handle(1, 0), overhead: None };
        if !slot.try_create(fabric, &timed_queue())? {
            return Ok(Duration::ZERO);
        }
        slot.verify(fabric, &timed_queue())?;
    }
    Ok(lead)
}

/// The plan's directions, with the last of each route shorter by `lead`.
pub fn shortened(plan: &Plan, lead: Duration) -> Vec<Direction> {
    let (mut directions, last): (Vec<Direction>, _) = (plan.directions().cloned().collect(), last_hops(plan));
    for (_, direction) in directions.iter_mut().enumerate().filter(|(index, _)| last.contains(index)) {
        direction.phases.iter_mut().for_each(|phase| phase.delay -= lead);
    }
    directions
}
