//! Running `testbed` in a scratch folder, and reading what it wrote.

mod checks;
mod declare;
mod experiments;
mod lab;
mod output;
mod processes;
mod random;
pub mod real_time;
mod tables;

pub use checks::{assert_in, non_empty, pairs, skip};
pub(crate) use declare::{guest_tests, run_on};
pub use experiments::dumbbell;
pub use lab::{BINARY, BOTH_GUESTS, Engine, KERNEL, Lab, USERSPACE, stock_kernel};
pub use output::CommandOutput;
pub use processes::{descendants, host_network, living_processes, wait_for};
pub use random::{pick, random, rounds};
pub use tables::{
    Folder, Row, greatest, least, mean, median, numbers, read_csv, rows_where, rows_with, sum, texts, walk,
};
