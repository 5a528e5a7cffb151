use std::borrow::Cow;
use std::fmt;

use http::StatusCode;

use crate::protocol::{UNKNOWN_SESSION, UNSUPPORTED_REVISION};

/// Why a request or a link was turned away.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    kind: RefusalKind,
    /// What the client is told, if not the standard text for `kind`.
    message: Option<Cow<'static, str>>,
    /// A hint for the server's operator. `Display` shows it, and the client never gets it.
    detail: Option<&'static str>,
}

/// The kinds of [`Refusal`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RefusalKind {
    /// Code 0: the transport is unknown, or not allowed.
    UnknownTransport,
    /// Code 1: no session has this id.
    UnknownSession,
    /// Code 2: a handshake was not a GET.
    BadHandshakeMethod,
    /// Code 3: the request does not fit its transport or its session.
    BadRequest,
    /// Code 4, status 403: admission was denied.
    Forbidden,
    /// Code 5: the client speaks a revision that is not allowed.
    UnsupportedRevision,
    /// Code 3, status 503: the server is full, shutting down, or too slow to decide.
    Unavailable,
}

impl Refusal {
    /// Denies admission, with a message that the client sees.
    pub fn forbidden(message: impl Into<Cow<'static, str>>) -> Self {
        Self {
            message: Some(message.into()),
            ..RefusalKind::Forbidden.into()
        }
    }

    /// The refusal for a greeting or an admission check that missed its deadline.
    pub fn timed_out() -> Self {
        Self {
            detail: Some("see `handshake_timeout`"),
            ..Self::unavailable("Handshake timed out")
        }
    }

    pub(super) fn unavailable(message: impl Into<Cow<'static, str>>) -> Self {
        Self {
            message: Some(message.into()),
            ..RefusalKind::Unavailable.into()
        }
    }

    pub(super) fn bad_request(detail: &'static str) -> Self {
        Self {
            detail: Some(detail),
            ..RefusalKind::BadRequest.into()
        }
    }

    /// A bad WebSocket handshake. The client is told the cause, as upstream tells it.
    pub(super) fn bad_upgrade(cause: &'static str) -> Self {
        Self {
            message: Some(cause.into()),
            ..RefusalKind::BadRequest.into()
        }
    }

    /// Its kind.
    pub fn kind(&self) -> RefusalKind {
        self.kind
    }

    /// Upstream's error code.
    pub fn code(&self) -> u8 {
        match self.kind {
            RefusalKind::UnknownTransport => 0,
            RefusalKind::UnknownSession => UNKNOWN_SESSION,
            RefusalKind::BadHandshakeMethod => 2,
            RefusalKind::BadRequest | RefusalKind::Unavailable => 3,
            RefusalKind::Forbidden => 4,
            RefusalKind::UnsupportedRevision => UNSUPPORTED_REVISION,
        }
    }

    /// What the client is told. `Display` adds what an operator would want to know.
    pub fn message(&self) -> &str {
        self.message.as_deref().unwrap_or(match self.kind {
            RefusalKind::UnknownTransport => "Transport unknown",
            RefusalKind::UnknownSession => "Session ID unknown",
            RefusalKind::BadHandshakeMethod => "Bad handshake method",
            RefusalKind::BadRequest => "Bad request",
            RefusalKind::Forbidden => "Forbidden",
            RefusalKind::UnsupportedRevision => "Unsupported protocol version",
            RefusalKind::Unavailable => "Service unavailable",
        })
    }

    pub(super) fn status(&self, upgrade: bool) -> StatusCode {
        match self.kind {
            // Upstream answers every refused WebSocket with 400.
            RefusalKind::Forbidden if !upgrade => StatusCode::FORBIDDEN,
            RefusalKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::BAD_REQUEST,
        }
    }
}

impl From<RefusalKind> for Refusal {
    fn from(kind: RefusalKind) -> Self {
        let detail = match kind {
            RefusalKind::UnknownSession => Some(
                "the session has ended, or it is on another server: \
                 polling behind a load balancer needs sticky routing",
            ),
            RefusalKind::UnsupportedRevision => Some("2.x clients need `allow_eio3`"),
            _ => None,
        };
        Self {
            kind,
            message: None,
            detail,
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())?;
        self.detail
            .map_or(Ok(()), |detail| write!(f, " ({detail})"))
    }
}

impl std::error::Error for Refusal {}
