//! The congestion controllers of QUIC and RTP flows, with a file or a folder for each algorithm.
//!
//! To add one, write its file with a `pub const BUILT_IN`, and name the file in its transport's list below.

mod bbr;
pub mod built_in;
pub mod control;
pub mod increase;
pub mod noq;
pub mod options;
pub mod setup;
mod tcp;

macro_rules! built_in {
    ($list:ident of $controller:ty: $($module:ident,)*) => {
        $(pub(crate) mod $module;)*

        /// The built-in controllers of one transport, in the order in which `testbed list` shows them.
        pub const $list: &[built_in::BuiltIn<$controller>] = &[$($module::BUILT_IN),*];
    };
}

built_in! {
    BUILT_IN of dyn crate::controller::Controller:
    c4,
    c4_2026_10,
    cubic,
    bbr3,
    bbr1,
    reno,
    prague,
}

built_in! {
    BUILT_IN_RTP of dyn crate::rtp_controller::RtpController:
    gcc,
    scream,
}
