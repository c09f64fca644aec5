//! The QUIC and RTP controllers that this program has: the built-in ones, and those that its `main` has added.

use std::sync::OnceLock;

use agents::controller::{Codepoint, Controller, Opening};
use agents::controllers::control::Control;
use agents::controllers::increase::Increase;
use agents::controllers::noq::NoqAlgorithm;
use agents::controllers::options::Declaration;
use agents::controllers::setup::{FlowKeys, Inputs, Setup};
use agents::controllers::{BUILT_IN, BUILT_IN_RTP};
use agents::rtp_controller::RtpController;
use agents::transports::quic::MakeControl;
use anyhow::{Context, Result, bail, ensure};
use c4::{Remembered, Variant};
use netem_profiles::reader::{self, Node};
use topologies::catalog::Catalog;
use topologies::plan::{C4Variant, Flow, QuicCc, Registered, Traffic};

/// No program can register one of these. Any other built-in gives way to a program's own controller of its
/// name, since that program may be older than the built-in.
const RESERVED: [&str; 5] = ["c4", "cubic", "bbr", "reno", "prague"];
/// The built-ins that a plan knows as a [`QuicCc::Baseline`], and not by their names.
const BASELINES: [&str; 4] = ["cubic", "reno", "bbr", "bbr1"];
/// The size of a full packet at the usual MTU.
const USUAL_PACKET: u64 = 1472;

type Maker<C> = Box<dyn Fn(&Setup<'_>) -> Result<Box<C>> + Send + Sync>;

/// What makes a controller, by its transport.
pub enum Make {
    Quic(Maker<dyn Controller>),
    Rtp(Maker<dyn RtpController>),
}

/// One controller that a flow can name.
pub struct Entry {
    pub name: String,
    pub version: String,
    make: Make,
}

impl Entry {
    fn new(name: &str, version: &str, make: Make) -> Self {
        Self { name: name.to_owned(), version: version.to_owned(), make }
    }

    pub fn is_rtp(&self) -> bool {
        matches!(self.make, Make::Rtp(_))
    }

    /// The options that the controller declares.
    pub fn options(&self) -> Result<Vec<Declaration>> {
        self.options_with(FlowKeys::default())
    }

    /// The options that the controller declares in a flow with these keys, on which their defaults may depend.
    fn options_with(&self, keys: FlowKeys) -> Result<Vec<Declaration>> {
        let options = Node::parse("no options", "")?;
        let opening = opening_with(USUAL_PACKET);
        let inputs = Inputs { name: &self.name, keys, options: &options, opening: &opening };
        Ok(match &self.make {
            Make::Quic(make) => inputs.declarations(make),
            Make::Rtp(make) => inputs.declarations(make),
        })
    }
}

pub struct Registry {
    built_in: Vec<Entry>,
    /// The controllers that the program's `main` has added.
    own: Vec<Entry>,
}

/// A trial's process and a guest run this same program, and so come to the same registry.
static INSTALLED: OnceLock<Registry> = OnceLock::new();

pub fn installed() -> &'static Registry {
    INSTALLED.get_or_init(Registry::built_in)
}

/// A connection with packets of `mtu` bytes, for a controller that is made only to be checked.
fn opening_with(mtu: u64) -> Opening {
    let mut opening = Opening::default();
    opening.mtu = mtu;
    opening
}

fn flow_keys(cc: QuicCc) -> FlowKeys {
    let mut keys = FlowKeys::default();
    keys.increase = match cc.increase() {
        topologies::plan::Increase::Default => Increase::Stack,
        topologies::plan::Increase::RateLimited => Increase::RateLimited,
        topologies::plan::Increase::Unconstrained => Increase::Unconstrained,
    };
    if let QuicCc::C4 { variant: C4Variant::Picoquic, .. } = cc {
        keys.variant = Some(Variant::PICOQUIC);
    }
    keys.remembered = cc.remembered().map(|(window, rtt)| Remembered { cwnd: window.0, rtt });
    keys
}

impl Registry {
    pub fn built_in() -> Self {
        let of_quic = BUILT_IN.iter().map(|cc| Entry::new(cc.name, cc.version, Make::Quic(Box::new(cc.make))));
        let of_rtp = BUILT_IN_RTP.iter().map(|cc| Entry::new(cc.name, cc.version, Make::Rtp(Box::new(cc.make))));
        Self { built_in: of_quic.chain(of_rtp).collect(), own: Vec::new() }
    }

    /// Adds a controller of the program's own.
    pub fn add(&mut self, name: &str, version: &str, make: Make) {
        self.own.push(Entry::new(name, version, make));
    }

    /// Makes these the program's controllers.
    pub fn install(self) -> Result<()> {
        for (index, Entry { name, version, .. }) in self.own.iter().enumerate() {
            ensure!(
                Registered::new(name, version).is_some(),
                "cannot register the controller {name:?}: a name has up to 15 small letters, digits, _ and -, and a version up to 64 bytes"
            );
            let is_reserved = RESERVED.contains(&name.as_str()) || QuicCc::is_alias(name);
            let is_repeated = self.own[..index].iter().any(|other| other.name == *name);
            ensure!(
                !is_reserved && !is_repeated,
                "cannot register the controller {name:?}: there is one of that name already"
            );
        }
        INSTALLED.set(self).ok().context("the controllers have been set already")
    }

    /// Whether the program has added a controller of this name.
    pub fn is_own(&self, name: &str) -> bool {
        self.own.iter().any(|entry| entry.name == name)
    }

    /// A note for each built-in that has given way to a controller of the program's own.
    pub fn notes(&self) -> Vec<String> {
        let displaced = self.built_in.iter().filter(|entry| self.is_own(&entry.name));
        displaced
            .map(|Entry { name, version, .. }| {
                format!("\"{name}\" is this program's own controller, and not the built-in of that name ({version})")
            })
            .collect()
    }

    /// The controllers that a flow can name.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.built_in.iter().filter(|entry| !self.is_own(&entry.name)).chain(&self.own)
    }

    fn construct(&self, cc: QuicCc, inputs: Inputs<'_>) -> Result<Control> {
        let Inputs { name, keys, opening, .. } = inputs;
        let noq = |algorithm| inputs.make(|_| Ok(Control::Noq(Box::new(algorithm))));
        match cc {
            QuicCc::Cubic(_) => noq(NoqAlgorithm::cubic(opening, keys.increase)),
            QuicCc::Reno(_) => noq(NoqAlgorithm::new_reno(opening, keys.increase)),
            QuicCc::Bbr => noq(NoqAlgorithm::bbr(opening)?),
            _ => match self.entry_of(cc) {
                Some(Entry { make: Make::Quic(make), .. }) => Ok(Control::Controller(inputs.make(make)?)),
                _ => bail!("this program has no QUIC controller {name}"),
            },
        }
    }

    /// The entry that makes `cc`. noq's own algorithms have none.
    fn entry_of(&self, cc: QuicCc) -> Option<&Entry> {
        let has_its_name = |entry: &&Entry| entry.name == cc.name();
        match cc {
            QuicCc::Cubic(_) | QuicCc::Reno(_) | QuicCc::Bbr => None,
            QuicCc::Baseline(..) => self.built_in.iter().find(has_its_name),
            QuicCc::C4 { .. } | QuicCc::Registered(_) | QuicCc::Resuming(..) | QuicCc::Rtp(_) => {
                self.entries().find(has_its_name)
            }
        }
    }

    fn make(&self, cc: QuicCc, options: &Node, opening: &Opening) -> Result<Control> {
        let name = cc.name();
        ensure!(cc.remembered().is_none() || !self.is_own(name), "remembered: only the built-in C4 has careful resume");
        let control = self.construct(cc, Inputs { name, keys: flow_keys(cc), options, opening })?;
        let asked = opening.initial_window();
        let actual = control.window();
        ensure!(
            opening.initial_packets.is_none() || actual == asked,
            "initial_window: {name} starts with a window of {actual} bytes, and not the {asked} that were asked for"
        );
        Ok(control)
    }

    /// The controller of a call over RTP, with the flow's `options`.
    pub fn make_rtp(&self, cc: QuicCc, options: &Node, seed: u64) -> Result<Box<dyn RtpController>> {
        let name = cc.name();
        let Some(Entry { make: Make::Rtp(make), .. }) = self.entry_of(cc) else {
            bail!("this program has no RTP controller {name}");
        };
        let mut opening = opening_with(USUAL_PACKET);
        opening.seed = seed;
        Inputs { name, keys: FlowKeys::default(), options, opening: &opening }.make(make)
    }

    /// What makes the congestion control of each connection of a flow whose options have been checked.
    pub fn maker(&'static self, cc: QuicCc, flow: &Flow) -> Result<MakeControl> {
        let options = Node::parse("the flow's options", &flow.options)?;
        let initial_packets = flow.initial_window;
        Ok(Box::new(move |opening| {
            let mut opening = *opening;
            opening.initial_packets = initial_packets;
            self.make(cc, &options, &opening)
        }))
    }

    /// Refuses a flow's `initial_window` if its controller would not start with that.
    pub fn check_first_window(&'static self, flow: &Flow, mtu: u64) -> Result<()> {
        if let Traffic::Quic { cc, .. } = flow.traffic
            && flow.initial_window.is_some()
        {
            let mut make = self.maker(cc, flow)?;
            make(&opening_with(mtu))?;
        }
        Ok(())
    }
}

impl Catalog for Registry {
    fn names(&self) -> Vec<&str> {
        self.entries().map(|entry| entry.name.as_str()).collect()
    }

    fn find(&self, name: &str) -> Option<Registered> {
        if BASELINES.contains(&name) && !self.is_own(name) {
            return None;
        }
        let entry = self.entries().find(|entry| entry.name == name)?;
        Registered::new(&entry.name, &entry.version)
    }

    fn check(&self, cc: QuicCc, options: &Node, mtu: u64) -> reader::Result<bool> {
        let codepoint = match cc {
            QuicCc::Rtp(_) => self.make_rtp(cc, options, 0).map(|controller| controller.ecn()),
            _ => self.make(cc, options, &opening_with(mtu)).map(|control| control.ecn()),
        };
        let codepoint = codepoint.map_err(|error| match error.downcast() {
            Ok(placed) => placed,
            Err(error) => options.error(format!("{} cannot start: {error:#}", cc.name())),
        })?;
        Ok(codepoint != Codepoint::NotEct)
    }

    fn is_rtp(&self, name: &str) -> bool {
        self.entries().any(|entry| entry.name == name && entry.is_rtp())
    }

    fn option_default(&self, cc: QuicCc, option: &str) -> Option<String> {
        let declared = self.entry_of(cc)?.options_with(flow_keys(cc)).ok()?;
        declared.iter().find(|declaration| declaration.name == option)?.kind.default_text()
    }
}
