//! A filter that runs actions on each IP packet as it enters a qdisc: policing, clearing ECN, and setting the DSCP.

use anyhow::{Context, Result, bail};
use netem_profiles::units::Rate;
use rtnetlink::packet_core::{DefaultNla, NLA_F_NESTED, NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_REQUEST};
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::tc::{TcAttribute, TcMessage};

use super::options::{Field, Options, attribute, find_attribute};
use super::shaper::bytes_a_second;
use super::slot::{Slot, TCA_OPTIONS, is_missing};
use super::status::Status;
use crate::net::netlink::Netlink;

const TCA_MATCHALL_ACT: u16 = 2;
const TCA_ACT_KIND: u16 = 1;
const TCA_ACT_OPTIONS: u16 = 2;
const TC_ACT_SHOT: u32 = 2;
/// The verdict after which the next action runs.
const TC_ACT_PIPE: u32 = 3;
/// The `tc_gen` that starts the struct of an action which passes each packet on.
const PIPE: [Field; 5] = [Field::ZERO, Field::ZERO, Field::checked("action", TC_ACT_PIPE), Field::ZERO, Field::ZERO];

/// Drops what exceeds a token bucket.
pub fn police(rate: Rate, burst: u64) -> Options {
    const TCA_POLICE_TBF: u16 = 1;
    const TCA_POLICE_RATE: u16 = 2;
    let bytes = bytes_a_second(rate);
    // In ticks of 64 ns.
    let burst = Rate(8 * bytes).time_for(burst).as_nanos().div_ceil(64) as u32;
    // `struct tc_police` is this head, the rate, and then a peak rate and counts that stay zero.
    let head = [
        Field::ZERO,
        Field::checked("action", TC_ACT_SHOT),
        Field::ZERO,
        Field::checked("burst", burst),
        Field::checked("mtu", 1 << 20),
    ];
    // The `tc_ratespec` is for Ethernet, with cells of 8 bytes. It must have a table, which the kernel never reads.
    let rate = [Field::unchecked(u32::from_ne_bytes([3, 1, 0, 0])), Field::ZERO, Field::checked("rate", bytes as u32)];
    Options::new("police")
        .fields(TCA_POLICE_TBF, &[&head[..], &rate, &[Field::ZERO; 6]].concat())
        .unchecked(TCA_POLICE_RATE, &[0; 1024])
}

/// Clears the ECN field.
pub fn bleach(ipv6: bool) -> Vec<Options> {
    set_traffic_class(ipv6, 0b11, 0)
}

pub fn set_dscp(ipv6: bool, dscp: u8) -> Vec<Options> {
    set_traffic_class(ipv6, 0b1111_1100, dscp << 2)
}

/// Gives the bits of `mask` in the traffic class those of `value`, and mends the header's checksum.
fn set_traffic_class(ipv6: bool, mask: u8, value: u8) -> Vec<Options> {
    const TCA_PEDIT_PARMS: u16 = 2;
    const TCA_CSUM_PARMS: u16 = 1;
    let key_count = [Field::unchecked(u32::from_ne_bytes([1, 0, 0, 0]))];
    // One `tc_pedit_key`, for the header's first word.
    let shift = if ipv6 { 20 } else { 16 };
    let in_word = |bits: u8| (u32::from(bits) << shift).to_be();
    let key =
        [Field::checked("mask", !in_word(mask)), Field::checked("value", in_word(value)), Field::checked("offset", 0)];
    let edit = [&PIPE[..], &key_count, &key, &[Field::ZERO; 3]].concat();
    let mut actions = vec![Options::new("pedit").fields(TCA_PEDIT_PARMS, &edit)];
    if !ipv6 {
        let mend = [&PIPE[..], &[Field::checked("IPv4 header", 1)]].concat();
        actions.push(Options::new("csum").fields(TCA_CSUM_PARMS, &mend));
    }
    actions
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
    let mut list = Vec::new();
    for (place, action) in (1..).zip(actions) {
        let kind = attribute(TCA_ACT_KIND, format!("{}\0", action.kind).as_bytes());
        let options = attribute(TCA_ACT_OPTIONS | NLA_F_NESTED, &action.bytes());
        list.extend(attribute(place, &[kind, options].concat()));
    }
    let options = attribute(TCA_MATCHALL_ACT, &list);
    let priority = 1;
    let protocol = if ipv6 { libc::ETH_P_IPV6 } else { libc::ETH_P_IP };
    let mut message = message(qdisc);
    message.header.info = priority << 16 | u32::from((protocol as u16).to_be());
    message.attributes =
        vec![TcAttribute::Kind("matchall".to_owned()), TcAttribute::Other(DefaultNla::new(TCA_OPTIONS, options))];
    match netlink.request(RouteNetlinkMessage::NewTrafficFilter(message), NLM_F_REQUEST | NLM_F_ACK | NLM_F_CREATE) {
        Ok(_) => Ok(true),
        Err(error) if is_missing(&error) => Ok(false),
        Err(error) => Err(error).context("setting up a filter"),
    }
}

/// Puts the filter and its actions on `qdisc`. Fails unless the kernel has them, and reports them as they were set.
pub fn attach(netlink: &Netlink, qdisc: Slot, ipv6: bool, actions: &[Options]) -> Result<()> {
    if !try_attach(netlink, qdisc, ipv6, actions)? {
        bail!("this kernel lacks the matchall filter, or an action of it");
    }
    for (place, action) in (1..).zip(actions) {
        let dump = netlink.request(RouteNetlinkMessage::GetTrafficFilter(message(qdisc)), NLM_F_REQUEST | NLM_F_DUMP);
        let reported = dump.context("reading filters")?.iter().find_map(|reply| reported_options(reply, place));
        action
            .compare(&reported.unwrap_or_default())
            .with_context(|| format!("the kernel's {} action did not take its settings", action.kind))?;
    }
    Ok(())
}

/// The options of a filter's action number `place`, if `reply` has them.
fn reported_options(reply: &RouteNetlinkMessage, place: u16) -> Option<Vec<u8>> {
    let RouteNetlinkMessage::NewTrafficFilter(filter) = reply else { return None };
    let actions = find_attribute(&Status::of(filter).options, TCA_MATCHALL_ACT)?;
    let action = find_attribute(&actions, place)?;
    find_attribute(&action, TCA_ACT_OPTIONS)
}
