//! An `AF_PACKET` socket on every interface of a namespace (packet(7)).

use std::io::{self, IoSlice};
use std::mem::zeroed;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::{Duration, Instant};

use agents::drivers::{Clock, Namespace, enlarge_receive_buffer};
use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::sys::socket::{setsockopt, sockopt};
use nix::time::ClockId;
use socket2::{Domain, Protocol, Socket, Type};

use super::wall_clock::Origin;

/// The most frames in one system call.
pub const BATCH: usize = 32;
const PACKET_VNET_HDR: libc::c_int = 15;

/// What the kernel says of one frame that was read.
#[derive(Clone, Copy, Debug, Default)]
pub struct Arrival {
    /// Its whole length, even if the buffer took less.
    pub length: usize,
    pub interface: u32,
    pub outgoing: bool,
    /// When the kernel saw it, on the trial's clock.
    pub at: Duration,
}

impl Arrival {
    pub(super) fn new(length: usize, address: &libc::sockaddr_ll, at: Duration) -> Self {
        Self {
            length,
            interface: address.sll_ifindex as u32,
            outgoing: address.sll_pkttype == libc::PACKET_OUTGOING,
            at,
        }
    }
}

/// One frame to send.
pub struct Outgoing<'a> {
    pub interface: u32,
    /// The frame's bytes, in two pieces so that a payload need not be copied behind its headers.
    pub pieces: [&'a [u8]; 2],
    /// When the frame is to leave, on the trial's clock. It counts only after [`PacketSocket::send_with_times`].
    pub at: Duration,
}

/// A control message with one timestamp, as `CMSG_DATA` lays it out.
#[repr(C)]
struct TimestampMessage {
    header: libc::cmsghdr,
    time: libc::timespec,
}

/// What the header of a received message points to.
struct ReceiveParts {
    data: libc::iovec,
    address: libc::sockaddr_ll,
    stamp: TimestampMessage,
}

/// A control message with a departure time in nanoseconds, as `CMSG_DATA` lays it out.
#[repr(C)]
struct TxTimeMessage {
    header: libc::cmsghdr,
    time: u64,
}

/// What the header of a message to send points to, besides the frame.
struct SendParts {
    address: libc::sockaddr_ll,
    departure: TxTimeMessage,
}

pub struct PacketSocket {
    socket: Socket,
    protocol: u16,
    /// The monotonic clock at the start of the trial, if frames are sent with their times.
    epoch: Option<Duration>,
}

impl PacketSocket {
    /// Receives frames of one EtherType: none for 0, and those that leave too for `ETH_P_ALL`.
    pub fn open(namespace: &Namespace, protocol: u16) -> Result<Self> {
        let _inside = namespace.enter()?;
        let ethertype = Protocol::from(i32::from(protocol.to_be()));
        let socket =
            Socket::new(Domain::PACKET, Type::RAW.nonblocking(), Some(ethertype)).context("opening a packet socket")?;
        enlarge_receive_buffer(&socket, 128 << 20)?;
        if setsockopt(&socket, sockopt::SndBufForce, &(128 << 20)).is_err() {
            socket.set_send_buffer_size(16 << 20)?;
        }
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        Ok(Self { socket, protocol, epoch: None })
    }

    /// Puts a `virtio_net_hdr` before each frame, so that offloaded packets pass through whole.
    pub fn with_offloads(self) -> Result<Self> {
        self.set_option(PACKET_VNET_HDR, &1).context("turning on PACKET_VNET_HDR")?;
        Ok(self)
    }

    /// From now on each frame that is sent carries its time, for a qdisc to keep to.
    pub fn send_with_times(&mut self, clock: Clock) -> Result<()> {
        let settings = libc::sock_txtime { clockid: libc::CLOCK_MONOTONIC, flags: 0 };
        setsockopt(&self.socket, sockopt::TxTime, &settings).context("turning on SO_TXTIME")?;
        let monotonic = Duration::from(ClockId::CLOCK_MONOTONIC.now()?);
        let now = Instant::now();
        self.epoch = Some(monotonic + clock.0.saturating_duration_since(now) - now.saturating_duration_since(clock.0));
        Ok(())
    }

    pub(super) fn set_option<T>(&self, name: libc::c_int, value: &T) -> nix::Result<()> {
        let pointer = std::ptr::from_ref(value).cast();
        let length = size_of::<T>() as libc::socklen_t;
        // SAFETY: the pointer and the length describe `value`, which outlives the call.
        let status = unsafe { libc::setsockopt(self.socket.as_raw_fd(), libc::SOL_PACKET, name, pointer, length) };
        Errno::result(status)?;
        Ok(())
    }

    /// The frames dropped for want of buffer space since the last call.
    pub fn take_drops(&self) -> Result<u64> {
        let mut counts = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
        let mut length = size_of_val(&counts) as libc::socklen_t;
        // SAFETY: `length` is the size of `counts`, and both outlive the call.
        let status = unsafe {
            libc::getsockopt(
                self.socket.as_raw_fd(),
                libc::SOL_PACKET,
                libc::PACKET_STATISTICS,
                (&raw mut counts).cast(),
                &raw mut length,
            )
        };
        Errno::result(status).context("reading a packet socket's counters")?;
        Ok(counts.tp_drops.into())
    }

    /// Reads what is waiting, one frame into each buffer, and returns how many there were.
    pub fn receive(
        &self,
        clock: Clock,
        origin: Origin,
        buffers: &mut [Vec<u8>; BATCH],
        arrivals: &mut [Arrival; BATCH],
    ) -> io::Result<usize> {
        // SAFETY: this is a C struct of integers and pointers, for which all zeros is a value.
        let mut headers: [libc::mmsghdr; BATCH] = unsafe { zeroed() };
        // SAFETY: these too are C structs of integers and pointers.
        let mut parts: [ReceiveParts; BATCH] = unsafe { zeroed() };
        for ((header, parts), buffer) in headers.iter_mut().zip(&mut parts).zip(buffers) {
            parts.data = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
            let header = &mut header.msg_hdr;
            header.msg_iov = &raw mut parts.data;
            header.msg_iovlen = 1;
            header.msg_name = (&raw mut parts.address).cast();
            header.msg_namelen = size_of::<libc::sockaddr_ll>() as _;
            header.msg_control = (&raw mut parts.stamp).cast();
            header.msg_controllen = size_of::<TimestampMessage>() as _;
        }
        // SAFETY: every pointer in `headers` is to memory of the stated size that outlives the call.
        let count = unsafe {
            libc::recvmmsg(
                self.socket.as_raw_fd(),
                headers.as_mut_ptr(),
                BATCH as _,
                libc::MSG_TRUNC as _,
                std::ptr::null_mut(),
            )
        };
        let count = match Errno::result(count) {
            Err(Errno::EAGAIN | Errno::EINTR) => return Ok(0),
            outcome => outcome? as usize,
        };
        let now = clock.now();
        for index in 0..count {
            let ReceiveParts { address, stamp, .. } = &parts[index];
            let at = if stamp.header.cmsg_type == libc::SCM_TIMESTAMPNS {
                origin.trial_time(Duration::new(stamp.time.tv_sec as u64, stamp.time.tv_nsec as u32)).min(now)
            } else {
                now
            };
            arrivals[index] = Arrival::new(headers[index].msg_len as usize, address, at);
        }
        Ok(count)
    }

    /// Sends up to [`BATCH`] frames, and returns how many the kernel refused.
    pub fn send<'a>(&self, frames: impl Iterator<Item = Outgoing<'a>>) -> io::Result<u64> {
        // SAFETY: this is a C struct of integers and pointers, for which all zeros is a value.
        let mut headers: [libc::mmsghdr; BATCH] = unsafe { zeroed() };
        // SAFETY: these too are C structs of integers.
        let mut parts: [SendParts; BATCH] = unsafe { zeroed() };
        let mut slices = [[IoSlice::new(&[]); 2]; BATCH];
        let mut count = 0;
        for (frame, (parts, slices)) in frames.zip(parts.iter_mut().zip(&mut slices)) {
            parts.address.sll_family = libc::AF_PACKET as u16;
            parts.address.sll_protocol = self.protocol.to_be();
            parts.address.sll_ifindex = frame.interface as i32;
            *slices = frame.pieces.map(IoSlice::new);
            let header = &mut headers[count].msg_hdr;
            // `IoSlice` is guaranteed to have the layout of `iovec`.
            header.msg_iov = slices.as_mut_ptr().cast();
            header.msg_iovlen = 2;
            header.msg_name = (&raw mut parts.address).cast();
            header.msg_namelen = size_of::<libc::sockaddr_ll>() as _;
            if let Some(epoch) = self.epoch {
                parts.departure.header.cmsg_len = size_of::<TxTimeMessage>() as _;
                parts.departure.header.cmsg_level = libc::SOL_SOCKET;
                parts.departure.header.cmsg_type = libc::SCM_TXTIME;
                parts.departure.time = (epoch + frame.at).as_nanos() as u64;
                header.msg_control = (&raw mut parts.departure).cast();
                header.msg_controllen = size_of::<TxTimeMessage>() as _;
            }
            count += 1;
        }
        let mut rest = &mut headers[..count];
        let mut refused = 0;
        while !rest.is_empty() {
            // SAFETY: every pointer in `rest` is to memory of the stated size that outlives the call.
            let sent = unsafe { libc::sendmmsg(self.socket.as_raw_fd(), rest.as_mut_ptr(), rest.len() as _, 0) };
            let done = match Errno::result(sent) {
                Err(Errno::EAGAIN | Errno::ENOBUFS | Errno::ENOMEM) => {
                    refused += 1;
                    1
                }
                Err(Errno::EINTR) => 0,
                outcome => outcome? as usize,
            };
            rest = &mut rest[done..];
        }
        Ok(refused)
    }
}

impl AsFd for PacketSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
