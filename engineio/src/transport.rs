use std::fmt;

/// A way to carry packets, known by its name and by what it can do.
///
/// ```
/// use engineio::Transport;
///
/// const SERIAL: Transport = Transport::framed("serial").text_only();
/// assert!(SERIAL.is_framed() && !SERIAL.carries_binary());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Transport {
    name: &'static str,
    framed: bool,
    binary: bool,
    greeting: bool,
}

impl Transport {
    /// HTTP long-polling.
    pub const POLLING: Self = Self::polled("polling");
    /// WebSocket.
    pub const WEBSOCKET: Self = Self::framed("websocket");
    /// One bidirectional WebTransport stream.
    pub const WEBTRANSPORT: Self = Self::framed("webtransport").with_greeting();
    /// Any byte stream, framed as WebTransport's is.
    pub const STREAM: Self = Self::framed("stream").with_greeting();

    /// A transport of requests and responses, each body holding several packets.
    pub const fn polled(name: &'static str) -> Self {
        Self {
            name,
            framed: false,
            binary: true,
            greeting: false,
        }
    }

    /// A transport of ordered, reliable frames in both directions, each holding one packet.
    pub const fn framed(name: &'static str) -> Self {
        Self {
            framed: true,
            ..Self::polled(name)
        }
    }

    /// The same transport, with binary messages sent as base64 text.
    #[must_use]
    pub const fn text_only(self) -> Self {
        Self {
            binary: false,
            ..self
        }
    }

    /// The same transport, opened by a greeting, [`StreamOpen`](engineio_parser::StreamOpen),
    /// in place of a URL's query.
    #[must_use]
    pub const fn with_greeting(self) -> Self {
        Self {
            greeting: true,
            ..self
        }
    }

    /// The name in the `transport` query parameter and in the handshake's `upgrades`.
    pub const fn name(self) -> &'static str {
        self.name
    }

    /// Whether it carries frames, as opposed to requests and responses.
    pub const fn is_framed(self) -> bool {
        self.framed
    }

    /// Whether it can carry raw bytes.
    pub const fn carries_binary(self) -> bool {
        self.binary
    }

    /// Whether the client's first frame is a greeting, [`StreamOpen`](engineio_parser::StreamOpen).
    pub const fn has_greeting(self) -> bool {
        self.greeting
    }
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}
