//! The Engine.IO layer of a capture, whichever kind of file it came in.

use std::fmt;

use socketio_tokio::engineio_tokio::engineio::parser::{Frame, Packet, decode_payload};
use socketio_tokio::{Bytes, Revision};

/// What stands between the packets of a revision 4 polling body.
const SEPARATOR: u8 = 0x1e;

pub(super) struct Captured {
    pub(super) origin: Origin,
    pub(super) content: Content,
}

pub(super) enum Content {
    Packet(Packet),
    /// A binary frame whose bytes were not copied: Chrome's "Binary Message" row.
    UnknownBinary,
    /// A request that failed, with the start of the response's body.
    HttpError(u16, String),
    /// Something that cannot be read, and why.
    Fault(String),
}

/// Where something was found, and what the capture tells about it.
#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub(super) place: Place,
    pub(super) from: Option<Side>,
    /// Counted from 1. Only a HAR export tells sessions apart.
    pub(super) session: Option<usize>,
    /// Since 1970.
    pub(super) millis: Option<f64>,
    pub(super) revision: Option<Revision>,
}

/// Each number is counted from 1.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Place {
    Line(usize),
    /// An entry of a HAR export, and the message in it if it is a WebSocket.
    Entry(usize, Option<usize>),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Side {
    Client,
    Server,
}

impl Origin {
    pub(super) fn with(self, content: Content) -> Captured {
        Captured {
            origin: self,
            content,
        }
    }

    pub(super) fn line(self) -> Option<usize> {
        match self.place {
            Place::Line(line) => Some(line),
            Place::Entry(..) => None,
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(line) => write!(f, "line {line}"),
            Self::Entry(entry, None) => write!(f, "entry {entry}"),
            Self::Entry(entry, Some(message)) => write!(f, "entry {entry}, message {message}"),
        }
    }
}

impl<E: fmt::Display> From<Result<Packet, E>> for Content {
    fn from(packet: Result<Packet, E>) -> Self {
        packet.map_or_else(|error| Self::Fault(error.to_string()), Self::Packet)
    }
}

/// Whether `bytes` start as a binary polling body of revision 3 does: 0 or 1, the digits of a
/// length as the bytes 0 to 9, and 255.
pub(super) fn is_binary_body(bytes: &[u8]) -> bool {
    let digits = bytes.iter().skip(1).take_while(|&&byte| byte <= 9).count();
    matches!(bytes, [0 | 1, ..]) && digits > 0 && bytes.get(1 + digits) == Some(&0xff)
}

/// Whether `text` starts as a text polling body of revision 3 does: with a length and a colon.
fn is_counted_body(text: &[u8]) -> bool {
    let digits = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    digits > 0 && text.get(digits) == Some(&b':')
}

/// The packets of a polling body of either revision. A lone text frame reads as a body too.
pub(super) fn of_body(body: Bytes) -> Box<dyn Iterator<Item = Content>> {
    let frame = match body {
        _ if is_binary_body(&body) => Ok(Frame::Binary(body)),
        _ if is_counted_body(&body) => body.try_into().map(Frame::Text),
        _ => return Box::new(separated(body).map(of_text_frame)),
    };
    match frame {
        Ok(frame) => Box::new(decode_payload(frame, Revision::V3).map(Content::from)),
        Err(error) => Box::new([Err(error).into()].into_iter()),
    }
}

/// Splits here, and not in `decode_payload`, which stops at a bad packet.
fn separated(body: Bytes) -> impl Iterator<Item = Bytes> {
    let mut rest = Some(body);
    std::iter::from_fn(move || {
        let mut piece = rest.take()?;
        if let Some(end) = piece.iter().position(|&byte| byte == SEPARATOR) {
            rest = Some(piece.slice(end + 1..));
            piece.truncate(end);
        }
        Some(piece)
    })
}

pub(super) fn of_text_frame(text: Bytes) -> Content {
    // A peer would ignore that text. In a capture, it shows that this is not the frame it seems.
    if let [kind @ (b'1' | b'5' | b'6'), _, ..] = text[..] {
        return Content::Fault(format!(
            "text after the packet type {}, which has none",
            char::from(kind)
        ));
    }
    // The revisions differ only in base64, which has a 4 in front in revision 3. Padded base64
    // comes in fours, so the length tells that 4 from one of the data.
    let revision = match text.starts_with(b"b4") && text.len() % 4 == 2 {
        true => Revision::V3,
        false => Revision::V4,
    };
    let frame = text.try_into().map(Frame::Text);
    frame
        .and_then(|frame| Packet::decode(frame, revision))
        .into()
}
