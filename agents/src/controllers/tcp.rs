//! What Linux's TCP does around any algorithm, worked out from QUIC's events. The baselines share it.

pub mod holes;
pub mod hystart;
pub mod hystart_plus_plus;
pub mod loss_based;
pub mod offload;
pub mod prr;
pub mod recovery;
pub mod rto;
pub mod window_usage;
