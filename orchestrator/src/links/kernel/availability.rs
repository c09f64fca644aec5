//! Finding out which qdiscs the running kernel has.

use std::time::Duration;

use anyhow::Result;
use netem_profiles::units::Rate;

use super::needs::QDISCS;
use crate::net::netlink::{End, Netlink};
use crate::net::tc::leaf::Red;
use crate::net::tc::{Options, Slot, filter, netem, shaper};

/// The members of `qdiscs` that this kernel has or can load, found by trying each on an interface.
pub fn available(qdiscs: &[String]) -> Result<Vec<String>> {
    let ipv6 = false;
    let near = Netlink::create(ipv6)?;
    let far = Netlink::create(ipv6)?;
    let mut found = Vec::new();
    for (index, qdisc) in (1000..).zip(QDISCS) {
        if !qdiscs.iter().any(|asked| asked == qdisc) {
            continue;
        }
        let near_end = End { index, name: qdisc, bypasses_ip: true };
        let far_end = End { index: index + 100, ..near_end };
        near.join(near_end, &far, far_end, 1500)?;
        let options = match qdisc {
            "htb" | "police" | "pedit" => shaper::htb(),
            "tbf" => shaper::open_gate(),
            "netem" => netem::delay(Duration::ZERO),
            "red" => {
                Red { limit: 30_000, min: 3000, max: 9000, probability: 0.02, weight_log: 2, ecn: false }.options()
            }
            queue => Options::new(queue),
        };
        let actions = match qdisc {
            "police" => vec![filter::police(Rate(1_000_000), 10_000)],
            "pedit" => filter::bleach(ipv6),
            _ => Vec::new(),
        };
        let slot = Slot::root(index);
        if slot.try_create(&near, &options)? && filter::try_attach(&near, slot, ipv6, &actions)? {
            found.push(qdisc.to_owned());
        }
    }
    Ok(found)
}
