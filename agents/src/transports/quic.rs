//! QUIC flows, on noq-proto. Nothing here does I/O.

pub(crate) mod application;
mod config;
mod congestion;
mod connection;
pub(crate) mod download;
mod exchange;
mod flow;
mod frames;
mod keys;
mod port;
mod qlog;
mod settings;
mod sparse_acks;
pub(crate) mod streams;
mod tls;

pub use flow::QuicFlow;
pub use settings::{MakeControl, QuicSettings};
