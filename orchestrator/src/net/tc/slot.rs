//! Creating, changing and reading the qdisc or class at one place of an interface's tree.

use anyhow::{Context, Result, bail};
use rtnetlink::packet_core::{
    DefaultNla, NLA_F_NESTED, NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, NLM_F_REQUEST,
};
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::tc::{TcAttribute, TcHandle, TcMessage};

use super::options::Options;
use super::sizes::Sizes;
use super::status::Status;
use crate::net::netlink::Netlink;

pub(super) const TCA_OPTIONS: u16 = 2;

/// A place in an interface's tree of qdiscs and classes.
#[derive(Clone, Copy, Debug)]
pub struct Slot {
    pub interface: u32,
    pub parent: TcHandle,
    /// A class has a minor number, and a qdisc has none.
    pub handle: TcHandle,
    /// On a root qdisc: how the whole tree counts a packet.
    pub sizes: Option<Sizes>,
}

pub const fn handle(major: u16, minor: u16) -> TcHandle {
    TcHandle { major, minor }
}

impl Slot {
    /// The root qdisc of an interface.
    pub fn root(interface: u32) -> Self {
        Self { interface, parent: TcHandle::ROOT, handle: handle(1, 0), sizes: None }
    }

    fn is_class(&self) -> bool {
        self.handle.minor != 0
    }

    fn send(&self, netlink: &Netlink, options: &Options, flags: u16) -> std::io::Result<()> {
        let mut message = TcMessage::with_index(self.interface as i32);
        message.header.parent = self.parent;
        message.header.handle = self.handle;
        let id = if options.is_nested() { TCA_OPTIONS | NLA_F_NESTED } else { TCA_OPTIONS };
        message.attributes =
            vec![TcAttribute::Kind(options.kind.to_owned()), TcAttribute::Other(DefaultNla::new(id, options.bytes()))];
        if let Some(sizes) = self.sizes {
            message.attributes.push(TcAttribute::Stab(sizes.attributes()));
        }
        let message = if self.is_class() {
            RouteNetlinkMessage::NewTrafficClass(message)
        } else {
            RouteNetlinkMessage::NewQueueDiscipline(message)
        };
        netlink.request(message, NLM_F_REQUEST | NLM_F_ACK | flags)?;
        Ok(())
    }

    /// Whether the kernel has the qdisc, or could load it. If so, it is now in this slot.
    pub fn try_create(&self, netlink: &Netlink, options: &Options) -> Result<bool> {
        match self.send(netlink, options, NLM_F_CREATE | NLM_F_EXCL) {
            Ok(()) => Ok(true),
            Err(error) if is_missing(&error) => Ok(false),
            Err(error) => Err(error).with_context(|| format!("setting up the {} qdisc", options.kind)),
        }
    }

    pub fn create(&self, netlink: &Netlink, options: &Options) -> Result<()> {
        if !self.try_create(netlink, options)? {
            bail!("this kernel has no {} qdisc", options.kind);
        }
        self.verify(netlink, options)
    }

    pub fn change(&self, netlink: &Netlink, options: &Options) -> Result<()> {
        self.send(netlink, options, 0).with_context(|| format!("changing the {} qdisc", options.kind))
    }

    /// Fails unless the kernel reports the `options` that were set.
    pub fn verify(&self, netlink: &Netlink, options: &Options) -> Result<()> {
        options
            .compare(&self.status(netlink)?.options)
            .with_context(|| format!("the kernel's {} qdisc did not take its settings", options.kind))
    }

    pub fn status(&self, netlink: &Netlink) -> Result<Status> {
        self.find(&self.dump(netlink)?)
    }

    /// All qdiscs of the namespace or, for a class, all classes of its interface.
    pub fn dump(&self, netlink: &Netlink) -> Result<Vec<TcMessage>> {
        let query = TcMessage::with_index(self.interface as i32);
        let query = if self.is_class() {
            RouteNetlinkMessage::GetTrafficClass(query)
        } else {
            RouteNetlinkMessage::GetQueueDiscipline(query)
        };
        let mut messages = Vec::new();
        for reply in netlink.request(query, NLM_F_REQUEST | NLM_F_DUMP).context("reading qdiscs")? {
            if let RouteNetlinkMessage::NewQueueDiscipline(message) | RouteNetlinkMessage::NewTrafficClass(message) =
                reply
            {
                messages.push(message);
            }
        }
        Ok(messages)
    }

    /// This slot's status in a [`Self::dump`].
    pub fn find(&self, dump: &[TcMessage]) -> Result<Status> {
        let here = |message: &&TcMessage| {
            message.header.index == self.interface as i32 && message.header.handle == self.handle
        };
        dump.iter().find(here).map(Status::of).context("the kernel does not list a qdisc that was set up")
    }
}

/// Whether a request failed because the kernel lacks what it names.
pub(super) fn is_missing(error: &std::io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::ENOENT | libc::EOPNOTSUPP))
}
