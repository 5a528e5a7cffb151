use alloc::borrow::Cow;
use alloc::boxed::Box;
use alloc::vec::Vec;
use core::fmt;

use bytes::{Buf, Bytes};

use crate::base64;
use crate::error::{DecodeError, DecodeErrorKind};
use crate::frame::{Format, Frame, Revision, text_or_binary};
use crate::handshake::Handshake;
use crate::text::Text;

/// What applications send each other.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Message {
    /// A string.
    Text(Text),
    /// Bytes.
    Binary(Bytes),
}

text_or_binary!(Message);

/// An Engine.IO packet.
///
/// ```
/// use engineio_parser::{Format, Frame, Packet, Revision};
///
/// let packet = Packet::Message(vec![1, 2, 3].into());
/// let encode = |revision, binary| packet.clone().encode(Format::new(revision).binary(binary));
/// assert_eq!(encode(Revision::V4, true), Frame::from(vec![1, 2, 3]));
/// assert_eq!(encode(Revision::V4, false), Frame::from("bAQID"));
/// assert_eq!(encode(Revision::V3, true), Frame::from(vec![4, 1, 2, 3]));
/// assert_eq!(encode(Revision::V3, false), Frame::from("b4AQID"));
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Packet {
    /// The server's first packet.
    Open(Box<Handshake>),
    /// Ends the session.
    Close,
    /// A heartbeat or, with the text `probe`, a test of a new transport.
    Ping(Text),
    /// The answer to a ping, with the same text.
    Pong(Text),
    /// Application data.
    Message(Message),
    /// Moves the session to the transport that carries this packet.
    Upgrade,
    /// Says nothing. It ends a long poll.
    Noop,
}

impl Packet {
    /// Writes the packet as one WebSocket or stream message.
    ///
    /// Nothing is allocated for a control packet without text, for raw bytes in revision 4, or for
    /// text that came from a decoder and goes out under the same type. So a proxy copies nothing,
    /// and text written after a `4` and [decoded](Self::decode) once can be sent to any number of
    /// peers from one buffer.
    #[inline]
    pub fn encode(self, format: Format) -> Frame {
        let digit = self.type_digit();
        match self {
            Self::Close | Self::Upgrade | Self::Noop => Frame::Text(Text::from_static(digit)),
            Self::Ping(text) | Self::Pong(text) | Self::Message(Message::Text(text)) => {
                Frame::Text(text.with_type(digit))
            }
            Self::Message(Message::Binary(bytes))
                if format.binary && format.revision == Revision::V4 =>
            {
                Frame::Binary(bytes)
            }
            Self::Open(_) | Self::Message(Message::Binary(_)) => self.parts(format).to_frame(),
        }
    }

    /// Reads one WebSocket or stream message. Text and raw bytes keep the frame's buffer.
    ///
    /// Text after a close, upgrade or noop type is ignored.
    ///
    /// # Errors
    ///
    /// If the frame is not a packet of that revision.
    #[inline]
    pub fn decode(frame: Frame, revision: Revision) -> Result<Self, DecodeError> {
        match (frame, revision) {
            (Frame::Text(text), _) => Self::decode_text(text, revision),
            (Frame::Binary(bytes), Revision::V4) => Ok(Self::Message(bytes.into())),
            (Frame::Binary(mut bytes), Revision::V3) => {
                expect_message_type(&bytes, 0)?;
                bytes.advance(1);
                Ok(Self::Message(bytes.into()))
            }
        }
    }

    #[inline]
    fn decode_text(text: Text, revision: Revision) -> Result<Self, DecodeError> {
        let Some((&first, rest)) = text.as_bytes().split_first() else {
            return Err(DecodeError::new(DecodeErrorKind::Empty, 0));
        };
        Ok(match first {
            b'0' => Self::Open(Box::new(
                Handshake::from_json(rest).map_err(|error| error.after(1))?,
            )),
            b'1' => Self::Close,
            b'2' => Self::Ping(text.without_type()),
            b'3' => Self::Pong(text.without_type()),
            b'4' => Self::Message(Message::Text(text.without_type())),
            b'5' => Self::Upgrade,
            b'6' => Self::Noop,
            b'b' => Self::Message(
                decode_base64(rest, revision)
                    .map_err(|error| error.after(1))?
                    .into(),
            ),
            other => return Err(DecodeError::new(DecodeErrorKind::UnknownType(other), 0)),
        })
    }

    #[inline]
    fn type_digit(&self) -> &'static str {
        match self {
            Self::Open(_) => "0",
            Self::Close => "1",
            Self::Ping(_) => "2",
            Self::Pong(_) => "3",
            Self::Message(_) => "4",
            Self::Upgrade => "5",
            Self::Noop => "6",
        }
    }

    /// The packet's prefix and content, for a polling body or a frame that needs a new buffer.
    #[inline]
    pub(crate) fn parts(&self, format: Format) -> Parts<'_> {
        let text = |content| Parts {
            prefix: self.type_digit().as_bytes(),
            content,
            coding: Coding::Text,
        };
        match self {
            Self::Open(handshake) => text(Cow::Owned(handshake.to_json().into_bytes())),
            Self::Close | Self::Upgrade | Self::Noop => text(Cow::Borrowed(&[])),
            Self::Ping(data) | Self::Pong(data) | Self::Message(Message::Text(data)) => {
                text(Cow::Borrowed(data.as_bytes()))
            }
            Self::Message(Message::Binary(bytes)) => {
                let (prefix, coding): (&[u8], _) = match (format.revision, format.binary) {
                    (Revision::V4, true) => (b"", Coding::Raw),
                    (Revision::V4, false) => (b"b", Coding::Base64),
                    (Revision::V3, true) => (b"\x04", Coding::Raw),
                    (Revision::V3, false) => (b"b4", Coding::Base64),
                };
                Parts {
                    prefix,
                    content: Cow::Borrowed(bytes),
                    coding,
                }
            }
        }
    }
}

/// One line for people, with any text quoted. An open packet shows the session's secret id.
///
/// ```
/// use engineio_parser::Packet;
///
/// assert_eq!(Packet::Ping("probe".into()).to_string(), r#"ping "probe""#);
/// assert_eq!(Packet::Pong("".into()).to_string(), "pong");
/// assert_eq!(Packet::Message("a\nb".into()).to_string(), r#"message "a\nb""#);
/// assert_eq!(Packet::Message(vec![1, 2, 3].into()).to_string(), "message <3 bytes>");
/// ```
impl fmt::Display for Packet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Open(handshake) => write!(f, "open {}", handshake.to_json()),
            Self::Close => f.write_str("close"),
            Self::Ping(text) if text.as_bytes().is_empty() => f.write_str("ping"),
            Self::Pong(text) if text.as_bytes().is_empty() => f.write_str("pong"),
            Self::Ping(text) => write!(f, "ping {text:?}"),
            Self::Pong(text) => write!(f, "pong {text:?}"),
            Self::Message(Message::Text(text)) => write!(f, "message {text:?}"),
            Self::Message(Message::Binary(bytes)) => write!(f, "message <{} bytes>", bytes.len()),
            Self::Upgrade => f.write_str("upgrade"),
            Self::Noop => f.write_str("noop"),
        }
    }
}

impl From<Message> for Packet {
    fn from(message: Message) -> Self {
        Self::Message(message)
    }
}

fn decode_base64(text: &[u8], revision: Revision) -> Result<Vec<u8>, DecodeError> {
    match revision {
        Revision::V4 => base64::decode(text),
        Revision::V3 => {
            expect_message_type(text, b'0')?;
            base64::decode(&text[1..]).map_err(|error| error.after(1))
        }
    }
}

/// Checks the packet type that revision 3 puts before binary data, which must be 4, a message.
/// `zero` is how type 0 is written: the byte 0 in a binary frame, and the digit `0` before base64.
fn expect_message_type(input: &[u8], zero: u8) -> Result<(), DecodeError> {
    let kind = match input.first().map(|&byte| (byte, byte.wrapping_sub(zero))) {
        Some((_, 4)) => return Ok(()),
        Some((_, 0..=6)) => DecodeErrorKind::BinaryControl,
        Some((byte, _)) => DecodeErrorKind::UnknownType(byte),
        None => DecodeErrorKind::Empty,
    };
    Err(DecodeError::new(kind, 0))
}

/// An encoded packet that is yet to be written, so that it can be measured first.
pub(crate) struct Parts<'a> {
    pub(crate) prefix: &'static [u8],
    pub(crate) content: Cow<'a, [u8]>,
    pub(crate) coding: Coding,
}

/// How a packet's content goes on the wire.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Coding {
    Text,
    Raw,
    Base64,
}

impl Parts<'_> {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.prefix.len()
            + match self.coding {
                Coding::Text | Coding::Raw => self.content.len(),
                Coding::Base64 => base64::encoded_len(&self.content),
            }
    }

    #[inline]
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.prefix);
        match self.coding {
            Coding::Text | Coding::Raw => out.extend_from_slice(&self.content),
            Coding::Base64 => base64::encode(&self.content, out),
        }
    }

    fn to_frame(&self) -> Frame {
        let mut out = Vec::with_capacity(self.len());
        self.write(&mut out);
        match self.coding {
            Coding::Raw => Frame::Binary(out.into()),
            Coding::Text | Coding::Base64 => Frame::Text(Text::from_valid(out.into())),
        }
    }
}
