//! The congestion controllers of QUIC flows, with a file or a folder for each algorithm.
//!
//! To add one, write its file with a `pub const BUILT_IN`, and name the file in the list below.

mod bbr;
pub mod built_in;
pub mod control;
pub mod increase;
pub mod noq;
pub mod options;
pub mod setup;
mod tcp;

macro_rules! built_in {
    ($($module:ident,)*) => {
        $(pub(crate) mod $module;)*

        /// Every built-in controller, in the order in which `testbed list` shows them.
        pub const BUILT_IN: &[built_in::BuiltIn] = &[$($module::BUILT_IN),*];
    };
}

built_in! {
    c4,
    c4_2026_10,
    cubic,
    bbr3,
    bbr1,
    reno,
    prague,
}
