//! What both ends of a TCP download do with their sockets.

use std::io::{self, ErrorKind};
use std::time::Duration;

use socket2::Socket;

/// Turns "try again later" into `None`.
pub fn ready<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// A socket that resets its connection when dropped. An orderly close would keep sending what is
/// buffered after the flow has ended, and keep the namespace alive after the process has.
pub struct Abortive(pub Socket);

impl Abortive {
    pub fn new(socket: Socket) -> Self {
        // This cannot fail on a TCP socket, and would only delay the clean-up if it did.
        let _ = socket.set_linger(Some(Duration::ZERO));
        Self(socket)
    }
}
