//! What a plan asks of the kernel, and what the kernel has.

use std::mem::discriminant;
use std::time::Duration;

use anyhow::Result;
use netem_profiles::trace::Varying;
use netem_profiles::units::Time;
use netem_profiles::{Direction, Jitter, Loss, Phase, PieSpec, QueueSpec, Rate};
use reports::stats::distinct;
use rtnetlink::packet_route::tc::TcHandle;
use topologies::{DirectionId, Plan};

use crate::net::netlink::{End, Netlink};
use crate::net::tc::{self, Options, Slot, filter};
use crate::sys::host;

/// HTB adds no more tokens than this for one pause.
const LONGEST_FILL: Duration = Duration::from_secs(60);

/// Every qdisc that a link or a sender may need, and last the two actions.
pub const QDISCS: [&str; 12] =
    ["htb", "tbf", "netem", "codel", "fq_codel", "pie", "cake", "dualpi2", "red", "fq", "police", "pedit"];

/// Whether it has an HTB, which also holds the filter that bleaches.
pub fn is_shaped(link: &Direction) -> bool {
    link.mishaps.bleach || link.phases.iter().any(|phase| phase.rate != Rate::UNLIMITED)
}

pub fn has_policer(link: &Direction) -> bool {
    link.is_policed() && link.phases[0].rate != Rate::UNLIMITED
}

pub fn is_cake(link: &Direction) -> bool {
    matches!(link.queue, QueueSpec::Cake(_))
}

pub fn has_outage(link: &Direction) -> bool {
    link.phases.iter().any(|phase| phase.rate == Rate::ZERO)
}

pub fn is_impaired(link: &Direction) -> bool {
    link.aggregation.is_some()
        || link
            .phases
            .iter()
            .any(|phase| !phase.delay.is_zero() || phase.loss != Loss::NONE || phase.jitter != Jitter::None)
}

/// Those of [`QDISCS`] that `plan`'s links need.
pub fn needed(plan: &Plan) -> Vec<&'static str> {
    let needs = |qdisc: &&str| match *qdisc {
        "htb" => plan.directions().any(is_shaped),
        "tbf" => plan.directions().any(has_outage),
        "police" => plan.directions().any(has_policer),
        "pedit" => plan.directions().any(|link| link.mishaps.bleach),
        "netem" => {
            plan.directions().any(|link| is_impaired(link) || link.mishaps.follow_the_wire())
                || plan.flows.iter().any(|flow| !flow.extra_rtt.is_zero())
        }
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
    let Direction {
        phases,
        trace,
        varying,
        queue,
        mishaps,
        period: _,
        overhead: _,
        mtu: _,
        reorder: _,
        burst: _,
        aggregation: _,
    } = link;
    let in_phase = |&Phase { buffer, jitter, loss, at: _, rate: _, delay: _ }: &Phase| match (jitter, loss) {
        (Jitter::Wifi(_), _) => Some("Wi-Fi jitter"),
        _ if discriminant(&buffer) != discriminant(&phases[0].buffer) => {
            Some("a buffer that changes between bytes and packets")
        }
        (Jitter::None | Jitter::Uniform(_) | Jitter::Normal(_), Loss::Random(_) | Loss::GilbertElliott { .. }) => None,
    };
    let ramp = matches!(queue, QueueSpec::DualPi2(spec) if !spec.ramp.is_zero());
    let first = &phases[0];
    let steady = phases.iter().all(|phase| phase.rate == first.rate);
    let bucket = link.bucket().filter(|_| is_shaped(link));
    let red = if let QueueSpec::Red(spec) = queue { Some(spec) } else { None };
    let features = [
        (trace.is_some() || *varying != Varying::default(), "a trace"),
        (ramp, "a marking ramp"),
        (!mishaps.drop.is_empty(), "the loss of chosen packets"),
        (bucket.is_some() && !steady, "a token bucket whose rate changes"),
        (
            bucket.is_some_and(|bytes| first.rate.time_for(bytes.0) > LONGEST_FILL),
            "a bucket that takes over a minute to fill",
        ),
        (has_policer(link) && first.rate.0 / 8 > u32::MAX.into(), "a policer of over 34 Gbit/s"),
        // Each change empties it.
        (red.is_some() && phases.iter().any(|phase| phase.buffer != first.buffer), "RED with a buffer that changes"),
        (red.is_some_and(|red| red.max << red.weight_log >= 1 << 31), "RED with so small a weight for its max"),
    ];
    let feature = phases.iter().find_map(in_phase).or(features.iter().find(|(has, _)| *has).map(|(_, what)| *what));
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
            "htb" | "police" | "pedit" => tc::shaper::htb(),
            "tbf" => tc::shaper::gate(true),
            "netem" => tc::netem::delay(Duration::ZERO),
            "red" => tc::leaf::red(30_000, (3000, 9000), 0.02, 2, false),
            queue => Options::new(queue),
        };
        let actions = match qdisc {
            "police" => vec![filter::police(Rate(1_000_000), 10_000)],
            "pedit" => filter::bleach(false),
            _ => Vec::new(),
        };
        let slot = Slot { interface: index, parent: TcHandle::ROOT, handle: tc::handle(1, 0), overhead: None };
        if slot.try_create(&near, &options)? && filter::try_attach(&near, slot, false, &actions)? {
            found.push(qdisc.to_owned());
        }
    }
    Ok(found)
}
