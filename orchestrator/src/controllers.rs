//! The QUIC controllers that this program has: its own, and those that its `main` has added.

mod setup;

use std::sync::OnceLock;

use agents::controller::{Codepoint, Controller, Opening};
use agents::quic::MakeController;
use anyhow::{Context, Result, ensure};
use netem_profiles::document::{self, Node};
use topologies::{Catalog, Flow, QuicCc, Registered, Traffic};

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
    noq,
    prague,
}

type Make = Box<dyn Fn(&Setup<'_>) -> Result<Box<dyn Controller>> + Send + Sync>;

struct Entry {
    name: String,
    version: String,
    make: Make,
}

pub struct Registry(Vec<Entry>);

/// A trial's process and a guest run this same program, and so come to the same registry.
static INSTALLED: OnceLock<Registry> = OnceLock::new();

pub fn installed() -> &'static Registry {
    INSTALLED.get_or_init(Registry::built_in)
}

impl Registry {
    pub fn built_in() -> Self {
        let mut registry = Self(Vec::new());
        BUILT_IN.iter().for_each(|register| register(&mut registry));
        registry
    }

    pub fn add<C: Controller>(
        &mut self,
        name: &str,
        version: &str,
        make: impl Fn(&Setup<'_>) -> Result<C> + Send + Sync + 'static,
    ) {
        self.add_boxed(name, version, Box::new(move |setup| Ok(Box::new(make(setup)?))));
    }

    fn add_boxed(&mut self, name: &str, version: &str, make: Make) {
        self.0.push(Entry { name: name.to_owned(), version: version.to_owned(), make });
    }

    /// Makes these the program's controllers.
    pub fn install(self) -> Result<()> {
        for (index, Entry { name, version, .. }) in self.0.iter().enumerate() {
            ensure!(
                Registered::new(name, version).is_some(),
                "cannot register the controller {name:?}: a name has up to 15 small letters, digits, _ and -, and a version up to 64 bytes"
            );
            let taken = self.0[..index].iter().any(|other| other.name == *name) || QuicCc::is_alias(name);
            ensure!(!taken, "cannot register the controller {name:?}: there is one of that name already");
        }
        INSTALLED.set(self).ok().context("the controllers have been set already")
    }

    /// Each name, with its version.
    pub fn list(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|entry| (&*entry.name, &*entry.version))
    }

    fn make(&self, cc: QuicCc, options: &Node, opening: &Opening) -> Result<Box<dyn Controller>> {
        let name = cc.name();
        let entry = self.0.iter().find(|entry| entry.name == name);
        let setup = Setup::new(cc, options, opening);
        let controller = (entry.with_context(|| format!("this program has no controller {name}"))?.make)(&setup)?;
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
        self.list().find(|&(known, _)| known == name).and_then(|(name, version)| Registered::new(name, version))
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
