//! What a workload brings: its keys, its two ends, and how to judge it.

use std::fmt;
use std::time::Duration;

use netem_profiles::reader::{Result, Table};

use super::client::Client;
use super::pauses::Pauses;
use super::requests::{Request, Requests};
use super::supply::Supply;
use crate::transports::quic::application::Application;
use crate::transports::quic::download;

/// A QUIC stream's place is given back a round trip after it has ended, and a [`Client`] must not wait for that.
pub const STREAMS_OF_A_CLIENT: u32 = 100;

/// How a flow's table describes one kind of workload.
pub trait Keys: Sized {
    /// What messages call it.
    const WORDS: &str;
    /// All the keys of a flow that it takes. A flow chooses it by setting the first.
    const KEYS: &[&str];
    /// Whether it has ends of its own, which kernel TCP cannot run.
    const NEEDS_QUIC: bool = false;

    /// Reads the keys of a flow that may run for `lifetime`.
    fn read(flow: &Table<'_>, lifetime: Duration) -> Result<Self>;
}

/// What decides how much a workload sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Demand {
    /// It sends as fast as the network lets it.
    Greedy,
    /// It is one download whose application holds the sender below its window.
    RateLimited,
    /// It sends by a schedule of its own, and never tries to fill a fast path.
    Scheduled,
}

/// The tracks of a workload that reports frames.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tracks<'a> {
    /// By the index that a frame's sample has.
    pub all: Vec<TrackFacts<'a>>,
    /// Frames that are due sooner than this after the flow's start are left out of the totals.
    pub measure_from: Duration,
    /// So are those that are due within this many base RTTs.
    pub setup_round_trips: u32,
    pub pauses: Pauses,
}

/// What is needed to measure one track.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct TrackFacts<'a> {
    pub name: &'a str,
    pub fps: f64,
    /// Whether it is video whose frames are reported in the order in which they are shown.
    pub can_freeze: bool,
}

/// What the two ends of a QUIC connection know of their flow.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Ends {
    /// When the flow starts.
    pub start: Duration,
    pub seed: u64,
    /// Whether the receiver has a window that may limit the sender.
    pub flow_controlled: bool,
}

/// What an application gives a flow to send. Its `Display` is its part of the flow's line in `testbed check`.
///
/// With the provided methods, each request is an ordinary download, over TCP or QUIC. Ends of its own can report
/// the rows of a table, as `Sample::Row`.
pub trait Workload: fmt::Display {
    /// The connections that the receiver opens, in a flow that starts at `start`.
    fn requests(&self, start: Duration, seed: u64) -> Requests;

    /// What asks for one thing after another on the flow's connection, if that is no plain download.
    fn client(&self, _start: Duration, _seed: u64) -> Option<Box<dyn Client>> {
        None
    }

    /// Whether there is only one connection. A flow of many has no single window to sample.
    fn is_one_connection(&self) -> bool;

    /// Whether it reports a completion time for each of many transfers.
    fn has_transfers(&self) -> bool {
        !self.is_one_connection()
    }

    fn demand(&self) -> Demand;

    /// The result columns that judge it, in an experiment that names no metrics.
    fn usual_metrics(&self) -> &'static [&'static str];

    /// Whether it is a download that goes on until its flow is stopped.
    fn is_endless(&self) -> bool {
        false
    }

    /// How fast the sender produces the data of each download.
    fn supply(&self) -> Supply {
        Supply::default()
    }

    /// The bytes a second that it asks for on average. `None` if it would take any rate.
    fn mean_rate(&self) -> Option<f64> {
        self.supply().mean_rate()
    }

    /// Like [`Self::mean_rate`], on an idle path with this RTT and this rate in bytes a second.
    fn mean_rate_on(&self, _rtt: Duration, _path_rate: f64) -> Option<f64> {
        self.mean_rate()
    }

    /// Its tracks, if it reports frames.
    fn tracks(&self) -> Option<Tracks<'_>> {
        None
    }

    /// The most QUIC streams that one connection may have open.
    fn most_streams(&self) -> u32 {
        1
    }

    /// The receiver's end of a QUIC connection that begins to open at `now`.
    fn quic_receiver(&self, request: Request, _now: Duration, ends: Ends) -> Box<dyn Application> {
        Box::new(download::Receiver::new(request, ends.flow_controlled))
    }

    /// The sender's end of a QUIC connection.
    fn quic_sender(&self, ends: Ends) -> Box<dyn Application> {
        Box::new(download::Sender::new(self.supply(), ends.flow_controlled))
    }
}
