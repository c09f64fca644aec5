//! The flow's key `increase`.

/// How a window grows while the sender does not fill it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Increase {
    /// By the algorithm's own rule. noq's windows do not grow at all (RFC 9002, section 7.8).
    #[default]
    Stack,
    /// Up to `limit(maxFS)` of draft-ietf-ccwg-ratelimited-increase.
    RateLimited,
    /// With every acknowledgement.
    Unconstrained,
}
