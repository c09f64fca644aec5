//! The thread that drives every flow.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use agents::drivers::{Agent, Clock, CommandAgent, DatagramAgent, Host, Registry, StackAgent, TcpAgent};
use agents::measuring::Measurements;
use anyhow::{Context, Result};
use nix::sys::epoll::EpollEvent;
use reports::store::Trial;
use topologies::plan::{HostId, Plan};

use crate::flows::{self, Blueprint};
use crate::meter::{FlowOutcome, Flows, PacketMeter, Timeline};
use crate::sys::priority::{Priority, Rank};
use crate::sys::{host, kernel_log};
use crate::trial::alarm::{Alarm, WAKE_UP};
use crate::trial::{Engine, Job, Links, Sink, Timing};

pub struct Agents<'a> {
    plan: &'a Plan,
    agents: Vec<Box<dyn Agent>>,
    /// `None` once a flow has ended.
    deadlines: Vec<Option<Duration>>,
    alarm: Alarm,
    is_in_guest: bool,
}

impl Flows for Agents<'_> {
    fn measure(&mut self, flow: usize) -> &mut Measurements {
        self.agents[flow].measure()
    }

    fn stop(&mut self, flow: usize, now: Duration) -> Result<()> {
        self.deadlines[flow] = None;
        self.agents[flow].stop(now)
    }

    fn close(&mut self, flow: usize) {
        self.agents[flow].close();
    }
}

/// Puts the flow at `index` of the plan on its sender's and its receiver's host.
fn open(job: &Job, index: usize, blueprint: Blueprint, hosts: [&Host; 2], alarm: &mut Alarm) -> Result<Box<dyn Agent>> {
    let registry = Registry { epoll: alarm.epoll.clone(), agent: index as u32 };
    Ok(match blueprint {
        Blueprint::Command { spec, ecn } => {
            let has_fq = job.plan.flows[index].sender_qdisc.is_some();
            Box::new(CommandAgent::with_ecn(spec, hosts, ecn)?.with_fq(has_fq))
        }
        Blueprint::Stack(spec) => Box::new(StackAgent::new(*spec, hosts)?),
        Blueprint::Datagram(flow) => {
            let links_take_offload = job.links == Links::Kernel || job.userspace_takes_udp_offload;
            // Before 6.11 Linux refuses an offloaded packet here, and a ring hears of that too late to send it again.
            let can_offload = links_take_offload && (job.timing != Timing::Instant || host::kernel_is_at_least(6, 11));
            let offload_mtu = can_offload.then_some(job.plan.mtu as usize);
            let addressing = flows::addressing(&job.plan, index);
            Box::new(DatagramAgent::with_addressing(flow, hosts, offload_mtu, &registry, alarm.ring(), addressing)?)
        }
        Blueprint::Tcp(settings) => {
            let pauses = job.links == Links::Kernel && job.timing == Timing::Real;
            let limits_buffer = job.plan.flows[index].sysctl.iter().any(|(name, _)| name.ends_with(".tcp_wmem"));
            let agent = TcpAgent::listen(settings, hosts, registry)?;
            Box::new(agent.with_pauses(pauses).with_small_writes(limits_buffer))
        }
    })
}

impl<'a> Agents<'a> {
    /// Opens every socket that can be opened before the clock starts.
    pub fn new(job: &'a Job, hosts: &[Host], packets: &PacketMeter, sink: &mut dyn Sink) -> Result<Self> {
        let plan = &job.plan;
        let mut alarm = Alarm::new(job)?;
        let mut agents = Vec::new();
        for (index, blueprint) in flows::blueprints(job, packets)?.into_iter().enumerate() {
            // Servers take a while to start, and the parent must not take that for a hang.
            sink.tick(Duration::ZERO)?;
            let ends = HostId::of_flow(index).map(|host| &hosts[host.index()]);
            let agent = open(job, index, blueprint, ends, &mut alarm);
            agents.push(agent.with_context(|| format!("flow {}", plan.flows[index].name))?);
        }
        let deadlines = agents.iter().map(|agent| Some(agent.deadline())).collect();
        Ok(Self { plan, agents, deadlines, alarm, is_in_guest: job.engine == Engine::Guest })
    }

    /// Gives a running flow a turn, and ends it if it has finished.
    fn turn(
        &mut self,
        flow: usize,
        clock: Clock,
        key: Option<u32>,
        timeline: &mut Timeline<'_>,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let (Some(agent), Some(Some(deadline))) = (self.agents.get_mut(flow), self.deadlines.get_mut(flow)) else {
            return Ok(());
        };
        match key {
            Some(key) => agent.on_ready(clock, key),
            None => agent.on_deadline(clock),
        }
        .with_context(|| format!("flow {}", self.plan.flows[flow].name))?;
        *deadline = agent.deadline();
        if agent.is_finished() { timeline.end_flow(flow, clock.now(), self, sink) } else { Ok(()) }
    }

    /// Runs the trial, until its end or until the links' thread sets `over`.
    pub fn run(
        &mut self,
        clock: Clock,
        over: &AtomicBool,
        trial: &mut Trial,
        sink: &mut dyn Sink,
    ) -> Result<FlowOutcome> {
        let mut timeline = Timeline::new(self.plan);
        let mut outcome = FlowOutcome::default();
        let mut events = [EpollEvent::empty(); 64];
        let mut priority = Priority::raise(Rank::Flows);
        std::thread::sleep(clock.0 - Instant::now());
        if self.is_in_guest {
            kernel_log::mark(kernel_log::TRIAL_START)?;
        }
        let mut now = clock.now();
        while !timeline.is_over(now) && !over.load(Ordering::Relaxed) && !sink.should_stop() {
            if now >= timeline.next_due() {
                timeline.advance(now, self, sink)?;
            }
            for flow in 0..self.agents.len() {
                if let Some(deadline) = self.deadlines[flow].filter(|&deadline| deadline <= now) {
                    outcome.lateness.record(clock.now() - deadline);
                    self.turn(flow, clock, None, &mut timeline, sink)?;
                }
            }
            let wake = self.deadlines.iter().flatten().copied().fold(timeline.next_due(), Duration::min);
            let before = clock.now();
            priority.review(before, self.alarm.idle_until(before));
            let ready = self.alarm.wait(clock, if timeline.is_over(before) { before } else { wake }, &mut events)?;
            for (flow, key) in ready.iter().filter(|event| event.data() != WAKE_UP).map(Registry::decode) {
                self.turn(flow as usize, clock, Some(key), &mut timeline, sink)?;
            }
            now = clock.now();
        }
        now = clock.now();
        outcome.saturated = priority.saturated;
        outcome.stalls = self.alarm.stalls;
        trial.row.partial = !timeline.is_over(now);
        // What is left is no longer urgent, and reading a stack's log is long.
        drop(priority);
        outcome.last_samples = timeline.finish(now, self, trial, sink)?;
        outcome.buffer_limited = self.agents.iter_mut().map(|agent| agent.measure().buffer_limited).collect();
        outcome.programs =
            self.agents.iter_mut().map(|agent| agent.measure()).map(|seen| (seen.saturated, seen.busy)).collect();
        Ok(outcome)
    }
}
