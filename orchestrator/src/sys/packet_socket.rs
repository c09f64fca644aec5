//! An `AF_PACKET` socket on every interface of a namespace (packet(7)).

use std::io::{self, IoSlice};
use std::mem::zeroed;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::{Duration, Instant, SystemTime};

use agents::live::{Clock, Namespace, enlarge_receive_buffer};
use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::sys::socket::{setsockopt, sockopt};
use nix::time::ClockId;
use socket2::{Domain, Protocol, Socket, Type};

/// The most frames in one system call.
pub const BATCH: usize = 32;
const PACKET_VNET_HDR: libc::c_int = 15;

/// About one frame that was read.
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

/// The calendar's time at the trial's start. The kernel stamps frames by the calendar.
#[derive(Clone, Copy, Debug)]
pub struct Calendar(Duration);

impl Calendar {
    /// Reads both clocks at one moment, and tries again if preempted in between.
    pub fn read(clock: Clock) -> Self {
        let read = || (Instant::now(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(), Instant::now());
        let close = |(before, _, after): &(Instant, _, Instant)| *after - *before < Duration::from_micros(10);
        let (_, calendar, now) = std::iter::repeat_with(read).take(4).find(close).unwrap_or_else(read);
        Self(calendar.saturating_sub(now.saturating_duration_since(clock.0)))
    }

    /// A host's calendar may be stepped at any time. Nothing steps a guest's.
    pub fn refresh(&mut self, clock: Clock, on_host: bool) -> Self {
        if on_host {
            *self = Self::read(clock);
        }
        *self
    }

    pub(super) fn trial_time(self, stamp: Duration) -> Duration {
        stamp.saturating_sub(self.0)
    }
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
        let socket =
            Socket::new(Domain::PACKET, Type::RAW.nonblocking(), Some(Protocol::from(i32::from(protocol.to_be()))))
                .context("opening a packet socket")?;
        enlarge_receive_buffer(&socket, 128 << 20)?;
        setsockopt(&socket, sockopt::SndBufForce, &(128 << 20)).or_else(|_| socket.set_send_buffer_size(16 << 20))?;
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
        let (monotonic, now) = (Duration::from(ClockId::CLOCK_MONOTONIC.now()?), Instant::now());
        self.epoch = Some(monotonic + clock.0.saturating_duration_since(now) - now.saturating_duration_since(clock.0));
        Ok(())
    }

    pub(super) fn set_option<T>(&self, name: libc::c_int, value: &T) -> nix::Result<()> {
        let (pointer, length) = (std::ptr::from_ref(value).cast(), size_of::<T>() as libc::socklen_t);
        // SAFETY: the pointer and the length describe `value`, which outlives the call.
        Errno::result(unsafe { libc::setsockopt(self.socket.as_raw_fd(), libc::SOL_PACKET, name, pointer, length) })
            .map(drop)
    }

    /// The frames dropped for want of buffer space since the last call.
    pub fn take_drops(&self) -> Result<u64> {
        let mut counts = [0u32; 2];
        let mut length = size_of_val(&counts) as libc::socklen_t;
        // SAFETY: `counts` has the layout of `struct tpacket_stats`, and `length` is its size.
        let status = unsafe {
            libc::getsockopt(
                self.socket.as_raw_fd(),
                libc::SOL_PACKET,
                libc::PACKET_STATISTICS,
                counts.as_mut_ptr().cast(),
                &raw mut length,
            )
        };
        Errno::result(status).context("reading a packet socket's counters")?;
        Ok(counts[1].into())
    }

    /// Reads what is waiting, one frame into each buffer, and returns how many there were.
    pub fn receive(
        &self,
        clock: Clock,
        calendar: Calendar,
        buffers: &mut [Vec<u8>; BATCH],
        arrivals: &mut [Arrival; BATCH],
    ) -> io::Result<usize> {
        /// A control message with one timestamp, as `CMSG_DATA` lays it out.
        #[repr(C)]
        struct Stamp {
            header: libc::cmsghdr,
            time: libc::timespec,
        }
        // SAFETY: these are C structs of integers and pointers, for which all zeros is a value.
        let (mut headers, mut parts): ([libc::mmsghdr; BATCH], [(libc::iovec, libc::sockaddr_ll, Stamp); BATCH]) =
            unsafe { zeroed() };
        for ((header, (data, address, stamp)), buffer) in headers.iter_mut().zip(&mut parts).zip(buffers) {
            *data = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
            let header = &mut header.msg_hdr;
            (header.msg_iov, header.msg_iovlen) = (data, 1);
            (header.msg_name, header.msg_namelen) =
                (std::ptr::from_mut(address).cast(), size_of::<libc::sockaddr_ll>() as _);
            (header.msg_control, header.msg_controllen) = (std::ptr::from_mut(stamp).cast(), size_of::<Stamp>() as _);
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
        for ((arrival, header), (_, address, stamp)) in arrivals.iter_mut().zip(&headers).zip(&parts).take(count) {
            let stamped = (stamp.header.cmsg_type == libc::SCM_TIMESTAMPNS)
                .then(|| calendar.trial_time(Duration::new(stamp.time.tv_sec as u64, stamp.time.tv_nsec as u32)));
            *arrival = Arrival::new(header.msg_len as usize, address, stamped.unwrap_or(now).min(now));
        }
        Ok(count)
    }

    /// Sends up to [`BATCH`] frames, each in two pieces, out of its own interface and at its own
    /// time. Returns how many the kernel refused.
    pub fn send<'a>(&self, frames: impl Iterator<Item = (u32, [&'a [u8]; 2], Duration)>) -> io::Result<u64> {
        /// A control message with a time in nanoseconds, as `CMSG_DATA` lays it out.
        #[repr(C)]
        struct Departure {
            header: libc::cmsghdr,
            time: u64,
        }
        // SAFETY: these are C structs of integers and pointers, for which all zeros is a value.
        let (mut headers, mut addresses): ([libc::mmsghdr; BATCH], [(libc::sockaddr_ll, Departure); BATCH]) =
            unsafe { zeroed() };
        let mut pieces = [[IoSlice::new(&[]); 2]; BATCH];
        let mut count = 0;
        for (((header, (address, departure)), pieces), (interface, frame, time)) in
            headers.iter_mut().zip(&mut addresses).zip(&mut pieces).zip(frames)
        {
            (address.sll_family, address.sll_protocol, address.sll_ifindex) =
                (libc::AF_PACKET as u16, self.protocol.to_be(), interface as i32);
            *pieces = frame.map(IoSlice::new);
            let header = &mut header.msg_hdr;
            // `IoSlice` is guaranteed to have the layout of `iovec`.
            (header.msg_iov, header.msg_iovlen) = (pieces.as_mut_ptr().cast(), 2);
            (header.msg_name, header.msg_namelen) =
                (std::ptr::from_mut(address).cast(), size_of::<libc::sockaddr_ll>() as _);
            if let Some(epoch) = self.epoch {
                let control = &mut departure.header;
                (control.cmsg_len, control.cmsg_level, control.cmsg_type) =
                    (size_of::<Departure>() as _, libc::SOL_SOCKET, libc::SCM_TXTIME);
                departure.time = (epoch + time).as_nanos() as u64;
                (header.msg_control, header.msg_controllen) =
                    (std::ptr::from_mut(departure).cast(), size_of::<Departure>() as _);
            }
            count += 1;
        }
        let (mut rest, mut refused) = (&mut headers[..count], 0);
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
