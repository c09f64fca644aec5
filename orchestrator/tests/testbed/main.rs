//! The real binary, as a user runs it.

mod answers;
mod baselines;
mod c4;
mod circles;
mod compat;
mod controllers;
mod docs;
mod faults;
mod floors;
mod guest;
mod harness;
mod imports;
mod input;
mod live;
mod machines;
mod paths;
mod pitfalls;
mod properties;
mod safety;
mod sim;
mod stacks;
mod stalls;
mod statistics;
mod stock;
mod study;
mod validity;
