//! What a kernel has, as a worker finds it out.

use std::collections::BTreeMap;
use std::slice;

use agents::drivers::{Namespace, check_algorithm, tcp_algorithms};
use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::links::kernel;
use crate::links::userspace::probe;
use crate::net::settings::{self, Setting};
use crate::sys::{bbr, host};

/// What to find out about a kernel.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Questions {
    pub algorithms: Vec<String>,
    pub qdiscs: Vec<String>,
    pub relayed_udp: RelayedUdp,
    /// Settings to try.
    pub sysctl: Vec<Setting>,
    pub module_parameters: Vec<Setting>,
}

/// Whether UDP datagrams will cross a userspace link.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub enum RelayedUdp {
    #[default]
    Never,
    IfQdiscMissing,
    Always,
}

/// A kernel's answers.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Facts {
    pub kernel: String,
    /// Its ticks a second.
    pub hz: u32,
    /// Those that it has built in or loaded.
    pub algorithms: Vec<String>,
    /// Each algorithm asked about that the kernel lacks, with a message that says so.
    pub missing_algorithms: BTreeMap<String, String>,
    /// Those asked about that it has.
    pub qdiscs: Vec<String>,
    /// Where that may matter: whether a userspace link can take offloaded UDP packets.
    pub udp_offload: bool,
    /// Each setting asked about that it does not take, with a message that says so.
    #[serde(default)]
    pub refused: Vec<(Setting, String)>,
    /// Each algorithm asked about that is BBR, with its version.
    #[serde(default)]
    pub bbr_versions: BTreeMap<String, u8>,
}

impl Facts {
    /// Those of the `wanted` qdiscs and actions that the kernel lacks. They must have been asked about.
    pub fn missing_qdiscs<'a>(&self, wanted: &[&'a str]) -> Vec<&'a str> {
        wanted.iter().copied().filter(|qdisc| !self.qdiscs.iter().any(|present| present == qdisc)).collect()
    }
}

impl Questions {
    /// Runs in a worker, inside its own namespace.
    pub fn answer(&self) -> Result<Facts> {
        let qdiscs = kernel::available(&self.qdiscs)?;
        let relays_udp = match self.relayed_udp {
            RelayedUdp::Never => false,
            RelayedUdp::IfQdiscMissing => qdiscs.len() < self.qdiscs.len(),
            RelayedUdp::Always => true,
        };
        Ok(Facts {
            refused: self.refused_settings()?,
            bbr_versions: self.algorithms.iter().filter_map(|name| Some((name.clone(), bbr::version(name)?))).collect(),
            kernel: host::kernel(),
            hz: host::hz(),
            missing_algorithms: self.missing_algorithms(),
            algorithms: tcp_algorithms(),
            udp_offload: relays_udp && probe::takes_udp_offload()?,
            qdiscs,
        })
    }

    /// Tries each setting alone.
    fn refused_settings(&self) -> Result<Vec<(Setting, String)>> {
        let mut refused = Vec::new();
        for setting in &self.sysctl {
            if let Err(error) = settings::sysctl(&Namespace::create()?, slice::from_ref(setting)) {
                refused.push((setting.clone(), format!("{error:#}")));
            }
        }
        for setting in &self.module_parameters {
            if let Err(error) = settings::module_parameters(slice::from_ref(setting)) {
                refused.push((setting.clone(), format!("{error:#}")));
            }
        }
        Ok(refused)
    }

    fn missing_algorithms(&self) -> BTreeMap<String, String> {
        let mut missing = BTreeMap::new();
        for name in &self.algorithms {
            let Err(error) = check_algorithm(bbr::kernel_name(name)) else { continue };
            let over_quic = if name == "bbr1" { ". For the testbed's own BBRv1, set transport = \"quic\"" } else { "" };
            missing.insert(name.clone(), format!("{error:#}{over_quic}"));
        }
        missing
    }
}
