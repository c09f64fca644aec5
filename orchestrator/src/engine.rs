//! Engines: each turns a job into samples while it runs, and into a trial's rows when it ends.

mod child;
pub mod facts;
pub mod guest;
mod launcher;
mod live;
mod protocol;
mod sim;
pub mod support;
mod uplink;
pub mod worker;

pub use launcher::{GuestArgs, Launcher, path_flag};
