use std::error::Error;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use engineio_parser::{DecodeError, DecodeErrorKind};

/// Why a session ended. [`as_str`](Self::as_str) is the bare name; `Display` adds the details.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CloseReason {
    /// The peer closed the connection.
    TransportClose,
    /// The transport broke, or the peer misused it.
    TransportError(Cause),
    /// The peer missed a heartbeat.
    PingTimeout,
    /// The peer sent something that is no packet.
    ParseError(Cause),
    /// This side closed the session.
    ForcedClose,
    /// The server is shutting down.
    ServerShuttingDown,
    /// The peer sent a message or a body above the limit.
    PayloadTooLarge {
        /// Its size in bytes, or as much of it as was seen.
        size: u64,
        /// The most that is allowed.
        limit: u64,
    },
    /// The peer does not read as fast as it is sent to.
    SendQueueFull {
        /// How many bytes the queue would have held.
        size: u64,
        /// The most that is allowed.
        limit: u64,
    },
    /// The peer sent packets faster than the rate limit.
    RateLimited {
        /// The packets allowed each second.
        limit: u32,
    },
    /// The application left the receive queue full for too long.
    ReceiveStalled {
        /// How long it was allowed to.
        limit: Duration,
    },
}

impl CloseReason {
    /// A [`TransportError`](Self::TransportError) from an error or a message.
    pub fn transport_error(cause: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self::TransportError(Cause::new(cause))
    }

    /// A [`ParseError`](Self::ParseError) from an error or a message.
    pub fn parse_error(cause: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self::ParseError(Cause::new(cause))
    }

    #[cfg(any(feature = "server", feature = "client"))]
    #[inline]
    pub(crate) fn check_size(size: u64, limit: usize) -> Result<(), Self> {
        match limit as u64 {
            limit if size > limit => Err(Self::PayloadTooLarge { size, limit }),
            _ => Ok(()),
        }
    }

    /// The reason's name, which is upstream's wherever upstream has one.
    pub fn as_str(&self) -> &'static str {
        match self {
            Self::TransportClose => "transport close",
            Self::TransportError(_) => "transport error",
            Self::PingTimeout => "ping timeout",
            Self::ParseError(_) => "parse error",
            Self::ForcedClose => "forced close",
            Self::ServerShuttingDown => "server shutting down",
            Self::PayloadTooLarge { .. } => "payload too large",
            Self::SendQueueFull { .. } => "send queue full",
            Self::RateLimited { .. } => "rate limit exceeded",
            Self::ReceiveStalled { .. } => "receive queue stalled",
        }
    }

    /// The status code for a WebSocket close frame.
    pub fn websocket_code(&self) -> u16 {
        match self {
            Self::TransportClose | Self::ForcedClose => 1000,
            Self::ServerShuttingDown => 1001,
            Self::ParseError(cause) if cause.is_invalid_utf8() => 1007,
            Self::TransportError(_) | Self::ParseError(_) => 1002,
            Self::PingTimeout | Self::SendQueueFull { .. } | Self::RateLimited { .. } => 1008,
            Self::PayloadTooLarge { .. } => 1009,
            Self::ReceiveStalled { .. } => 1011,
        }
    }
}

impl fmt::Display for CloseReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())?;
        match self {
            Self::TransportError(cause) | Self::ParseError(cause) => write!(f, ": {cause}"),
            Self::PayloadTooLarge { size, limit } => {
                write!(
                    f,
                    ": {size} bytes, and the limit is {limit} (`max_payload`)"
                )
            }
            Self::SendQueueFull { size, limit } => {
                write!(
                    f,
                    ": {size} bytes, and the limit is {limit} (`max_send_queue`)"
                )
            }
            Self::RateLimited { limit } => {
                write!(f, ": more than {limit} packets a second (`rate_limit`)")
            }
            Self::ReceiveStalled { limit } => write!(f, ": full for {limit:?} (`stall_timeout`)"),
            _ => Ok(()),
        }
    }
}

impl Error for CloseReason {}

/// The error behind a [`CloseReason`]. Two causes are equal if they read the same.
#[derive(Clone, Debug)]
pub struct Cause(Arc<dyn Error + Send + Sync>);

impl Cause {
    /// Wraps an error or a message.
    pub fn new(error: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self(error.into().into())
    }

    /// The error itself, which can be downcast.
    pub fn error(&self) -> &(dyn Error + Send + Sync + 'static) {
        &*self.0
    }

    fn is_invalid_utf8(&self) -> bool {
        let error = self.0.downcast_ref::<DecodeError>();
        error.is_some_and(|error| error.kind() == DecodeErrorKind::InvalidUtf8)
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl PartialEq for Cause {
    fn eq(&self, other: &Self) -> bool {
        self.to_string() == other.to_string()
    }
}

impl Eq for Cause {}
