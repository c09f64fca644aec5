//! What a plan asks of the kernel, and what the kernel has.

use std::mem::discriminant;
use std::time::Duration;

use anyhow::Result;
use netem_profiles::units::Time;
use netem_profiles::{Direction, Jitter, Loss, Phase, PieSpec, QueueSpec, Rate};
use reports::stats::distinct;
use rtnetlink::packet_route::tc::TcHandle;
use topologies::{DirectionId, Plan};

use crate::net::netlink::{End, Netlink};
use crate::net::tc::{self, Options, Slot};
use crate::sys::host;

/// Every qdisc that a link may need.
pub const QDISCS: [&str; 8] = ["htb", "tbf", "netem", "codel", "fq_codel", "pie", "cake", "dualpi2"];

pub fn is_shaped(link: &Direction) -> bool {
    link.phases.iter().any(|phase| phase.rate != Rate::UNLIMITED)
}

pub fn is_cake(link: &Direction) -> bool {
    matches!(link.queue, QueueSpec::Cake(_))
}

pub fn has_outage(link: &Direction) -> bool {
    link.phases.iter().any(|phase| phase.rate == Rate::ZERO)
}

pub fn is_impaired(link: &Direction) -> bool {
    link.phases.iter().any(|phase| !phase.delay.is_zero() || phase.loss != Loss::NONE || phase.jitter != Jitter::None)
}

/// Those of [`QDISCS`] that `plan` needs.
pub fn needed(plan: &Plan) -> Vec<&'static str> {
    let needs = |qdisc: &&str| match *qdisc {
        "htb" => plan.directions().any(is_shaped),
        "tbf" => plan.directions().any(has_outage),
        "netem" => plan.directions().any(is_impaired) || plan.flows.iter().any(|flow| !flow.extra_rtt.is_zero()),
        queue => plan.directions().any(|link| link.queue.name() == queue),
    };
    QDISCS.into_iter().filter(needs).collect()
}

/// How a kernel that ticks `hz` times a second will differ from what `plan` asks of its qdiscs.
pub fn roundings(plan: &Plan, hz: u32) -> Vec<String> {
    let tick = host::tick_at(hz);
    let rounding = |direction: DirectionId| {
        let QueueSpec::Pie(PieSpec { tupdate, .. }) = plan[direction].queue else { return None };
        let actual = tc::leaf::pie_period(tupdate, tick);
        let (name, asked) = (&plan.links[direction.link()].name, Time(tupdate));
        (actual != tupdate).then(|| {
            format!(
                "link {name}: this kernel has HZ={hz} and ticks of {}, so PIE's tupdate is {} and not {asked}",
                Time(tick),
                Time(actual)
            )
        })
    };
    distinct(plan.direction_ids().filter_map(rounding))
}

/// Something in `plan` that no kernel's qdiscs can do.
pub fn inexpressible(plan: &Plan) -> Option<String> {
    plan.directions().find_map(lacking)
}

/// Every field and every kind is named here, so that a new one does not compile until kernel links
/// have it or refuse it. A new queue is refused until `net/tc/leaf.rs` knows it.
fn lacking(link: &Direction) -> Option<String> {
    let Direction { phases, trace, queue, period: _, overhead: _, mtu: _, reorder: _ } = link;
    let in_phase = |&Phase { buffer, jitter, loss, at: _, rate: _, delay: _ }: &Phase| match (jitter, loss) {
        (Jitter::Wifi(_), _) => Some("Wi-Fi jitter"),
        _ if discriminant(&buffer) != discriminant(&phases[0].buffer) => {
            Some("a buffer that changes between bytes and packets")
        }
        (Jitter::None | Jitter::Uniform(_) | Jitter::Normal(_), Loss::Random(_) | Loss::GilbertElliott { .. }) => None,
    };
    let ramp = matches!(queue, QueueSpec::DualPi2(spec) if !spec.ramp.is_zero());
    let feature =
        phases.iter().find_map(in_phase).or(trace.as_ref().map(|_| "a trace")).or(ramp.then_some("a marking ramp"));
    let has_queue = || tc::leaf::options(link, phases[0].buffer, phases[0].rate, true).is_some();
    feature.map(str::to_owned).or_else(|| (!has_queue()).then(|| format!("the queue {}", queue.name())))
}

/// Those of `qdiscs` that this kernel has or can load, found by trying each on an interface.
pub fn available(qdiscs: &[String]) -> Result<Vec<String>> {
    let (near, far) = (Netlink::create(false)?, Netlink::create(false)?);
    let mut found = Vec::new();
    for (index, qdisc) in (1000..).zip(QDISCS).filter(|(_, qdisc)| qdiscs.iter().any(|asked| asked == qdisc)) {
        near.join(
            End { index, name: qdisc, deaf: true },
            &far,
            End { index: index + 100, name: qdisc, deaf: true },
            1500,
        )?;
        let options = match qdisc {
            "htb" => tc::shaper::htb(),
            "tbf" => tc::shaper::gate(true),
            "netem" => tc::netem::delay(Duration::ZERO),
            queue => Options::new(queue),
        };
        if (Slot { interface: index, parent: TcHandle::ROOT, handle: tc::handle(1, 0), overhead: None })
            .try_create(&near, &options)?
        {
            found.push(qdisc.to_owned());
        }
    }
    Ok(found)
}
