use std::error::Error;
use std::{fmt, io};

use http::StatusCode;

use crate::close::{Cause, CloseReason};

/// Why a connection could not be made. `Display` says what was seen, and what to check.
///
/// A driver that knows better than the client why a channel failed makes one, and passes it as
/// the cause of a [`CloseReason::TransportError`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConnectError {
    kind: ConnectErrorKind,
    cause: Cause,
    status: Option<StatusCode>,
    advice: Option<&'static str>,
    is_transport_refused: bool,
}

/// The likely causes of a [`ConnectError`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ConnectErrorKind {
    /// The URL or another option cannot be used.
    Config,
    /// Nothing listens at that address.
    ConnectionRefused,
    /// The server's certificate is not trusted.
    UntrustedCertificate,
    /// TLS failed for another reason.
    Tls,
    /// The proxy could not be reached, or would not connect.
    Proxy,
    /// No handshake came in time.
    Timeout,
    /// An HTTP server answered, but serves no Engine.IO at that path.
    WrongPath,
    /// A WebSocket server answered, but does not speak Engine.IO.
    PlainWebSocket,
    /// The server speaks another revision of the protocol.
    VersionMismatch,
    /// The server, or a proxy in front of it, turned the handshake away.
    Rejected,
    /// The transport failed.
    Transport,
    /// The client was closed before the handshake came.
    Cancelled,
}

impl ConnectError {
    /// An error of this kind, from an error or a message that says what was seen.
    pub fn new(kind: ConnectErrorKind, cause: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self {
            kind,
            cause: Cause::new(cause),
            status: None,
            advice: None,
            is_transport_refused: false,
        }
    }

    /// The server does not allow the transport that the handshake came on.
    pub(super) fn transport_refused(seen: String, advice: &'static str) -> Self {
        Self {
            is_transport_refused: true,
            ..Self::new(ConnectErrorKind::Rejected, seen).with_advice(advice)
        }
    }

    /// Adds the status of the response that caused it.
    #[must_use]
    pub fn with_status(mut self, status: StatusCode) -> Self {
        self.status = Some(status);
        self
    }

    /// Adds what to do about it, which is displayed in place of the usual advice for its kind.
    #[must_use]
    pub fn with_advice(mut self, advice: &'static str) -> Self {
        self.advice = Some(advice);
        self
    }

    /// The likely cause.
    pub fn kind(&self) -> ConnectErrorKind {
        self.kind
    }

    /// Whether the server seems to have this transport turned off, so that another may work. The
    /// kind is then [`Rejected`](ConnectErrorKind::Rejected).
    pub fn is_transport_refused(&self) -> bool {
        self.is_transport_refused
    }

    /// The status of the response, if one came.
    pub fn status(&self) -> Option<StatusCode> {
        self.status
    }

    /// What was seen.
    pub fn cause(&self) -> &Cause {
        &self.cause
    }
}

/// The error for a channel that failed before the handshake. A [`ConnectError`] that the driver
/// gave as the cause is kept as it is.
impl From<CloseReason> for ConnectError {
    fn from(reason: CloseReason) -> Self {
        let CloseReason::TransportError(cause) = reason else {
            return Self::new(ConnectErrorKind::Transport, reason);
        };
        if let Some(known) = cause.error().downcast_ref::<Self>() {
            return known.clone();
        }
        let kind = match cause.error().downcast_ref().map(io::Error::kind) {
            Some(io::ErrorKind::ConnectionRefused) => ConnectErrorKind::ConnectionRefused,
            _ => ConnectErrorKind::Transport,
        };
        Self {
            kind,
            cause,
            status: None,
            advice: None,
            is_transport_refused: false,
        }
    }
}

impl fmt::Display for ConnectError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use ConnectErrorKind as Kind;

        let cause = &self.cause;
        let (before, after) = match self.kind {
            Kind::Config => ("the options cannot be used: ", ""),
            Kind::UntrustedCertificate => ("the server's certificate is not trusted (", ")"),
            Kind::Tls => ("TLS failed: ", ""),
            Kind::Proxy => ("the proxy failed: ", ""),
            Kind::Timeout => ("timeout: ", ""),
            Kind::VersionMismatch => ("version mismatch: ", ""),
            Kind::Rejected => ("the handshake was rejected: ", ""),
            Kind::Transport => ("transport error: ", ""),
            Kind::Cancelled => ("cancelled: ", ""),
            Kind::ConnectionRefused | Kind::WrongPath | Kind::PlainWebSocket => ("", ""),
        };
        write!(f, "{before}{cause}{after}")?;
        let advice = self.advice.or(match self.kind {
            Kind::ConnectionRefused => Some("is the server running, on this host and port?"),
            Kind::UntrustedCertificate => Some(
                "check the host name, and add the authority that signed it to the client's roots",
            ),
            Kind::WrongPath => {
                Some("the path is probably wrong, so set `path` to the one that the server has")
            }
            Kind::PlainWebSocket => Some(
                "this looks like a plain WebSocket server, which does not speak Engine.IO or \
                 Socket.IO",
            ),
            _ => None,
        });
        advice.map_or(Ok(()), |advice| write!(f, ": {advice}"))
    }
}

impl Error for ConnectError {}
