//! Traffic control over netlink. Each qdisc's file gives its options, laid out as in
//! `include/uapi/linux/pkt_sched.h`. Whatever is set is read back from the kernel and compared.

pub mod filter;
pub mod leaf;
pub mod netem;
mod options;
pub mod shaper;

use anyhow::{Context, Result, bail};
use rtnetlink::packet_core::{
    DefaultNla, Emitable, NLA_F_NESTED, NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, NLM_F_REQUEST, Nla,
};
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::tc::{TcAttribute, TcHandle, TcMessage, TcOption, TcStats2};

use super::netlink::Netlink;
pub use options::Options;

const TCA_OPTIONS: u16 = 2;
const TCA_STAB_BASE: u16 = 1;
/// What the kernel counts of each frame beyond its IP packet.
pub const ETHERNET_HEADER: i32 = 14;

/// A place in an interface's tree of qdiscs and classes.
#[derive(Clone, Copy, Debug)]
pub struct Slot {
    pub interface: u32,
    pub parent: TcHandle,
    /// A class has a minor number, and a qdisc has none.
    pub handle: TcHandle,
    /// On a root qdisc: bytes that the whole tree adds to each frame's length.
    pub overhead: Option<i32>,
}

pub const fn handle(major: u16, minor: u16) -> TcHandle {
    TcHandle { major, minor }
}

/// What the kernel says of one qdisc or class.
#[derive(Clone, Debug, Default)]
pub struct Status {
    options: Vec<u8>,
    pub bytes: u64,
    pub packets_waiting: u64,
    pub bytes_waiting: u64,
    pub drops: u64,
    /// The qdisc's own statistics.
    pub extra: Vec<u8>,
}

impl Slot {
    fn is_class(&self) -> bool {
        self.handle.minor != 0
    }

    fn send(&self, netlink: &Netlink, options: &Options, flags: u16) -> std::io::Result<()> {
        let mut message = TcMessage::with_index(self.interface as i32);
        (message.header.parent, message.header.handle) = (self.parent, self.handle);
        message.attributes = vec![
            TcAttribute::Kind(options.kind.to_owned()),
            TcAttribute::Other(DefaultNla::new(
                TCA_OPTIONS | if options.is_nested() { NLA_F_NESTED } else { 0 },
                options.bytes(),
            )),
        ];
        if let Some(overhead) = self.overhead {
            // `struct tc_sizespec`, with only its overhead set.
            let spec = [0, overhead, 0, 0, 0, 0].map(i32::to_ne_bytes).concat();
            message.attributes.push(TcAttribute::Stab(options::attribute(TCA_STAB_BASE, &spec)));
        }
        let message = if self.is_class() {
            RouteNetlinkMessage::NewTrafficClass(message)
        } else {
            RouteNetlinkMessage::NewQueueDiscipline(message)
        };
        netlink.request(message, NLM_F_REQUEST | NLM_F_ACK | flags).map(drop)
    }

    /// Whether the kernel has the qdisc, or could load it. If so, it is now in this slot.
    pub fn try_create(&self, netlink: &Netlink, options: &Options) -> Result<bool> {
        match self.send(netlink, options, NLM_F_CREATE | NLM_F_EXCL) {
            Err(error) if is_missing(&error) => Ok(false),
            outcome => outcome.map(|()| true).with_context(|| format!("setting up the {} qdisc", options.kind)),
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
        let unwrap = |reply| match reply {
            RouteNetlinkMessage::NewQueueDiscipline(message) | RouteNetlinkMessage::NewTrafficClass(message) => {
                Some(message)
            }
            _ => None,
        };
        Ok(netlink
            .request(query, NLM_F_REQUEST | NLM_F_DUMP)
            .context("reading qdiscs")?
            .into_iter()
            .filter_map(unwrap)
            .collect())
    }

    pub fn find(&self, dump: &[TcMessage]) -> Result<Status> {
        let here = |message: &&TcMessage| {
            message.header.index == self.interface as i32 && message.header.handle == self.handle
        };
        dump.iter().find(here).map(Status::of).context("the kernel does not list a qdisc that was set up")
    }
}

/// Whether a request failed because the kernel lacks what it names.
fn is_missing(error: &std::io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::ENOENT | libc::EOPNOTSUPP))
}

impl Status {
    fn of(message: &TcMessage) -> Self {
        let mut status = Self::default();
        for attribute in &message.attributes {
            match attribute {
                // The crate keeps options that it does not know as one attribute, and splits the rest.
                TcAttribute::Options(options) => match &options[..] {
                    [TcOption::Other(whole)] => {
                        status.options = filled(whole.value_len(), |bytes| whole.emit_value(bytes))
                    }
                    split => status.options = filled(split.buffer_len(), |bytes| split.emit(bytes)),
                },
                TcAttribute::Stats2(parts) => parts.iter().for_each(|part| match part {
                    TcStats2::Basic(basic) => status.bytes = basic.bytes,
                    TcStats2::Queue(queue) => {
                        (status.packets_waiting, status.bytes_waiting, status.drops) =
                            (queue.qlen.into(), queue.backlog.into(), queue.drops.into())
                    }
                    TcStats2::App(extra) => status.extra = filled(extra.buffer_len(), |bytes| extra.emit(bytes)),
                    _ => {}
                }),
                _ => {}
            }
        }
        status
    }
}

fn filled(length: usize, fill: impl FnOnce(&mut [u8])) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fill(&mut bytes);
    bytes
}
