//! Interfaces, addresses and routes of one namespace, through rtnetlink.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

use agents::drivers::Namespace;
use anyhow::{Context, Result, bail};
use futures_util::TryStreamExt;
use rtnetlink::packet_core::{DefaultNla, NetlinkMessage, NetlinkPayload};
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::address::AddressHeaderFlags;
use rtnetlink::packet_route::link::{InfoData, InfoKind, InfoVeth, LinkAttribute, State};
use rtnetlink::packet_route::neighbour::NeighbourState;
use rtnetlink::packet_route::route::{RouteAttribute, RouteMetric};
use rtnetlink::sys::Socket;
use rtnetlink::sys::protocols::NETLINK_ROUTE;
use rtnetlink::{Handle, LinkMessageBuilder, LinkUnspec, LinkVeth, RouteMessageBuilder};
use tokio::runtime::Runtime;

/// Every interface that takes in IP packets has this address, so a frame needs no rewriting on its
/// way, and no host ever has to resolve one.
const MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
/// No IP packet is sent to this address, so an interface that has it leaves every frame to packet sockets.
pub const BYPASS_MAC: [u8; 6] = [2, 0, 0, 0, 0, 2];

/// The kernel sends a dump in pieces of at most 32 kB, and an error quotes the request.
const LONGEST_REPLY: usize = 40 << 10;
const LOOPBACK: u32 = 1;
const RTAX_CC_ALGO: u16 = 16;

/// One end of a veth pair.
#[derive(Clone, Copy, Debug)]
pub struct End<'a> {
    pub index: u32,
    pub name: &'a str,
    /// Whether its namespace's IP stack should ignore what arrives.
    pub bypasses_ip: bool,
}

pub struct Netlink {
    pub namespace: Namespace,
    runtime: Runtime,
    handle: Handle,
    /// The socket for requests during a trial, which take two system calls each.
    socket: Socket,
}

impl Netlink {
    /// Makes a namespace whose kernel sends no packets of its own, such as router solicitations.
    pub fn create(ipv6: bool) -> Result<Self> {
        let namespace = Namespace::create()?;
        if ipv6 {
            let quiet = [
                ("ipv6/conf/default/accept_ra", "0"),
                ("ipv6/conf/default/accept_dad", "0"),
                ("ipv6/conf/default/addr_gen_mode", "1"),
            ];
            namespace.sysctl(&quiet).context("this experiment needs a kernel with IPv6")?;
        } else {
            // A kernel without IPv6 has no such setting, and needs none.
            let _ = namespace.sysctl(&[("ipv6/conf/default/disable_ipv6", "1")]);
        }
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        let inside_namespace = namespace.enter()?;
        let inside_runtime = runtime.enter();
        let (connection, handle, _) = rtnetlink::new_connection().context("opening a netlink socket")?;
        let socket = Socket::new(NETLINK_ROUTE).context("opening a netlink socket")?;
        drop(inside_namespace);
        drop(inside_runtime);
        runtime.spawn(connection);
        let netlink = Self { namespace, runtime, handle, socket };
        // Until a namespace has some address of its own, many kernels refuse every gateway.
        netlink.set_up(LOOPBACK)?;
        Ok(netlink)
    }

    /// Joins this namespace to another, and returns once both ends can carry packets.
    pub fn join(&self, near: End<'_>, other: &Self, far: End<'_>, mtu: u32) -> Result<()> {
        let peer = describe(LinkMessageBuilder::<LinkUnspec>::new(), far, mtu)
            .setns_by_fd(other.namespace.as_fd().as_raw_fd())
            .build();
        let pair = describe(LinkMessageBuilder::<LinkVeth>::new_with_info_kind(InfoKind::Veth), near, mtu)
            .set_info_data(InfoData::Veth(InfoVeth::Peer(peer)))
            .up()
            .build();
        self.runtime
            .block_on(self.handle.link().add(pair).execute())
            .context("creating a veth pair (does this kernel have veth?)")?;
        other.set_up(far.index)?;
        self.await_carrier(near.index)?;
        other.await_carrier(far.index)
    }

    fn set_up(&self, index: u32) -> Result<()> {
        self.runtime
            .block_on(self.handle.link().change(LinkUnspec::new_with_index(index).up().build()).execute())
            .context("bringing up an interface")
    }

    /// The kernel notices a carrier in the background, and drops what is sent before it has.
    fn await_carrier(&self, index: u32) -> Result<()> {
        for _ in 0..10_000 {
            let link = self
                .runtime
                .block_on(async { self.handle.link().get().match_index(index).execute().try_next().await })
                .context("reading an interface")?;
            if link.is_some_and(|link| link.attributes.contains(&LinkAttribute::OperState(State::Up))) {
                return Ok(());
            }
            std::thread::sleep(Duration::from_micros(300));
        }
        bail!("a veth pair did not come up")
    }

    pub fn add_address(&self, index: u32, address: IpAddr) -> Result<()> {
        let mut request = self.handle.address().add(index, address, if address.is_ipv6() { 128 } else { 32 });
        request.message_mut().header.flags |= AddressHeaderFlags::Nodad;
        self.runtime.block_on(request.execute()).with_context(|| format!("adding the address {address}"))
    }

    /// The next hop on every interface. It exists only as a permanent neighbour.
    fn gateway(ipv6: bool) -> IpAddr {
        if ipv6 { Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1).into() } else { Ipv4Addr::new(198, 19, 255, 254).into() }
    }

    /// Lets routes lead out of an interface.
    pub fn add_gateway(&self, index: u32, ipv6: bool) -> Result<()> {
        let request = self
            .handle
            .neighbours()
            .add(index, Self::gateway(ipv6))
            .link_layer_address(&MAC)
            .state(NeighbourState::Permanent)
            .replace();
        self.runtime.block_on(request.execute()).context("adding a neighbour")
    }

    /// Sends packets for `destination`, or all packets, out of an interface that has a gateway.
    pub fn add_route(&self, destination: Option<IpAddr>, index: u32, ipv6: bool) -> Result<()> {
        self.add_tcp_route(destination, index, ipv6, None, None)
    }

    /// Adds a route as [`Self::add_route`] does, whose TCP connections start with `algorithm` and a `window` of packets.
    ///
    /// Unlike a namespace's default, or a program's own choice, the algorithm need not be one which the host allows to
    /// everyone.
    pub fn add_tcp_route(
        &self,
        destination: Option<IpAddr>,
        index: u32,
        ipv6: bool,
        algorithm: Option<&str>,
        window: Option<u32>,
    ) -> Result<()> {
        let (prefix, length) = match (destination, ipv6) {
            (Some(address), _) => (address, if ipv6 { 128 } else { 32 }),
            (None, true) => (Ipv6Addr::UNSPECIFIED.into(), 0),
            (None, false) => (Ipv4Addr::UNSPECIFIED.into(), 0),
        };
        let mut route = RouteMessageBuilder::<IpAddr>::new()
            .destination_prefix(prefix, length)?
            .output_interface(index)
            .gateway(Self::gateway(ipv6))?;
        if !ipv6 {
            route = route.onlink();
        }

        let mut route = route.build();
        let mut metrics = Vec::new();
        if let Some(name) = algorithm {
            metrics.push(RouteMetric::Other(DefaultNla::new(RTAX_CC_ALGO, format!("{name}\0").into())));
        }
        if let Some(packets) = window {
            metrics.push(RouteMetric::InitCwnd(packets));
        }
        if !metrics.is_empty() {
            route.attributes.push(RouteAttribute::Metrics(metrics));
        }
        self.runtime.block_on(self.handle.route().add(route).execute()).context("adding a route")
    }

    /// Sends a message that asks for a dump or an acknowledgement, and returns the replies.
    pub fn request(&self, message: RouteNetlinkMessage, flags: u16) -> std::io::Result<Vec<RouteNetlinkMessage>> {
        let mut message = NetlinkMessage::from(message);
        message.header.flags = flags;
        message.finalize();
        let mut bytes = vec![0; message.buffer_len()];
        message.serialize(&mut bytes);
        self.socket.send(&bytes, 0)?;
        let mut replies = Vec::new();
        let mut bytes = Vec::with_capacity(LONGEST_REPLY);
        loop {
            bytes.clear();
            self.socket.recv(&mut bytes, 0)?;
            let mut rest = &bytes[..];
            while !rest.is_empty() {
                let reply = NetlinkMessage::deserialize(rest).map_err(std::io::Error::other)?;
                rest = rest.get((reply.header.length as usize).next_multiple_of(4)..).unwrap_or_default();
                match reply.payload {
                    NetlinkPayload::InnerMessage(inner) => replies.push(inner),
                    NetlinkPayload::Error(error) if error.code.is_some() => return Err(error.to_io()),
                    NetlinkPayload::Error(_) | NetlinkPayload::Done(_) => return Ok(replies),
                    _ => {}
                }
            }
        }
    }
}

/// Adds the settings of one end of a veth pair to a request.
fn describe<T>(builder: LinkMessageBuilder<T>, end: End<'_>, mtu: u32) -> LinkMessageBuilder<T> {
    let address = if end.bypasses_ip { BYPASS_MAC } else { MAC };
    builder
        .index(end.index)
        .name(end.name)
        .mtu(mtu)
        .address(address.to_vec())
        .arp(false)
        .multicast(false)
        .append_extra_attribute(LinkAttribute::NumTxQueues(1))
        .append_extra_attribute(LinkAttribute::NumRxQueues(1))
}
