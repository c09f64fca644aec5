//! The `testbed` command as a library, for a program that adds congestion controllers to it.
//!
//! Write a [`controller::Controller`], and hand it to [`Testbed::controller`] in your `main`.
//! `docs/controllers.md` walks through it. A controller for calls over RTP is an [`rtp::RtpController`].
//!
//! A program that links this library gets the library's own `getrandom` in place of the C library's. It is
//! the plain system call, except for the moment in which a thread makes noq's own BBR, for a flow with
//! `stack = "noq"`. That algorithm can be seeded in no other way.

mod cli;
mod console;
mod controllers;
mod engine;
mod error;
mod flows;
mod links;
mod meter;
mod net;
mod setup;
mod stacks;
mod study;
mod sys;
mod trial;

use std::process::ExitCode;

use controller::{Controller, Result, Setup};
use controllers::{Make, Registry};
use rtp::RtpController;

#[cfg(doctest)]
#[doc = include_str!("../../docs/controllers.md")]
struct Walkthrough;

/// All that writing a controller takes.
pub mod controller {
    pub use agents::controller::{
        Ack, Codepoint, Controller, Delivery, Growth, Handshake, Loss, Packet, ProbeTimeout, RateSample, Sent,
        SpuriousLoss,
    };
    pub use anyhow::{Error, Result, bail, ensure};
    pub use netem_profiles::units::{Bytes, Fraction, Rate};

    pub use crate::setup::Setup;
}

/// What a controller for calls over RTP takes besides [`controller::Setup`].
pub mod rtp {
    pub use agents::rtp_controller::{Feedback, Frame, Outcome, RtpController, Sent, Start};
}

/// The `testbed` command, with its controllers.
#[non_exhaustive]
pub struct Testbed {
    controllers: Registry,
}

impl Default for Testbed {
    fn default() -> Self {
        Self::new()
    }
}

impl Testbed {
    /// The command with the built-in controllers.
    pub fn new() -> Self {
        Self { controllers: Registry::built_in() }
    }

    /// Adds a QUIC controller, which a flow chooses with `cc = "NAME"`.
    ///
    /// A name has up to 15 small letters, digits, `_` and `-`. `version` goes in the results. `make`
    /// is called for each connection, and once for each flow as its experiment is checked.
    #[must_use]
    pub fn controller<C: Controller>(
        mut self,
        name: &str,
        version: &str,
        make: impl Fn(&Setup<'_>) -> Result<C> + Send + Sync + 'static,
    ) -> Self {
        let make = Make::Quic(Box::new(move |setup| Ok(Box::new(make(&Setup::of(setup))?))));
        self.controllers.add(name, version, make);
        self
    }

    /// Adds a controller for calls over RTP, which a flow chooses with `cc = "NAME"` and `call = true`.
    ///
    /// The name and the version are as for [`Self::controller`]. `make` is called for each call, and once for each
    /// flow as its experiment is checked.
    #[must_use]
    pub fn rtp_controller<C: RtpController + 'static>(
        mut self,
        name: &str,
        version: &str,
        make: impl Fn(&Setup<'_>) -> Result<C> + Send + Sync + 'static,
    ) -> Self {
        let make = Make::Rtp(Box::new(move |setup| Ok(Box::new(make(&Setup::of(setup))?))));
        self.controllers.add(name, version, make);
        self
    }

    /// Carries out this process's command line.
    ///
    /// A live trial and a guest run the program again, and use its standard input and output. So
    /// its `main` must add the same controllers every time, call this, and do nothing else.
    pub fn main(self) -> ExitCode {
        cli::main(self.controllers)
    }
}
