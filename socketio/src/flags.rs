use std::time::Duration;

/// How to send one event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Flags {
    pub(crate) volatile: bool,
    pub(crate) compress: bool,
    pub(crate) local: bool,
    pub(crate) timeout: Option<Duration>,
}

impl Default for Flags {
    fn default() -> Self {
        Self {
            volatile: false,
            compress: true,
            local: false,
            timeout: None,
        }
    }
}

impl Flags {
    /// Drops the event for a peer that cannot take it at once.
    pub fn volatile(self) -> Self {
        Self {
            volatile: true,
            ..self
        }
    }

    /// Whether it may be compressed, where the transport compresses. Default: `true`.
    pub fn compress(self, compress: bool) -> Self {
        Self { compress, ..self }
    }

    /// Keeps a broadcast to this node of a cluster.
    pub fn local(self) -> Self {
        Self {
            local: true,
            ..self
        }
    }

    /// How long to wait for answers, in place of the configured ack timeout.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self {
            timeout: Some(timeout),
            ..self
        }
    }
}
