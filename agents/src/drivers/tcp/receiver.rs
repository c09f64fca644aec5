//! The end of a TCP download that asks, and counts the bytes.

use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use nix::sys::epoll::EpollFlags;
use socket2::Socket;

use super::settings::TcpSettings;
use super::socket::{Abortive, ready};
use crate::drivers::{Clock, Registry};
use crate::measuring::Measurements;
use crate::workloads::client::Client;
use crate::workloads::requests::Request;
use crate::workloads::supply::Supply;

thread_local! {
    /// Never written: `MSG_TRUNC` has TCP discard what it would have copied here.
    static NOWHERE: std::cell::RefCell<Box<[MaybeUninit<u8>]>> = std::cell::RefCell::new(Box::new_uninit_slice(8 << 20));
}

/// How much a receiver lets gather before it wakes to read. It is far below its socket's buffer.
const BATCH: u64 = 512 << 10;

fn set_option(socket: &Socket, level: libc::c_int, name: libc::c_int, value: u64) -> Result<()> {
    let value = libc::c_int::try_from(value)?;
    // SAFETY: the pointer and the length describe `value`, which outlives the call.
    let status = unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            level,
            name,
            (&raw const value).cast(),
            size_of_val(&value) as libc::socklen_t,
        )
    };
    Ok(nix::errno::Errno::result(status).map(drop)?)
}

/// Limits the window that the socket advertises.
pub fn clamp_window(socket: &Socket, bytes: u64) -> Result<()> {
    set_option(socket, libc::IPPROTO_TCP, libc::TCP_WINDOW_CLAMP, bytes).context("limiting the receive window")
}

pub struct Receiver {
    socket: Abortive,
    request: Request,
    /// What makes the requests, if there is one after another.
    client: Option<Box<dyn Client>>,
    window: Option<u64>,
    /// Whether it reads in batches. While less than `SO_RCVLOWAT` is unread, Linux sends the ACKs
    /// that it would if all had been read. But only a read hastens the ACK of a small segment, or
    /// opens a clamped window, so the receiver of a limited flow reads at once.
    batches: bool,
    /// The bytes that wake it.
    threshold: u64,
    is_connected: bool,
    /// The bytes of all the requests so far.
    asked: u64,
    read: u64,
    /// The bytes measured, some of which may still be in the socket.
    counted: u64,
}

impl Receiver {
    pub fn new(socket: Socket, request: Request, settings: &TcpSettings) -> Self {
        let client = settings.workload.client(request.start, settings.seed);
        Self {
            socket: Abortive::new(socket),
            request,
            window: settings.receive_window,
            batches: request.sole
                && client.is_none()
                && settings.receive_window.is_none()
                && settings.workload.supply() == Supply::default(),
            threshold: 1,
            client,
            is_connected: false,
            asked: 0,
            read: 0,
            counted: 0,
        }
    }

    /// Returns whether the download is complete.
    pub fn on_ready(
        &mut self,
        clock: Clock,
        registry: &Registry,
        key: u32,
        measured: &mut Measurements,
    ) -> Result<bool> {
        if !self.is_connected {
            self.is_connected = true;
            registry.modify(&self.socket.0, key, EpollFlags::EPOLLIN)?;
            if self.client.is_none() {
                self.ask(self.request.size)?;
            }
            self.ask_if_due(clock.now())?;
            return Ok(false);
        }
        let socket = &self.socket.0;
        match ready(NOWHERE.with_borrow_mut(|nowhere| socket.recv_with_flags(nowhere, libc::MSG_TRUNC)))
            .context("receiving over TCP")?
        {
            None => return Ok(false),
            Some(0) => bail!("the TCP sender closed after {} bytes", self.read),
            Some(bytes) => self.read += bytes as u64,
        }
        // The kernel recomputes the clamp as it learns the size of its buffers.
        if let Some(window) = self.window {
            clamp_window(socket, window)?;
        }
        self.count(self.read, measured);
        if self.read < self.asked {
            self.set_threshold()?;
            return Ok(false);
        }
        let Some(client) = &mut self.client else {
            self.request.settle(Some(clock.now()), measured);
            return Ok(true);
        };
        client.on_response(clock.now(), measured);
        self.ask_if_due(clock.now())?;
        Ok(false)
    }

    fn ask(&mut self, size: u64) -> Result<()> {
        self.socket.0.send_with_flags(&size.to_be_bytes(), libc::MSG_NOSIGNAL).context("connecting over TCP")?;
        self.asked += size;
        self.set_threshold()
    }

    /// When it next has a request to make.
    pub fn deadline(&self) -> Duration {
        match &self.client {
            Some(client) if self.is_connected => client.next_due(),
            _ => Duration::MAX,
        }
    }

    pub fn ask_if_due(&mut self, now: Duration) -> Result<()> {
        if now >= self.deadline()
            && let Some(client) = &mut self.client
        {
            let size = client.request(now);
            self.ask(size)?;
        }
        Ok(())
    }

    /// The flow has ended first.
    pub fn abandon(self, now: Duration, measured: &mut Measurements) {
        match self.client {
            Some(mut client) => client.stop(now, measured),
            None => self.request.settle(None, measured),
        }
    }

    /// The last byte always wakes it, so the completion time is exact.
    fn set_threshold(&mut self) -> Result<()> {
        let wanted = if self.batches { BATCH.min(self.asked - self.read) } else { 1 };
        if std::mem::replace(&mut self.threshold, wanted) == wanted {
            return Ok(());
        }
        set_option(&self.socket.0, libc::SOL_SOCKET, libc::SO_RCVLOWAT, wanted).context("batching TCP's reads")
    }

    /// Counts the bytes that have arrived in order and are waiting to be read.
    pub fn count_unread(&mut self, measured: &mut Measurements) {
        let mut unread: libc::c_int = 0;
        // SAFETY: the kernel writes one integer to `unread`. It fails only for a listening socket.
        if self.threshold > 1 && unsafe { libc::ioctl(self.socket.0.as_raw_fd(), libc::FIONREAD, &raw mut unread) } == 0
        {
            self.count(self.read + unread as u64, measured);
        }
    }

    fn count(&mut self, arrived: u64, measured: &mut Measurements) {
        measured.bytes += arrived.saturating_sub(self.counted);
        self.counted = self.counted.max(arrived);
    }
}
