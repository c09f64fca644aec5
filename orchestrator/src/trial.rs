//! What all parts of a trial share: the job, and where its samples go.

pub mod alarm;
pub mod stalls;

use std::fmt;
use std::time::Duration;

use agents::transports::Side;
use anyhow::Result;
use clap::ValueEnum;
use netem_profiles::seeds::{seed_of, stream};
use rand::RngExt;
use reports::store::rows::{
    ControllerSample, DistributionSample, FreezeSample, PathSample, PeriodRow, ProbeSample, SegmentSample, StateSample,
    TrialRow,
};
use reports::store::{Owner, Record, Trial, WorkloadRow};
use serde::{Deserialize, Serialize};
use topologies::plan::{DirectionId, Flow, HostId, Plan};

use stalls::Injection;

/// In a guest, the only place where outside commands can write. A live trial with stacks has one of its own too.
pub const SCRATCH: &str = "/dev/shm";

/// The interpreter that recipes call `{python}`.
pub fn python() -> String {
    let named = std::env::var("TESTBED_PYTHON").ok().filter(|name| !name.is_empty());
    named.unwrap_or_else(|| "python3".to_owned())
}

pub fn side_of(host: HostId) -> Side {
    if host.is_sender() { Side::Sender } else { Side::Receiver }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
pub enum Engine {
    /// Namespaces and veth on this kernel, in real time
    Live,
    /// The live engine on a kernel of its own, in virtual time; needs no privileges
    Guest,
    /// QUIC, RTP, UDP and the link model in virtual time; exactly repeatable, and needs no privileges
    Sim,
}

/// The word that selects `value` on the command line.
pub fn word(value: &impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&word(self))
    }
}

/// What shapes the links of a trial.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Links {
    Kernel,
    Userspace,
}

impl Links {
    pub fn name(self) -> &'static str {
        match self {
            Self::Kernel => "kernel",
            Self::Userspace => "userspace",
        }
    }
}

/// How time passes where a trial runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Timing {
    Real,
    /// A nanosecond for each instruction, as in QEMU.
    Counted,
    /// Only while all sleep, as in user-mode Linux. A system call takes next to none of the trial's
    /// time there but much of the host's, and reading the clock is a system call.
    Instant,
}

/// In virtual time each flow starts up to this much late, by the seed. No two real trials have the
/// same phase between their flows, links and timers, and without this every seed would.
const START_PHASE: Duration = Duration::from_millis(1);
/// In a guest, each flow starts up to the time of this many packets late, if that is more.
const START_PACKETS: u64 = 2;

/// One trial to run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    pub plan: Plan,
    pub number: u32,
    pub seed: u64,
    pub engine: Engine,
    pub links: Links,
    pub timing: Timing,
    pub stalls: Option<Injection>,
    /// Who called sudo.
    pub user: Option<Owner>,
    /// Where outside commands are looked for.
    pub search_path: Option<String>,
    pub python: String,
    /// Whether a userspace link can take UDP packets that the sender has left unsegmented.
    pub userspace_takes_udp_offload: bool,
    pub pcap: bool,
    pub qlog: bool,
}

impl Job {
    /// A job that keeps no captures.
    pub fn new(plan: Plan, number: u32, engine: Engine, links: Links) -> Self {
        let mut job = Self {
            seed: plan.trial_seed(number),
            plan,
            number,
            engine,
            links,
            timing: Timing::Real,
            stalls: None,
            user: crate::sys::user::caller(),
            search_path: std::env::var("PATH").ok(),
            python: python(),
            userspace_takes_udp_offload: false,
            pcap: false,
            qlog: false,
        };
        job.draw_starts();
        job
    }

    /// Gives each flow whose start is a range the start that it has in this trial.
    fn draw_starts(&mut self) {
        for index in 0..self.plan.flows.len() {
            let share = stream(self.flow_seed(&self.plan.flows[index]), "start in range").random();
            let flow = &mut self.plan.flows[index];
            flow.start += std::mem::take(&mut flow.start_spread).mul_f64(share);
        }
    }

    /// The seed of all that a flow draws. It follows from the flow's name, and so no other flow changes it.
    pub fn flow_seed(&self, flow: &Flow) -> u64 {
        seed_of(self.seed, &format!("flow {}", flow.name))
    }

    /// The seed of all that one direction of a link draws.
    pub fn link_seed(&self, direction: DirectionId) -> u64 {
        seed_of(self.seed, &format!("link {} {}", self.plan.links[direction.link()].name, direction.name()))
    }

    /// The seed of each direction, in the plan's order.
    pub fn link_seeds(&self) -> impl Iterator<Item = u64> {
        self.plan.direction_ids().map(|direction| self.link_seed(direction))
    }

    /// Makes each flow start a little late, by the seed.
    pub fn vary_starts(&mut self) {
        for index in 0..self.plan.flows.len() {
            let flow = &self.plan.flows[index];
            let delay = self.latest_start(flow).mul_f64(stream(self.flow_seed(flow), "start").random());
            self.plan.flows[index].start += delay;
        }
    }

    /// How much later than planned a flow may start.
    fn latest_start(&self, flow: &Flow) -> Duration {
        let mut latest = START_PHASE;
        // On a slow link, rivals that start within a millisecond always queue in the same order.
        if self.engine == Engine::Guest {
            let bytes = START_PACKETS * u64::from(self.plan.mtu);
            latest = latest.max(self.plan.path_rate(flow).time_for(bytes));
        }
        let lifetime = self.plan.end_of(flow) - flow.start;
        latest.min(lifetime / 2)
    }

    /// The trial before anything has been measured.
    pub fn blank_trial(&self) -> Trial {
        let row = TrialRow {
            seed: self.seed,
            engine: self.engine.to_string(),
            links: self.links.name().to_owned(),
            valid: true,
            ..TrialRow::default()
        };
        Trial { number: self.number, row, ..Trial::default() }
    }
}

/// What a trial hands over as it runs, to be saved.
#[derive(Debug, Serialize, Deserialize)]
pub enum Sample {
    Record(Record),
    Path(PathSample),
    Controller(ControllerSample),
    State(StateSample),
    Distribution(DistributionSample),
    Period(PeriodRow),
    Probe(ProbeSample),
    Segment(SegmentSample),
    Freeze(FreezeSample),
    Workload(WorkloadRow),
}

/// Takes a trial's samples and progress, and can end it.
pub trait Sink {
    fn take(&mut self, sample: Sample) -> Result<()>;

    fn record(&mut self, record: Record) -> Result<()> {
        self.take(Sample::Record(record))
    }

    /// The trial has reached this time.
    fn tick(&mut self, now: Duration) -> Result<()>;

    /// Whether to end the trial early, as partial.
    fn should_stop(&self) -> bool;
}

/// Keeps nothing.
pub struct Discard;

impl Sink for Discard {
    fn take(&mut self, _: Sample) -> Result<()> {
        Ok(())
    }

    fn tick(&mut self, _: Duration) -> Result<()> {
        Ok(())
    }

    fn should_stop(&self) -> bool {
        crate::sys::interrupt::requested()
    }
}
