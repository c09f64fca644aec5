//! Downloads over the kernel's TCP. The request is the size, in eight bytes.

mod algorithm;
mod points;
mod receiver;
mod sender;
mod settings;
mod socket;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use nix::sys::epoll::EpollFlags;
use socket2::Socket;

use super::{Agent, Clock, Host, Registry};
use crate::measuring::Measurements;
use crate::measuring::sample::RTT_INTERVAL;
use crate::workloads::requests::Requests;
use algorithm::use_algorithm;
pub use algorithm::{algorithms, check_algorithm};
use receiver::Receiver;
use sender::{Sender, Writes};
pub use settings::TcpSettings;
use socket::ready;

const LISTENER: u32 = 0;

pub struct TcpAgent {
    settings: TcpSettings,
    receiver_host: Host,
    sender_address: SocketAddr,
    listener: Option<Socket>,
    /// Both by their key in the registry.
    senders: BTreeMap<u32, Sender>,
    receivers: BTreeMap<u32, Receiver>,
    last_key: u32,
    requests: Requests,
    next_sample: Duration,
    writes: Writes,
    registry: Registry,
    measured: Measurements,
}

impl TcpAgent {
    /// A flow whose sender is listening.
    pub fn listen(settings: TcpSettings, [sender, receiver]: [&Host; 2], registry: Registry) -> Result<Self> {
        let sender_address = SocketAddr::new(sender.address, settings.addressing.ports[0]);
        let listener = sender.tcp_socket(settings.addressing)?;
        // Set before any connection exists, so that none starts under the host's default.
        use_algorithm(&listener, &settings.algorithm)?;
        listener.set_tcp_nodelay(true)?;
        // Enough unsent data to ride out a late wake-up, but little if the application must pause.
        let (time, least) = if settings.workload.supply().on_off.is_some() { (0.005, 16e3) } else { (0.05, 256e3) };
        listener.set_tcp_notsent_lowat((settings.path_rate * time).clamp(least, 4e6) as u32)?;
        listener.bind(&sender_address.into()).and_then(|()| listener.listen(4096)).context("listening for TCP")?;
        registry.add(&listener, LISTENER, EpollFlags::EPOLLIN)?;
        Ok(Self {
            receiver_host: receiver.clone(),
            sender_address,
            listener: Some(listener),
            senders: BTreeMap::new(),
            receivers: BTreeMap::new(),
            last_key: LISTENER,
            requests: settings.workload.requests(settings.start, settings.seed),
            next_sample: Duration::MAX,
            writes: Writes::default(),
            registry,
            measured: Measurements { lost_packets: Some(0), ..Measurements::default() },
            settings,
        })
    }

    /// Whether the senders write in small pieces, and sleep between them.
    ///
    /// Before Linux 6.5, once `ksoftirqd` has been woken, a qdisc's timers wait for it. If it shares
    /// this thread's core, a long run of writes then stops the link.
    #[must_use]
    pub fn with_pauses(self, pauses: bool) -> Self {
        Self { writes: Writes { pauses, ..self.writes }, ..self }
    }

    /// Has its senders write little at a time, for a host whose `tcp_wmem` is meant to limit them.
    ///
    /// Linux looks at that limit only when it starts a new buffer, and one long write can keep filling the last.
    #[must_use]
    pub fn with_small_writes(self, small: bool) -> Self {
        Self { writes: Writes { small, ..self.writes }, ..self }
    }

    fn connect(&mut self, now: Duration) -> Result<()> {
        while let Some(request) = self.requests.pop(now, self.receivers.len())? {
            let socket = self.receiver_host.tcp_socket(self.settings.addressing)?;
            // DCTCP and Prague need their own kind of ECN feedback from the receiver.
            use_algorithm(&socket, &self.settings.algorithm)?;
            if let Some(window) = self.settings.receive_window {
                receiver::clamp_window(&socket, window)?;
            }
            match socket.connect(&self.sender_address.into()) {
                Err(error) if error.raw_os_error() == Some(libc::EINPROGRESS) => {}
                outcome => outcome.context("connecting over TCP")?,
            }
            self.last_key += 1;
            self.registry.add(&socket, self.last_key, EpollFlags::EPOLLOUT)?;
            self.receivers.insert(self.last_key, Receiver::new(socket, request, &self.settings));
        }
        Ok(())
    }

    fn accept(&mut self, now: Duration) -> Result<()> {
        let Some(listener) = &self.listener else { return Ok(()) };
        let Some((socket, _)) =
            ready(listener.accept4(libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC)).context("accepting a TCP connection")?
        else {
            return Ok(());
        };
        let running = socket.tcp_congestion()?;
        let running = String::from_utf8_lossy(&running);
        let running = running.trim_end_matches('\0');
        if running != self.settings.algorithm {
            bail!("the kernel runs \"{running}\" on this connection instead of \"{}\"", self.settings.algorithm);
        }
        self.last_key += 1;
        self.registry.add(&socket, self.last_key, EpollFlags::EPOLLIN)?;
        let mut sender = Sender::new(socket, &self.settings, self.writes);
        sender.sample(now, &self.settings, &mut self.measured)?;
        self.senders.insert(self.last_key, sender);
        self.next_sample = self.next_sample.min(now + self.sample_interval());
        Ok(())
    }

    /// The peak of a flight is brief, so checking a window against it takes closer sampling.
    fn sample_interval(&self) -> Duration {
        if self.settings.watch_window { RTT_INTERVAL / 10 } else { RTT_INTERVAL }
    }

    fn sample(&mut self, now: Duration) -> Result<()> {
        for sender in self.senders.values_mut() {
            sender.sample(now, &self.settings, &mut self.measured)?;
        }
        Ok(())
    }
}

impl Agent for TcpAgent {
    fn on_ready(&mut self, clock: Clock, key: u32) -> Result<()> {
        if let Some(receiver) = self.receivers.get_mut(&key) {
            if receiver.on_ready(clock, &self.registry, key, &mut self.measured)? {
                self.receivers.remove(&key);
            }
        } else if let Some(sender) = self.senders.get_mut(&key) {
            let closed = sender.on_ready(clock.now(), &self.registry, key)?;
            if closed || self.settings.watch_window {
                sender.sample(clock.now(), &self.settings, &mut self.measured)?;
            }
            if closed {
                self.senders.remove(&key);
            }
        } else if key == LISTENER {
            self.accept(clock.now())?;
        }
        Ok(())
    }

    fn on_deadline(&mut self, clock: Clock) -> Result<()> {
        let now = clock.now();
        self.connect(now)?;
        for receiver in self.receivers.values_mut() {
            receiver.ask_if_due(now)?;
        }
        for (&key, sender) in self.senders.iter_mut().filter(|(_, sender)| sender.deadline <= now) {
            sender.write(now, &self.registry, key)?;
        }
        if now >= self.next_sample {
            // On a grid, so that all flows share one wake-up.
            let interval = self.sample_interval();
            self.next_sample = interval * (now.as_nanos() / interval.as_nanos() + 1) as u32;
            self.sample(now)?;
        }
        Ok(())
    }

    fn deadline(&self) -> Duration {
        self.senders
            .values()
            .map(|sender| sender.deadline)
            .chain(self.receivers.values().map(Receiver::deadline))
            .fold(self.requests.next_due().min(self.next_sample), Duration::min)
    }

    fn is_finished(&self) -> bool {
        self.measured.completed.is_some()
    }

    fn gauge(&mut self) -> &mut Measurements {
        self.measure().with_events()
    }

    fn measure(&mut self) -> &mut Measurements {
        for receiver in self.receivers.values_mut() {
            receiver.count_unread(&mut self.measured);
        }
        &mut self.measured
    }

    fn stop(&mut self, now: Duration) -> Result<()> {
        self.sample(now)?;
        self.measure();
        self.listener = None;
        self.senders.clear();
        for receiver in std::mem::take(&mut self.receivers).into_values() {
            receiver.abandon(now, &mut self.measured);
        }
        Ok(())
    }
}
