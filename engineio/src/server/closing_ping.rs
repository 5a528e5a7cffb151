use engineio_parser::Frame;

const PING: &str = "2";
const PONG: &str = "3";
const PROBE_ANSWER: &str = "3probe";

/// Tells when a client has read all that was written to a link, for a transport whose close
/// discards unread frames, as WebTransport's does in a browser.
///
/// Show it each frame of the link, both ways. At the link's [`Close`](super::Transmit::Close),
/// write the frame that [`close`](Self::close) gives: one more ping, whose pong shows that all
/// before it was read. Then read on while it [`is_waiting`](Self::is_waiting), for no longer than
/// the `linger`. It is a type of its own because the session may have been dropped by then.
#[derive(Debug, Default)]
pub struct ClosingPing {
    /// Whether a session has written more than the answer to a probe. Until then nothing can be
    /// lost, and the client would not answer a ping.
    in_use: bool,
    /// Pings written minus pongs read. A pong does not say which ping it answers, so only the count
    /// can tell the pong to the closing ping from that to an earlier heartbeat.
    unanswered_pings: usize,
}

impl ClosingPing {
    /// Takes a frame that is written to the link.
    #[inline]
    pub fn handle_sent(&mut self, frame: &Frame) {
        self.in_use |= !is(frame, PROBE_ANSWER);
        self.unanswered_pings += usize::from(is(frame, PING));
    }

    /// Takes a frame that was read from the link.
    #[inline]
    pub fn handle_received(&mut self, frame: &Frame) {
        if is(frame, PONG) {
            self.unanswered_pings = self.unanswered_pings.saturating_sub(1);
        }
    }

    /// The last frame to write, if the link needs one. It counts as sent.
    pub fn close(&mut self) -> Option<Frame> {
        let ping = self.in_use.then(|| PING.into())?;
        self.handle_sent(&ping);
        Some(ping)
    }

    /// Whether a ping has yet to be answered.
    pub fn is_waiting(&self) -> bool {
        self.unanswered_pings > 0
    }
}

#[inline]
fn is(frame: &Frame, text: &str) -> bool {
    !frame.is_binary() && frame.as_bytes() == text.as_bytes()
}
