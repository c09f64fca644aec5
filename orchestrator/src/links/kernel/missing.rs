//! Whose packets the qdiscs have dropped. A qdisc only counts them.
//!
//! A packet that has entered a queue or a wire and has not come out is missing. It was dropped if a later one from
//! its host has come out. Otherwise it may still be on its way, and counts as dropped only if the qdisc's count
//! leaves no other way.

use std::time::Duration;

use topologies::plan::HostId;

/// The missing packets of one host, in one queue or on one wire.
#[derive(Clone, Copy, Default)]
struct OfHost {
    /// When the latest packet to have come out went in.
    passed_until: Duration,
    /// The missing packets that went in before that.
    overtaken: u64,
    /// The missing packets that went in after that.
    in_doubt: u64,
}

/// The missing packets of one queue or one wire, by the index of the host that sent them.
#[derive(Clone)]
pub struct Missing(Vec<OfHost>);

impl Missing {
    pub fn new(hosts: usize) -> Self {
        Self(vec![OfHost::default(); hosts])
    }

    /// A packet that went in at `entered` has come out.
    pub fn on_passed(&mut self, host: HostId, entered: Duration) {
        let own = &mut self.0[host.index()];
        own.passed_until = own.passed_until.max(entered);
    }

    /// A packet that went in at `entered` has not come out, and is no longer waited for.
    pub fn add(&mut self, host: HostId, entered: Duration) {
        let own = &mut self.0[host.index()];
        if entered < own.passed_until {
            own.overtaken += 1;
        } else {
            own.in_doubt += 1;
        }
    }

    /// For each host, the least number of the qdisc's `drops` that must have been its packets.
    pub fn dropped(&self, drops: u64) -> impl Iterator<Item = u64> {
        let overtaken: u64 = self.0.iter().map(|own| own.overtaken).sum();
        let in_doubt: u64 = self.0.iter().map(|own| own.in_doubt).sum();
        let on_their_way = (overtaken + in_doubt).saturating_sub(drops);
        self.0.iter().map(move |own| (own.overtaken + own.in_doubt.saturating_sub(on_their_way)).min(drops))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_in_doubt_counts_only_if_the_drops_leave_no_other_way() {
        let [a, b] = HostId::of_flow(0);
        let mut missing = Missing::new(2);
        missing.on_passed(a, Duration::from_secs(5));
        for (host, seconds) in [(a, 1), (a, 6), (a, 7), (a, 8), (b, 7)] {
            missing.add(host, Duration::from_secs(seconds));
        }
        let dropped = |drops| missing.dropped(drops).collect::<Vec<_>>();
        assert_eq!([0, 1, 2, 3, 5].map(dropped), [[0, 0], [1, 0], [1, 0], [2, 0], [4, 1]]);
    }
}
