//! A qdisc's or a class's statistics and options, as the kernel reports them.

use rtnetlink::packet_core::{Emitable, Nla};
use rtnetlink::packet_route::tc::{TcAttribute, TcMessage, TcOption, TcStats2};

/// What the kernel says of one qdisc or class.
#[derive(Clone, Debug, Default)]
pub struct Status {
    pub(super) options: Vec<u8>,
    pub bytes: u64,
    pub packets_waiting: u64,
    pub bytes_waiting: u64,
    pub drops: u64,
    /// The qdisc's own statistics.
    pub extra: Vec<u8>,
}

impl Status {
    pub(super) fn of(message: &TcMessage) -> Self {
        let mut status = Self::default();
        for attribute in &message.attributes {
            match attribute {
                TcAttribute::Options(options) => status.options = option_bytes(options),
                TcAttribute::Stats2(parts) => status.read_statistics(parts),
                _ => {}
            }
        }
        status
    }

    fn read_statistics(&mut self, parts: &[TcStats2]) {
        for part in parts {
            match part {
                TcStats2::Basic(basic) => self.bytes = basic.bytes,
                TcStats2::Queue(queue) => {
                    self.packets_waiting = queue.qlen.into();
                    self.bytes_waiting = queue.backlog.into();
                    self.drops = queue.drops.into();
                }
                TcStats2::App(extra) => self.extra = emitted(extra),
                _ => {}
            }
        }
    }
}

/// The options as the kernel sent them. rtnetlink keeps unknown options as one attribute, and splits the rest.
fn option_bytes(options: &[TcOption]) -> Vec<u8> {
    let [TcOption::Other(whole)] = options else { return emitted(&options) };
    let mut bytes = vec![0; whole.value_len()];
    whole.emit_value(&mut bytes);
    bytes
}

fn emitted(value: &impl Emitable) -> Vec<u8> {
    let mut bytes = vec![0; value.buffer_len()];
    value.emit(&mut bytes);
    bytes
}
