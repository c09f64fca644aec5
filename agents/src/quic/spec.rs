//! A QUIC flow together with its algorithm, for a caller that has no registry of controllers.

use std::time::Duration;

use anyhow::Result;

use super::algorithm::Algorithm;
use super::settings::{Content, Settings};
use crate::controller::{Controller, Opening};

/// Makes the controller of each of a flow's connections.
pub type MakeController = Box<dyn FnMut(&Opening) -> Result<Box<dyn Controller>> + Send>;

/// A flow with one of this crate's own controllers.
#[derive(Clone, Debug)]
pub struct Spec {
    pub start: Duration,
    pub algorithm: Algorithm,
    pub content: Content,
    pub ecn: bool,
    /// The largest UDP payload.
    pub mtu: u16,
    pub receive_window: Option<u64>,
    /// Whether to check the window against the rate-limited increase rule.
    pub watch_window: bool,
    pub seed: u64,
    /// Whether to keep the sender's qlog.
    pub qlog: bool,
    /// Whether packets are really encrypted. In virtual time that would change no result.
    pub encrypt: bool,
}

impl Spec {
    pub(super) fn split(self) -> (Settings, MakeController) {
        let Self { start, algorithm, content, ecn, mtu, receive_window, watch_window, seed, qlog, encrypt } = self;
        let qlog = qlog.then(String::new);
        let settings =
            Settings { start, ecn, receive_window, watch_window, seed, qlog, encrypt, ..Settings::new(content, mtu) };
        (settings, Box::new(move |opening| algorithm.controller(opening)))
    }
}
