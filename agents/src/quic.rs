//! QUIC flows, on noq-proto. Nothing here does I/O.

mod algorithm;
mod application;
mod config;
mod congestion;
mod connection;
mod download;
mod flow;
mod frames;
mod keys;
pub mod media;
mod port;
mod qlog;
mod settings;
mod sparse_acks;
mod spec;
mod streams;
mod tls;

pub use crate::controllers::c4::adapter::from_c4;
pub use crate::controllers::increase::Increase;
pub use algorithm::Algorithm;
pub use flow::QuicFlow;
#[doc(hidden)]
pub use settings::MakeControl;
pub use settings::{Content, Settings};
pub use spec::{MakeController, Spec};
