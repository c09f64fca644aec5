//! A plan's flows in the agents' terms.

use agents::DatagramFlow;
use agents::live::{CommandSpec, Identity, StackSpec, TcpSpec};
use agents::quic::media::{Groups, Media, Track};
use agents::quic::{Content, QuicFlow, Settings};
use agents::udp::{UdpFlow, UdpSpec};
use agents::workload::{self, Downloads, Supply};
use anyhow::{Result, bail};
use nix::unistd::User;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use topologies::{Sizes, Traffic, Workload};

use crate::controllers;
use crate::meter::PacketMeter;
use crate::net::headers::udp_overhead;
use crate::stacks;
use crate::trial::{Engine, Job, SCRATCH, Timing};

/// A flow, ready for an engine.
pub enum Blueprint {
    Datagram(Box<dyn DatagramFlow>),
    Tcp(TcpSpec),
    /// With whether their TCP may use ECN.
    Command(CommandSpec, bool),
    Stack(Box<StackSpec>),
}

pub fn blueprints(job: &Job, packets: &PacketMeter) -> Result<Vec<Blueprint>> {
    let plan = &job.plan;
    let mut seeds = Pcg64Mcg::seed_from_u64(job.seed ^ u64::from_be_bytes(*b"flows..."));
    let blueprint = |(index, (flow, path)): (usize, (&topologies::Flow, &Option<_>))| {
        let (start, seed, watch_window) = (flow.start, seeds.next_u64(), flow.traffic.is_rate_limited());
        Ok(match &flow.traffic {
            Traffic::Tcp { cc, ecn, receive_window, workload } => Blueprint::Tcp(TcpSpec {
                start,
                algorithm: crate::sys::bbr::kernel_name(cc).to_owned(),
                ecn: *ecn,
                downloads: downloads(workload)?,
                receive_window: receive_window.map(|window| window.0),
                path_rate: plan.path_rate(flow).0 as f64 / 8.0,
                watch_window,
                seed,
            }),
            Traffic::Quic { cc, ecn, receive_window, workload } => {
                let mtu = (plan.mtu as usize - udp_overhead(plan.ipv6)) as u16;
                let content = match workload {
                    Workload::Media { length, tracks, .. } => {
                        Content::Media(Media { length: *length, tracks: tracks.iter().map(track).collect() })
                    }
                    _ => Content::Downloads(downloads(workload)?),
                };
                let mut settings = Settings::new(content, mtu);
                (settings.start, settings.seed, settings.ecn) = (start, seed, *ecn);
                (settings.receive_window, settings.watch_window) =
                    (receive_window.map(|window| window.0), watch_window);
                settings.qlog = job.qlog.then(|| format!("{}: {} ({})", flow.name, cc.name(), cc.version()));
                settings.encrypt = job.engine != Engine::Sim && job.timing != Timing::Instant;
                settings.packet_threshold = flow.loss_thresholds.packets;
                (settings.time_threshold, settings.ack_frequency) = (flow.loss_thresholds.time, flow.ack_frequency);
                let maker = controllers::installed().maker(*cc, flow)?;
                Blueprint::Datagram(Box::new(QuicFlow::with_control(settings, maker)?))
            }
            Traffic::Udp { rate, packet, codepoint, size, echo } => {
                Blueprint::Datagram(Box::new(UdpFlow::new(UdpSpec {
                    start,
                    interval: packet.0 as f64 * 8.0 / rate.0 as f64,
                    payload: packet.0 as usize - udp_overhead(plan.ipv6),
                    ecn: *codepoint,
                    size: size.map(|size| size.0),
                    echo: *echo,
                })))
            }
            Traffic::Command { sender, receiver, ecn, .. } => {
                let (identity, path) = (identity(job), path.clone().unwrap_or_default());
                match &flow.stack {
                    Some(stack) => Blueprint::Stack(stacks::spec(job, index, stack, identity, path)?.into()),
                    None => Blueprint::Command(
                        CommandSpec { start, commands: [sender.clone(), receiver.clone()], identity, path },
                        *ecn,
                    ),
                }
            }
        })
    };
    plan.flows.iter().zip(&packets.paths).enumerate().map(blueprint).collect()
}

/// Outside commands never run as root: under sudo they are the caller's, and otherwise nobody's.
fn identity(job: &Job) -> Identity {
    let user = crate::sys::user::unprivileged(job.user);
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

fn track(track: &topologies::Track) -> Track {
    let groups = track.groups.map(|topologies::Groups { frames, key_frame, priority, cancel_after }| Groups {
        frames,
        key_frame: key_frame.0,
        priority,
        cancel_after,
    });
    Track { fps: track.fps, frame: track.frame.0, groups }
}

fn downloads(workload: &Workload) -> Result<Downloads> {
    Ok(match *workload {
        Workload::Download { size, rate, on_off } => Downloads::One {
            size: size.map(|size| size.0),
            supply: Supply { rate: rate.map(|rate| rate.0 as f64 / 8.0), on_off },
        },
        Workload::Short { per_second, ref sizes } => {
            let sizes = match *sizes {
                Sizes::OneOf(ref sizes) => workload::Sizes::OneOf(sizes.iter().map(|size| size.0).collect()),
                Sizes::Exponential { mean } => workload::Sizes::Exponential { mean: mean.0 as f64 },
                Sizes::Pareto { mean, shape } => workload::Sizes::Pareto { mean: mean.0 as f64, shape },
                Sizes::LogNormal { mean, sigma } => workload::Sizes::LogNormal { mean: mean.0 as f64, sigma },
            };
            Downloads::Many { per_second, sizes }
        }
        Workload::Media { .. } => bail!("media needs QUIC"),
    })
}
