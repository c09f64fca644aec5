//! Sending, sleeping and receiving in one system call, with io_uring.
//!
//! It is for a kernel whose time passes only while threads sleep. A datagram that is sent leaves
//! when the thread next sleeps, which there is the same instant.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use io_uring::squeue::{Entry, Flags};
use io_uring::types::{Fd, SubmitArgs, Timespec};
use io_uring::{IoUring, opcode};
use nix::sys::epoll::{Epoll, EpollEvent, EpollFlags, EpollTimeout};
use socket2::{SockAddr, Socket};

use super::message::{self, Message, Received};
use crate::transports::Transmit;

const ENTRIES: u32 = 256;
/// What a completion is for, if not for the socket of that number.
const EPOLL: u64 = u64::MAX;
const SEND: u64 = u64::MAX - 1;

/// Stands in for an epoll's own wait. It must be used by the thread that made it.
#[derive(Clone)]
pub struct Ring(Arc<Mutex<State>>);

struct Port {
    socket: Socket,
    /// Leaked, since the kernel may write to it for a while after the ring has closed.
    inbox: &'static mut Message,
    /// The length of the datagram in the inbox. The kernel owns the inbox while this is `None`.
    arrived: Option<usize>,
    event: u64,
}

struct State {
    ring: IoUring,
    epoll: Arc<Epoll>,
    ports: Vec<Port>,
    /// The first `unsent` are queued. A send never waits, so it is over once it has been submitted.
    #[expect(clippy::vec_box, reason = "a message points into itself, and must not move")]
    outboxes: Vec<Box<Message>>,
    unsent: usize,
}

impl Ring {
    /// Fails if the kernel has no io_uring, or one from before Linux 6.1.
    pub fn new(epoll: Arc<Epoll>) -> io::Result<Self> {
        // User-mode Linux would copy the ring's mappings wrongly into a command that is started.
        let ring = IoUring::builder()
            .dontfork()
            .setup_single_issuer()
            .setup_defer_taskrun()
            .setup_submit_all()
            .build(ENTRIES)?;
        let mut state = State { ring, epoll, ports: Vec::new(), outboxes: Vec::new(), unsent: 0 };
        state.watch_epoll()?;
        Ok(Self(Arc::new(Mutex::new(state))))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes over a UDP socket, and returns its number. Each datagram for it gives `event`.
    pub(super) fn adopt(&self, socket: Socket, event: u64) -> io::Result<usize> {
        message::ask_for_details(&socket)?;
        let mut state = self.state();
        state.ports.push(Port { socket, inbox: Box::leak(Message::new()), arrived: None, event });
        let port = state.ports.len() - 1;
        state.listen(port)?;
        Ok(port)
    }

    pub(super) fn send(&self, port: usize, peer: &SockAddr, bytes: &[u8], about: Transmit) -> io::Result<()> {
        let state = &mut *self.state();
        state.make_room()?;
        if state.unsent == state.outboxes.len() {
            state.outboxes.push(Message::new());
        }
        let header = state.outboxes[state.unsent].for_sending(peer, bytes, about);
        state.unsent += 1;
        let send =
            opcode::SendMsg::new(Fd(state.ports[port].socket.as_raw_fd()), header).flags(libc::MSG_DONTWAIT as u32);
        state.push(&send.build().flags(Flags::SKIP_SUCCESS).user_data(SEND))
    }

    /// The datagram that has arrived, if any.
    pub(super) fn receive(&self, port: usize) -> io::Result<Option<Received>> {
        let mut state = self.state();
        let Some(length) = state.ports[port].arrived.take() else { return Ok(None) };
        let received = state.ports[port].inbox.received(length);
        state.listen(port)?;
        Ok(Some(received))
    }

    /// Sends what is queued, and sleeps until something is ready or `timeout` has passed. Returns
    /// how many of `events` it filled, from the epoll and from the sockets that it has taken over.
    /// That is 0 only if the timeout has passed; any other empty wake-up is `Interrupted`.
    pub fn wait(&self, events: &mut [EpollEvent], timeout: Duration) -> io::Result<usize> {
        let state = &mut *self.state();
        let timeout = Timespec::from(timeout);
        match state.ring.submitter().submit_with_args(1, &SubmitArgs::new().timespec(&timeout)) {
            Err(error) if error.raw_os_error() == Some(libc::ETIME) => {}
            outcome => drop(outcome?),
        }
        state.unsent = 0;
        let timed_out = state.ring.completion().is_empty();
        let mut count = 0;
        while count < events.len() {
            let Some(done) = state.ring.completion().next() else { break };
            let outcome = usize::try_from(done.result()).map_err(|_| io::Error::from_raw_os_error(-done.result()));
            match done.user_data() {
                // The kernel counts such a packet as dropped, which makes the trial invalid.
                SEND if done.result() == -libc::EAGAIN => {}
                SEND => drop(outcome?),
                EPOLL => {
                    count += state.epoll.wait(&mut events[count..], EpollTimeout::ZERO)?;
                    state.watch_epoll()?;
                }
                port => {
                    let port = &mut state.ports[port as usize];
                    port.arrived = Some(outcome?);
                    events[count] = EpollEvent::new(EpollFlags::EPOLLIN, port.event);
                    count += 1;
                }
            }
        }
        if count > 0 || timed_out { Ok(count) } else { Err(io::ErrorKind::Interrupted.into()) }
    }
}

impl State {
    fn make_room(&mut self) -> io::Result<()> {
        if self.ring.submission().is_full() {
            self.ring.submit()?;
            self.unsent = 0;
        }
        Ok(())
    }

    fn push(&mut self, entry: &Entry) -> io::Result<()> {
        self.make_room()?;
        // SAFETY: an entry points only to an inbox, which is never freed and is left alone until its
        // completion, or to an outbox, which is left alone until the entry has been submitted.
        unsafe { self.ring.submission().push(entry) }.map_err(io::Error::other)
    }

    fn watch_epoll(&mut self) -> io::Result<()> {
        self.push(&opcode::PollAdd::new(Fd(self.epoll.0.as_raw_fd()), libc::POLLIN as u32).build().user_data(EPOLL))
    }

    fn listen(&mut self, number: usize) -> io::Result<()> {
        let port = &mut self.ports[number];
        let receive = opcode::RecvMsg::new(Fd(port.socket.as_raw_fd()), port.inbox.for_receiving());
        self.push(&receive.build().user_data(number as u64))
    }
}
