//! Names the likely cause when something other than a handshake comes back.

use engineio_parser::{
    DecodeError, DecodeErrorKind, Frame, Packet, Revision, Text, decode_payload,
};
use http::StatusCode;

use super::error::{ConnectError, ConnectErrorKind as Kind};
use super::response::{BAD_REQUEST, IncomingResponse, UNKNOWN_TRANSPORT, excerpt};
use crate::protocol::UNSUPPORTED_REVISION;

/// The error for a handshake response with the wrong status: not 101 for a WebSocket, or not 2xx
/// otherwise.
pub(super) fn refusal(reply: &IncomingResponse, path: &str, revision: Revision) -> ConnectError {
    let seen = format!("{path}/ answered {reply}");
    let error = match (reply.status, reply.error_code()) {
        (_, Some(UNSUPPORTED_REVISION)) => other_revision(revision),
        (_, Some(UNKNOWN_TRANSPORT)) => {
            let advice = "set `transports` to those that the server allows";
            ConnectError::transport_refused(seen, advice)
        }
        // socketioxide's answer to a transport that it has turned off.
        (StatusCode::BAD_REQUEST, Some(BAD_REQUEST)) => {
            let advice = "check that `transports` starts with one that the server allows";
            ConnectError::transport_refused(seen, advice)
        }
        (_, Some(_)) => ConnectError::new(Kind::Rejected, seen),
        (StatusCode::UPGRADE_REQUIRED, _) => ConnectError::new(Kind::PlainWebSocket, seen),
        // 200 gets here only in answer to an upgrade, where it means a catch-all route.
        (StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED | StatusCode::OK, _) => {
            ConnectError::new(Kind::WrongPath, seen)
        }
        _ => ConnectError::new(Kind::Rejected, seen),
    };
    error.with_status(reply.status)
}

/// The error for a successful response that does not start with an open packet. If the body decodes
/// in the other revision, that is the cause. Otherwise something else serves this path.
pub(super) fn strange_body(body: Frame, path: &str, revision: Revision) -> ConnectError {
    let other = match revision {
        Revision::V3 => Revision::V4,
        _ => Revision::V3,
    };
    let start = excerpt(body.as_bytes());
    match decode_payload(body, other).next() {
        Some(Ok(Packet::Open(_))) => other_revision(revision),
        _ => {
            let seen = format!("{path}/ answered {start:?} in place of a handshake");
            ConnectError::new(Kind::WrongPath, seen).with_status(StatusCode::OK)
        }
    }
}

/// Whether `frame` is an open packet with bad fields. That comes from an Engine.IO server, so the
/// error must not blame the path.
pub(super) fn is_faulty_handshake(error: &DecodeError, frame: &Frame) -> bool {
    // Not only at the start: revision 3 puts a length before the packet.
    let opens_object = frame.as_bytes().windows(2).any(|pair| pair == b"0{");
    error.kind() == DecodeErrorKind::InvalidHandshake && opens_object
}

pub(super) fn faulty_handshake(error: &DecodeError) -> ConnectError {
    ConnectError::new(Kind::Transport, error.clone()).with_advice("check the server's options")
}

/// The error for a link whose first frame is not an open packet.
pub(super) fn strange_frame(frame: &Frame, is_websocket: bool) -> ConnectError {
    let start = excerpt(frame.as_bytes());
    let seen = format!("the server sent {start:?} in place of a handshake");
    match is_websocket {
        true => ConnectError::new(Kind::PlainWebSocket, seen),
        false => ConnectError::new(Kind::Transport, seen),
    }
}

/// A handshake's body as text if it is UTF-8, and otherwise as binary. `Content-Type` is not
/// trusted here, since the response may not come from an Engine.IO server at all.
pub(super) fn guess_frame(body: bytes::Bytes) -> Frame {
    Text::try_from(body.clone()).map_or(Frame::Binary(body), Frame::Text)
}

pub(super) fn other_revision(ours: Revision) -> ConnectError {
    let advice = match ours {
        Revision::V3 => "the server does not take 2.x clients, so leave `revision` at its default",
        _ => "this is a Socket.IO 2.x server, so set `revision` to `Revision::V3`",
    };
    ConnectError::new(Kind::VersionMismatch, advice)
}
