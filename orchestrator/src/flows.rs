//! A plan's flows in the agents' terms.

use std::sync::Arc;

use agents::drivers::{Addressing, CommandSpec, Identity, PathBytes, StackSpec, TcpSettings};
use agents::transports::DatagramFlow;
use agents::transports::quic::{QuicFlow, QuicSettings};
use agents::transports::rtp::{RtpFlow, RtpSettings};
use agents::transports::udp::{UdpFlow, UdpSpec};
use agents::workloads::AnyWorkload;
use anyhow::{Context, Result, bail};
use netem_profiles::reader::Node;
use nix::unistd::User;
use topologies::plan::{Flow, HostId, Plan, QuicCc, Traffic};

use crate::controllers;
use crate::meter::PacketMeter;
use crate::net::headers::udp_overhead;
use crate::net::socket_port;
use crate::stacks;
use crate::sys::{bbr, user};
use crate::trial::{Engine, Job, SCRATCH, Timing};

/// A flow, ready for an engine.
pub enum Blueprint {
    Datagram(Box<dyn DatagramFlow>),
    Tcp(TcpSettings),
    Command {
        spec: CommandSpec,
        /// Whether the commands' TCP may use ECN.
        ecn: bool,
    },
    Stack(Box<StackSpec>),
}

/// The algorithm that a flow asks the kernel for, if it asks for one.
pub fn kernel_algorithm(traffic: &Traffic) -> Option<&str> {
    match traffic {
        Traffic::Tcp { .. } | Traffic::Command { .. } => traffic.cc(),
        Traffic::Quic { .. } | Traffic::Udp { .. } => None,
    }
}

/// The ports and the DSCP of the flow at this index of the plan.
pub fn addressing(plan: &Plan, flow: usize) -> Addressing {
    Addressing::new(HostId::of_flow(flow).map(|end| socket_port(plan, end)), plan.flows[flow].dscp)
}

/// One for each flow of the job's plan.
pub fn blueprints(job: &Job, packets: &PacketMeter) -> Result<Vec<Blueprint>> {
    let mut blueprints = Vec::new();
    for (index, flow) in job.plan.flows.iter().enumerate() {
        let builder = Builder { job, flow, index, seed: job.flow_seed(flow) };
        let path = packets.paths[index].clone().unwrap_or_default();
        blueprints.push(builder.blueprint(path)?);
    }
    Ok(blueprints)
}

/// Makes the blueprint of one flow.
struct Builder<'a> {
    job: &'a Job,
    flow: &'a Flow,
    /// The flow's place in the plan.
    index: usize,
    seed: u64,
}

impl Builder<'_> {
    /// `path` counts what the path has delivered, which is all that is known of outside commands.
    fn blueprint(&self, path: Arc<PathBytes>) -> Result<Blueprint> {
        match &self.flow.traffic {
            Traffic::Tcp { cc, ecn, receive_window, .. } => self.tcp(cc, *ecn, receive_window.map(|window| window.0)),
            Traffic::Quic { cc: cc @ QuicCc::Rtp(_), ecn, .. } => self.rtp(*cc, *ecn),
            Traffic::Quic { cc, ecn, receive_window, .. } => {
                self.quic(*cc, *ecn, receive_window.map(|window| window.0))
            }
            Traffic::Udp { rate, packet, codepoint, size, echo } => {
                let spec = UdpSpec {
                    start: self.flow.start,
                    interval: packet.0 as f64 * 8.0 / rate.0 as f64,
                    payload: packet.0 as usize - udp_overhead(self.job.plan.ipv6),
                    ecn: *codepoint,
                    size: size.map(|size| size.0),
                    echo: *echo,
                };
                Ok(Blueprint::Datagram(Box::new(UdpFlow::new(spec))))
            }
            Traffic::Command { sender, receiver, ecn, .. } => {
                self.commands([sender.clone(), receiver.clone()], *ecn, path)
            }
        }
    }

    fn workload(&self) -> Result<AnyWorkload> {
        self.flow.workload.clone().context("a TCP, QUIC or RTP flow needs a workload")
    }

    fn tcp(&self, cc: &str, ecn: bool, receive_window: Option<u64>) -> Result<Blueprint> {
        let path_rate = self.job.plan.path_rate(self.flow).0 as f64 / 8.0;
        let mut settings = TcpSettings::new(self.workload()?, bbr::kernel_name(cc), path_rate);
        settings.start = self.flow.start;
        settings.seed = self.seed;
        settings.ecn = ecn;
        settings.receive_window = receive_window;
        settings.has_fq = self.flow.sender_qdisc.is_some();
        settings.watch_window = self.flow.is_rate_limited();
        settings.addressing = addressing(&self.job.plan, self.index);
        Ok(Blueprint::Tcp(settings))
    }

    fn quic(&self, cc: QuicCc, ecn: bool, receive_window: Option<u64>) -> Result<Blueprint> {
        let Self { job, flow, .. } = self;
        let mtu = (job.plan.mtu as usize - udp_overhead(job.plan.ipv6)) as u16;
        let mut settings = QuicSettings::new(self.workload()?, mtu);
        settings.start = flow.start;
        settings.seed = self.seed;
        settings.ecn = ecn;
        settings.receive_window = receive_window;
        settings.watch_window = flow.is_rate_limited();
        settings.qlog = job.qlog.then(|| format!("{}: {} ({})", flow.name, cc.name(), cc.version()));
        settings.encrypt = job.engine != Engine::Sim && job.timing != Timing::Instant;
        settings.packet_threshold = flow.loss_thresholds.packets;
        settings.time_threshold = flow.loss_thresholds.time;
        settings.ack_frequency = flow.ack_frequency;
        let make_control = controllers::installed().maker(cc, flow)?;
        Ok(Blueprint::Datagram(Box::new(QuicFlow::with_control(settings, make_control)?)))
    }

    fn rtp(&self, cc: QuicCc, ecn: bool) -> Result<Blueprint> {
        let AnyWorkload::Call(call) = self.workload()? else { bail!("RTP carries only calls") };
        let mut settings = RtpSettings::new(call, udp_overhead(self.job.plan.ipv6) as u64);
        settings.start = self.flow.start;
        settings.seed = self.seed;
        settings.ecn = ecn;
        let options = Node::parse("the flow's options", &self.flow.options)?;
        let controller = controllers::installed().make_rtp(cc, &options, self.seed)?;
        Ok(Blueprint::Datagram(Box::new(RtpFlow::new(settings, controller))))
    }

    /// `commands` are the sender's and the receiver's.
    fn commands(&self, commands: [Vec<String>; 2], ecn: bool, path: Arc<PathBytes>) -> Result<Blueprint> {
        let identity = identity(self.job);
        if let Some(stack) = &self.flow.stack {
            let spec = stacks::spec(self.job, self.index, stack, identity, path)?;
            return Ok(Blueprint::Stack(Box::new(spec)));
        }
        let spec = CommandSpec { start: self.flow.start, commands, identity, path };
        Ok(Blueprint::Command { spec, ecn })
    }
}

/// Outside commands never run as root: under sudo they are the caller's, and otherwise nobody's.
fn identity(job: &Job) -> Identity {
    let user = user::unprivileged(job.user);
    let mut environment = vec![("PATH", job.search_path.clone())];
    if let Some((uid, _)) = user {
        let account = User::from_uid(uid.into()).ok().flatten();
        let name = account.as_ref().map(|account| account.name.clone());
        environment.extend([
            ("HOME", account.map(|account| account.dir.to_string_lossy().into_owned())),
            ("USER", name.clone()),
            ("LOGNAME", name),
        ]);
    }
    if job.engine == Engine::Guest {
        environment.extend([("TMPDIR", Some(SCRATCH.to_owned())), ("LD_LIBRARY_PATH", None)]);
    }
    Identity { user, environment: environment.into_iter().map(|(name, value)| (name.to_owned(), value)).collect() }
}
