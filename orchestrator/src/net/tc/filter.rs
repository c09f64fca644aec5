//! A filter that runs actions on each IP packet as it enters a qdisc: policing, and clearing ECN.

use anyhow::{Context, Result, bail};
use netem_profiles::Rate;
use rtnetlink::packet_core::{DefaultNla, NLA_F_NESTED, NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_REQUEST};
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::tc::{TcAttribute, TcMessage};

use super::options::{attribute, attributes};
use super::shaper::bytes_a_second;
use super::{Options, Slot, Status, TCA_OPTIONS, is_missing};
use crate::net::netlink::Netlink;

const TCA_MATCHALL_ACT: u16 = 2;
const TCA_ACT_KIND: u16 = 1;
const TCA_ACT_OPTIONS: u16 = 2;
const TC_ACT_SHOT: u32 = 2;
/// `tc_gen`, of an action after which the next one runs.
const GOING_ON: [(&str, u32); 5] = [("", 0), ("", 0), ("action", 3), ("", 0), ("", 0)];

/// Drops what exceeds a token bucket.
pub fn police(rate: Rate, burst: u64) -> Options {
    const TCA_POLICE_TBF: u16 = 1;
    const TCA_POLICE_RATE: u16 = 2;
    let bytes = bytes_a_second(rate);
    // In ticks of 64 ns.
    let burst = Rate(8 * bytes).time_for(burst).as_nanos().div_ceil(64) as u32;
    // Its `tc_ratespec` is for Ethernet, with cells of 8 bytes. It must have a table, which it never reads.
    let rate = [("", u32::from_ne_bytes([3, 1, 0, 0])), ("", 0), ("rate", bytes as u32)];
    let head = [("", 0), ("action", TC_ACT_SHOT), ("", 0), ("burst", burst), ("mtu", 1 << 20)];
    Options::new("police")
        .fields(Some(TCA_POLICE_TBF), &[&head[..], &rate, &[("", 0); 6]].concat())
        .unchecked(TCA_POLICE_RATE, &[0; 1024])
}

/// Clears the ECN field, and mends the header's checksum.
pub fn bleach(ipv6: bool) -> Vec<Options> {
    const TCA_PEDIT_PARMS: u16 = 2;
    const TCA_CSUM_PARMS: u16 = 1;
    let kept = u32::from_ne_bytes([0xff, if ipv6 { 0xcf } else { 0xfc }, 0xff, 0xff]);
    // One `tc_pedit_key`, for the header's first word.
    let key = [
        ("", u32::from_ne_bytes([1, 0, 0, 0])),
        ("mask", kept),
        ("value", 0),
        ("offset", 0),
        ("", 0),
        ("", 0),
        ("", 0),
    ];
    let edit = Options::new("pedit").fields(Some(TCA_PEDIT_PARMS), &[&GOING_ON[..], &key].concat());
    let mend = Options::new("csum").fields(Some(TCA_CSUM_PARMS), &[&GOING_ON[..], &[("IPv4 header", 1)]].concat());
    [edit].into_iter().chain((!ipv6).then_some(mend)).collect()
}

fn message(qdisc: Slot) -> TcMessage {
    let mut message = TcMessage::with_index(qdisc.interface as i32);
    message.header.parent = qdisc.handle;
    message
}

/// Whether the kernel has the filter and its actions, or could load them. If so, they are now on `qdisc`.
pub fn try_attach(netlink: &Netlink, qdisc: Slot, ipv6: bool, actions: &[Options]) -> Result<bool> {
    if actions.is_empty() {
        return Ok(true);
    }
    let listed = (1..).zip(actions).flat_map(|(place, action)| {
        let kind = attribute(TCA_ACT_KIND, format!("{}\0", action.kind).as_bytes());
        attribute(place, &[kind, attribute(TCA_ACT_OPTIONS | NLA_F_NESTED, &action.bytes())].concat())
    });
    let options = attribute(TCA_MATCHALL_ACT, &listed.collect::<Vec<u8>>());
    let mut message = message(qdisc);
    // Its priority, and the protocol.
    message.header.info = 1 << 16 | u32::from((if ipv6 { libc::ETH_P_IPV6 } else { libc::ETH_P_IP } as u16).to_be());
    message.attributes =
        vec![TcAttribute::Kind("matchall".to_owned()), TcAttribute::Other(DefaultNla::new(TCA_OPTIONS, options))];
    match netlink.request(RouteNetlinkMessage::NewTrafficFilter(message), NLM_F_REQUEST | NLM_F_ACK | NLM_F_CREATE) {
        Err(error) if is_missing(&error) => Ok(false),
        outcome => outcome.map(|_| true).context("setting up a filter"),
    }
}

/// The same, but they must be there, and read back as they were set.
pub fn attach(netlink: &Netlink, qdisc: Slot, ipv6: bool, actions: &[Options]) -> Result<()> {
    if !try_attach(netlink, qdisc, ipv6, actions)? {
        bail!("this kernel lacks the matchall filter, or an action of it");
    }
    for (place, action) in (1..).zip(actions) {
        let dump = netlink.request(RouteNetlinkMessage::GetTrafficFilter(message(qdisc)), NLM_F_REQUEST | NLM_F_DUMP);
        let reported = dump.context("reading filters")?.into_iter().find_map(|reply| {
            let RouteNetlinkMessage::NewTrafficFilter(filter) = reply else { return None };
            let inside =
                |bytes: Vec<u8>, wanted| attributes(&bytes).find(|(id, _)| *id == wanted).map(|(_, value)| value);
            [TCA_MATCHALL_ACT, place, TCA_ACT_OPTIONS].into_iter().try_fold(Status::of(&filter).options, inside)
        });
        action
            .compare(&reported.unwrap_or_default())
            .with_context(|| format!("the kernel's {} action did not take its settings", action.kind))?;
    }
    Ok(())
}
