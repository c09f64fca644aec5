//! The two ECN bits of an IP header.

use crate::controller::Codepoint;

pub const NOT_ECT: u8 = 0;
pub const ECT1: u8 = 1;
pub const ECT0: u8 = 2;
pub const CE: u8 = 3;

/// The bits for the codepoint that a controller asks for.
pub(crate) fn bits_of(codepoint: Codepoint) -> u8 {
    match codepoint {
        Codepoint::NotEct => NOT_ECT,
        Codepoint::Ect0 => ECT0,
        Codepoint::Ect1 => ECT1,
    }
}
