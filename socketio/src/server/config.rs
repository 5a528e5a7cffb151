use std::sync::Arc;
use std::time::Duration;

use socketio_parser::{Codec, JsonCodec, Limits};

use super::recovery::Recovery;

const DEFAULT_PUBLISH_QUEUE: usize = 64 << 20;

/// A server's options. The defaults are upstream's wherever upstream has the option.
///
/// ```
/// use std::time::Duration;
///
/// let config = socketio::server::Config::default()
///     .connect_timeout(Duration::from_secs(5))
///     .engine(|engine| engine.allow_eio3(true));
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Config {
    engine: engineio::server::Config,
    pub(super) codec: Arc<dyn Codec>,
    /// The user's `packet_limits`, from which `limits` is made for the current `max_payload`.
    given_limits: Limits,
    pub(super) limits: Limits,
    pub(super) connect_timeout: Duration,
    pub(super) ack_timeout: Duration,
    pub(super) attachment_timeout: Duration,
    pub(super) max_pending_acks: usize,
    pub(super) max_namespaces_per_connection: usize,
    pub(super) max_dynamic_namespaces: usize,
    pub(super) max_rooms_per_socket: usize,
    pub(super) cluster_timeout: Duration,
    pub(super) max_publish_queue: usize,
    /// Whether the user set `max_publish_queue`. If not, it follows `max_payload`.
    is_publish_queue_set: bool,
    pub(super) recovery: Option<Recovery>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            engine: engineio::server::Config::default().path("/socket.io"),
            codec: Arc::new(JsonCodec),
            given_limits: Limits::default(),
            limits: Limits::default(),
            connect_timeout: Duration::from_secs(45),
            ack_timeout: Duration::from_secs(60),
            attachment_timeout: Duration::from_secs(120),
            max_pending_acks: 65_536,
            max_namespaces_per_connection: 1024,
            max_dynamic_namespaces: 100_000,
            max_rooms_per_socket: 250_000,
            cluster_timeout: Duration::from_secs(5),
            max_publish_queue: DEFAULT_PUBLISH_QUEUE,
            is_publish_queue_set: false,
            recovery: None,
        }
    }
}

impl Config {
    /// Changes the options of Engine.IO, whose path here is `/socket.io` by default.
    pub fn engine(
        self,
        change: impl FnOnce(engineio::server::Config) -> engineio::server::Config,
    ) -> Self {
        Self {
            engine: change(self.engine),
            ..self
        }
        .follow_max_payload()
    }

    /// Recomputes the size limits that the user has not set, so that raising `max_payload` alone is
    /// enough to send larger messages, whatever the order of the builder's calls.
    fn follow_max_payload(mut self) -> Self {
        let max_payload = self.engine.get_max_payload();
        self.limits = self.given_limits.for_max_payload(max_payload);
        if !self.is_publish_queue_set {
            self.max_publish_queue = DEFAULT_PUBLISH_QUEUE.max(max_payload.saturating_mul(16));
        }
        self
    }

    /// The wire format, which clients must use too. Default: JSON.
    pub fn codec(self, codec: impl Codec) -> Self {
        Self {
            codec: Arc::new(codec),
            ..self
        }
    }

    /// The bounds on an incoming packet's attachments and nesting.
    pub fn packet_limits(mut self, limits: Limits) -> Self {
        self.given_limits = limits;
        self.follow_max_payload()
    }

    /// How long a new connection may stay without an accepted socket, and how long middleware may
    /// take to decide on a socket. Default: 45 s.
    pub fn connect_timeout(self, connect_timeout: Duration) -> Self {
        Self {
            connect_timeout,
            ..self
        }
    }

    /// How long an emit waits for acks, unless it has its own timeout. Default: 60 s.
    pub fn ack_timeout(self, ack_timeout: Duration) -> Self {
        Self {
            ack_timeout,
            ..self
        }
    }

    /// How long a packet's attachments may take to follow it. Default: 2 min.
    pub fn attachment_timeout(self, attachment_timeout: Duration) -> Self {
        Self {
            attachment_timeout,
            ..self
        }
    }

    /// The most acks that may be awaited from one connection. Default: 65,536.
    pub fn max_pending_acks(self, max_pending_acks: usize) -> Self {
        Self {
            max_pending_acks,
            ..self
        }
    }

    /// The most namespaces that one connection may be in or be joining. Default: 1,024.
    pub fn max_namespaces_per_connection(self, max_namespaces_per_connection: usize) -> Self {
        Self {
            max_namespaces_per_connection,
            ..self
        }
    }

    /// The most dynamic namespaces that may exist at once. Default: 100,000.
    pub fn max_dynamic_namespaces(self, max_dynamic_namespaces: usize) -> Self {
        Self {
            max_dynamic_namespaces,
            ..self
        }
    }

    /// The most rooms that one socket may be in, beside its own. One more disconnects it.
    /// Default: 250,000.
    pub fn max_rooms_per_socket(self, max_rooms_per_socket: usize) -> Self {
        Self {
            max_rooms_per_socket,
            ..self
        }
    }

    /// How long the other nodes of a cluster get to answer, unless a request has its own timeout.
    /// Default: 5 s.
    pub fn cluster_timeout(self, cluster_timeout: Duration) -> Self {
        Self {
            cluster_timeout,
            ..self
        }
    }

    /// How many bytes may wait to be published to a cluster. Further messages are dropped, and
    /// reported. Default: 64 MiB, or 16 times `max_payload` if that is more.
    pub fn max_publish_queue(self, max_publish_queue: usize) -> Self {
        Self {
            max_publish_queue,
            is_publish_queue_set: true,
            ..self
        }
    }

    /// Turns connection state recovery on. Default: off.
    pub fn recovery(self, recovery: Recovery) -> Self {
        Self {
            recovery: Some(recovery),
            ..self
        }
    }

    /// The options of connection state recovery, if it is on.
    pub fn get_recovery(&self) -> Option<&Recovery> {
        self.recovery.as_ref()
    }

    /// How long the other nodes of a cluster get to answer.
    pub fn get_cluster_timeout(&self) -> Duration {
        self.cluster_timeout
    }

    /// The wire format.
    pub fn get_codec(&self) -> &Arc<dyn Codec> {
        &self.codec
    }

    /// The options for the Engine.IO server that a driver puts under this one.
    pub fn get_engine(&self) -> &engineio::server::Config {
        &self.engine
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn size_limits_follow_max_payload_in_any_order_unless_they_are_set() {
        let raise = |config: Config| config.engine(|engine| engine.max_payload(100_000_000));
        let set = |config: Config| {
            let limits = Limits::new().max_attachment_bytes(10_000_000);
            config.packet_limits(limits).max_publish_queue(64 << 20)
        };
        let (new, other) = (Config::default, Limits::new().max_depth(9));
        let (usual, raised) = ((10_000_000, 64 << 20), (1_000_000_000, 1_600_000_000));
        for (config, expected) in [
            (new(), usual),
            (raise(new()).packet_limits(other), raised),
            (raise(new().packet_limits(other)), raised),
            (raise(new()).engine(|engine| engine.max_payload(9)), usual),
            (set(raise(new())), usual),
            (raise(set(new())), usual),
        ] {
            let attachments = config.limits.get_max_attachment_bytes();
            assert_eq!((attachments, config.max_publish_queue), expected);
        }
    }
}
