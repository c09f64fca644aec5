//! The state machine. `variables` defines the controller, and the other files add its methods.
//!
//! Each file calls only those below it here.
//!
//! | File | Job |
//! |---|---|
//! | `acks` | The steps for an acknowledgement |
//! | `detection` | From losses, marks and delay to congestion signals |
//! | `congestion` | Applying a signal |
//! | `transitions` | What happens when an era ends |
//! | `initial` | The Initial state |
//! | `entry` | Starting an era, an attempt or a recovery |
//! | `estimates` | The nominal rate and the RTTs |
//! | `measurements` | The sensitivity, the excess delay, the loss rate and the marking ratio |
//! | `variables` | The controller's variables and its controls |
//! | `era`, `state` | The types that those variables use |

mod acks;
mod congestion;
pub(crate) mod detection;
mod entry;
mod era;
mod estimates;
mod initial;
mod measurements;
pub(crate) mod state;
mod transitions;
pub(crate) mod variables;
