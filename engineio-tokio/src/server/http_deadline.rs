//! How long a client of `listen` may take over its part of HTTP.

use std::time::Duration;

use engineio::Time;
use parking_lot::Mutex;

use super::shared::SharedServer;

/// A response of up to this size is taken to fit in the socket's send buffer, so it gets no extra
/// time for the client to read it.
const SOCKET_BUFFER: u64 = 16 * 1024;

/// The deadline of one HTTP connection, by which the client must have read its response and sent
/// the next request's head.
///
/// hyper has no deadline for writing, and its deadline for a head sets a timer for each request.
/// This one only stores a time for each request, which `ended` looks at when it wakes.
pub(super) struct HttpDeadline<'a> {
    shared: &'a SharedServer,
    /// `None` while a request waits for the server's response.
    deadline: Mutex<Option<Time>>,
}

impl<'a> HttpDeadline<'a> {
    pub(super) fn new(shared: &'a SharedServer) -> Self {
        let deadline = Mutex::new(None);
        let this = Self { shared, deadline };
        this.restart(0);
        this
    }

    pub(super) fn pause(&self) {
        *self.deadline.lock() = None;
    }

    pub(super) fn restart(&self, response_bytes: u64) {
        let SharedServer { config, clock, .. } = self.shared;
        let mut wait = config.get_handshake_timeout();
        if response_bytes > SOCKET_BUFFER {
            wait = wait.saturating_add(config.get_response_timeout());
        }
        *self.deadline.lock() = Some(clock.now() + wait);
    }

    /// Returns once the deadline has passed.
    pub(super) async fn ended(&self) {
        // `restart` does not wake this loop, and need not: it always sets a deadline at least
        // `handshake_timeout` ahead, and no sleep here is longer than that.
        let longest = self.shared.config.get_handshake_timeout();
        loop {
            let (deadline, now) = (*self.deadline.lock(), self.shared.clock.now());
            match deadline.map(|deadline| deadline - now) {
                Some(Duration::ZERO) => return,
                left => tokio::time::sleep(left.unwrap_or(longest).min(longest)).await,
            }
        }
    }
}
