//! Bounds that link keys and traces share.

use std::time::Duration;

/// The longest round trip.
pub const MAX_RTT: Duration = Duration::from_secs(60);
/// The largest jitter.
pub const MAX_JITTER: Duration = Duration::from_millis(500);
