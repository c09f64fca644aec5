//! The QUIC controllers that this program has: its own, and those that its `main` has added.

mod bbr;
mod noq;
mod setup;
mod tcp;

use std::sync::OnceLock;

use agents::controller::{Codepoint, Controller, Opening};
use agents::quic::MakeController;
use anyhow::{Context, Result, ensure};
use netem_profiles::document::{self, Node};
use topologies::{Baseline, Catalog, Flow, Increase, QuicCc, Registered, Traffic};

pub use setup::Setup;

/// Each is a file in `controllers/`, with a `fn register(&mut Registry)`.
macro_rules! built_in {
    ($($module:ident,)*) => {
        $(mod $module;)*
        const BUILT_IN: &[fn(&mut Registry)] = &[$($module::register),*];
    };
}

built_in! {
    c4,
    cubic,
    bbr3,
    bbr1,
    reno,
    prague,
}

type Make = Box<dyn Fn(&Setup<'_>) -> Result<Box<dyn Controller>> + Send + Sync>;

/// No program can register one of these. Any other built-in gives way to a program's own controller of its
/// name, since that program may be older than the built-in.
const RESERVED: [&str; 5] = ["c4", "cubic", "bbr", "reno", "prague"];

struct Entry {
    name: String,
    version: String,
    /// A plan knows a baseline by this, and every other controller by its name.
    baseline: Option<Baseline>,
    make: Make,
}

pub struct Registry {
    built_in: Vec<Entry>,
    /// Those that the program's `main` has added.
    own: Vec<Entry>,
}

/// A trial's process and a guest run this same program, and so come to the same registry.
static INSTALLED: OnceLock<Registry> = OnceLock::new();

pub fn installed() -> &'static Registry {
    INSTALLED.get_or_init(Registry::built_in)
}

impl Entry {
    fn new<C: Controller>(
        name: &str,
        version: &str,
        make: impl Fn(&Setup<'_>) -> Result<C> + Send + Sync + 'static,
    ) -> Self {
        Self::boxed(name, version, Box::new(move |setup| Ok(Box::new(make(setup)?))))
    }

    fn boxed(name: &str, version: &str, make: Make) -> Self {
        Self { name: name.to_owned(), version: version.to_owned(), baseline: None, make }
    }
}

impl Registry {
    pub fn built_in() -> Self {
        let mut registry = Self { built_in: Vec::new(), own: Vec::new() };
        for register in BUILT_IN {
            register(&mut registry);
        }
        registry
    }

    /// Adds a controller of the program's own.
    pub fn add<C: Controller>(
        &mut self,
        name: &str,
        version: &str,
        make: impl Fn(&Setup<'_>) -> Result<C> + Send + Sync + 'static,
    ) {
        self.own.push(Entry::new(name, version, make));
    }

    fn add_built_in(&mut self, entry: Entry) {
        self.built_in.push(entry);
    }

    fn add_baseline<C: Controller>(&mut self, baseline: Baseline, make: fn(&Setup<'_>) -> Result<C>) {
        let version = QuicCc::Baseline(baseline, Increase::Default).version();
        self.add_built_in(Entry { baseline: Some(baseline), ..Entry::new(baseline.name(), &version, make) });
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
    fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.built_in.iter().filter(|entry| !self.is_own(&entry.name)).chain(&self.own)
    }

    /// Each name, with its version.
    pub fn list(&self) -> impl Iterator<Item = (&str, &str)> {
        self.entries().map(|entry| (&*entry.name, &*entry.version))
    }

    fn construct(&self, setup: &Setup<'_>) -> Result<Box<dyn Controller>> {
        let name = setup.cc.name();
        let entry = match setup.cc {
            QuicCc::Cubic(_) | QuicCc::Reno(_) | QuicCc::Bbr => return noq::make(setup),
            QuicCc::Baseline(baseline, _) => self.built_in.iter().find(|entry| entry.baseline == Some(baseline)),
            QuicCc::C4 { .. } | QuicCc::Registered(_) => self.entries().find(|entry| entry.name == name),
        };
        let entry = entry.with_context(|| format!("this program has no controller {name}"))?;
        (entry.make)(setup)
    }

    fn make(&self, cc: QuicCc, options: &Node, opening: &Opening) -> Result<Box<dyn Controller>> {
        let name = cc.name();
        let setup = Setup::new(cc, options, opening);
        let controller = self.construct(&setup)?;
        setup.refuse_unread()?;
        let (asked, actual) = (opening.initial_window(), controller.window());
        ensure!(
            opening.initial_packets.is_none() || actual == asked,
            "initial_window: {name} starts with a window of {actual} bytes, and not the {asked} that were asked for"
        );
        Ok(controller)
    }

    /// For a flow whose options have been checked.
    pub fn maker(&'static self, cc: QuicCc, flow: &Flow) -> Result<MakeController> {
        let (options, packets) = (Node::parse("the flow's options", &flow.options)?, flow.initial_window);
        Ok(Box::new(move |opening| {
            let mut opening = *opening;
            opening.initial_packets = packets;
            self.make(cc, &options, &opening)
        }))
    }

    /// Refuses a flow's `initial_window` if its controller would not start with that.
    pub fn check_first_window(&'static self, flow: &Flow, mtu: u64) -> Result<()> {
        let (&Traffic::Quic { cc, .. }, Some(_)) = (&flow.traffic, flow.initial_window) else { return Ok(()) };
        let mut opening = Opening::default();
        opening.mtu = mtu;
        self.maker(cc, flow)?(&opening).map(drop)
    }
}

impl Catalog for Registry {
    fn names(&self) -> Vec<&str> {
        self.list().map(|(name, _)| name).collect()
    }

    fn find(&self, name: &str) -> Option<Registered> {
        let entry = self.entries().find(|entry| entry.name == name && entry.baseline.is_none())?;
        Registered::new(&entry.name, &entry.version)
    }

    fn check(&self, cc: QuicCc, options: &Node, mtu: u64) -> document::Result<bool> {
        let mut opening = Opening::default();
        opening.mtu = mtu;
        let controller = self.make(cc, options, &opening).map_err(|error| match error.downcast() {
            Ok(placed) => placed,
            Err(error) => options.error(format!("{} cannot start: {error:#}", cc.name())),
        })?;
        Ok(controller.ecn() != Codepoint::NotEct)
    }
}
