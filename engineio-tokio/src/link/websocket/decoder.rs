//! From the bytes that a peer sends to its messages.

use std::mem;

use bytes::{Buf, Bytes, BytesMut};
use engineio::{CloseReason, Frame, Text};

use super::deflate::Inflater;
use super::header::{Header, MAX_CONTROL_PAYLOAD, Opcode, apply_mask};
use super::options::{Role, Terms};
use super::violation::Violation;

#[derive(Debug, PartialEq)]
pub(super) enum Received {
    Message(Frame),
    Ping(Bytes),
    Close,
}

pub(super) struct Decoder {
    role: Role,
    max_payload: usize,
    fragments: Option<Box<Fragments>>,
    /// `Some` if permessage-deflate was agreed on.
    inflater: Option<Box<Inflater>>,
}

/// A message whose last frame has yet to come.
struct Fragments {
    /// Only the first frame says whether the message is text, and whether it is compressed.
    first: Header,
    payload: Vec<u8>,
}

impl Decoder {
    pub(super) fn new(terms: &Terms) -> Self {
        let inflater = |agreed| Box::new(Inflater::new(agreed));
        Self {
            role: terms.role,
            max_payload: terms.options.max_payload,
            fragments: None,
            inflater: terms.deflate.map(inflater),
        }
    }

    /// Takes whole frames from `unread` until there is something to act on. After an error, the
    /// rest of the stream has no meaning.
    #[inline(always)]
    pub(super) fn decode(
        &mut self,
        unread: &mut BytesMut,
    ) -> Result<Option<Received>, CloseReason> {
        while let Some((header, header_len)) = Header::parse(unread)? {
            // Before the payload is waited for, so that none is buffered only to be refused.
            self.check(&header)?;
            // The header stays in `unread`, and is parsed again when more bytes have come.
            if ((unread.len() - header_len) as u64) < header.payload_len {
                break;
            }
            unread.advance(header_len);
            let mut payload = match header.payload_len as usize {
                // The payload is all that is left, so take the buffer whole. Splitting it would
                // allocate a reference count.
                len if len == unread.len() => mem::take(unread),
                len => unread.split_to(len),
            };
            if let Some(mask) = header.mask {
                apply_mask(&mut payload, mask);
            }
            let payload = payload.freeze();
            match header.opcode {
                Opcode::Text | Opcode::Binary if header.is_final => {
                    return self.message(&header, payload).map(Some);
                }
                Opcode::Text | Opcode::Binary | Opcode::Continuation => {
                    if let Some(whole) = self.add_fragment(header, &payload) {
                        return self.message(&whole.first, whole.payload.into()).map(Some);
                    }
                }
                Opcode::Close => return check_close(payload).map(|()| Some(Received::Close)),
                Opcode::Ping => return Ok(Some(Received::Ping(payload))),
                // No WebSocket pings are sent, and an unasked pong needs no answer (RFC 6455,
                // 5.5.3).
                Opcode::Pong => {}
            }
        }
        Ok(None)
    }

    /// Checks what depends on the link's state: masking, compression, the order of fragments, and
    /// `max_payload`.
    #[inline]
    fn check(&self, header: &Header) -> Result<(), CloseReason> {
        // RFC 6455, 5.1: a client masks every frame, and a server none.
        match (self.role, header.mask) {
            (Role::Server, None) => return Err(Violation::Unmasked.into()),
            (Role::Client, Some(_)) => return Err(Violation::Masked.into()),
            _ => {}
        }
        // RFC 7692, 6.1: only a message's first frame says that it is compressed.
        let is_first = matches!(header.opcode, Opcode::Text | Opcode::Binary);
        if header.is_compressed && !(is_first && self.inflater.is_some()) {
            return Err(Violation::ReservedBit.into());
        }
        // RFC 6455, 5.4: control frames may come between a message's fragments, but no other
        // message may.
        let earlier = match (header.opcode, &self.fragments) {
            (Opcode::Text | Opcode::Binary, None) => 0,
            (Opcode::Text | Opcode::Binary, Some(_)) => Err(Violation::UnfinishedMessage)?,
            (Opcode::Continuation, Some(fragments)) => fragments.payload.len() as u64,
            (Opcode::Continuation, None) => Err(Violation::StrayContinuation)?,
            (Opcode::Close | Opcode::Ping | Opcode::Pong, _) => return Ok(check_control(header)?),
        };
        // The limit is for the whole message. The sum cannot overflow, since `Header::parse`
        // refuses a length of 2^63 or more.
        match (earlier + header.payload_len, self.max_payload as u64) {
            (size, limit) if size > limit => Err(CloseReason::PayloadTooLarge { size, limit }),
            _ => Ok(()),
        }
    }

    /// Gives the whole message if this was its last frame.
    #[cold]
    fn add_fragment(&mut self, header: Header, payload: &[u8]) -> Option<Box<Fragments>> {
        let fragments = self.fragments.get_or_insert_with(|| {
            Box::new(Fragments {
                first: header,
                payload: Vec::new(),
            })
        });
        fragments.payload.extend_from_slice(payload);
        self.fragments.take_if(|_| header.is_final)
    }

    #[inline(always)]
    fn message(&mut self, first: &Header, payload: Bytes) -> Result<Received, CloseReason> {
        let payload = match &mut self.inflater {
            Some(inflater) if first.is_compressed => {
                inflater.inflate(&payload, self.max_payload)?
            }
            _ => payload,
        };
        Ok(Received::Message(match first.opcode {
            // Checked on the whole message, since a fragment may end inside a character.
            Opcode::Text => Frame::Text(utf8(payload)?),
            _ => Frame::Binary(payload),
        }))
    }
}

/// A control frame is never fragmented, and has at most 125 bytes (RFC 6455, 5.5).
fn check_control(header: &Header) -> Result<(), Violation> {
    if !header.is_final {
        Err(Violation::FragmentedControlFrame)
    } else if header.payload_len > MAX_CONTROL_PAYLOAD as u64 {
        Err(Violation::LongControlFrame)
    } else {
        Ok(())
    }
}

/// A close frame is empty, or has a status code and then a reason in UTF-8 (RFC 6455, 5.5.1).
fn check_close(mut payload: Bytes) -> Result<(), CloseReason> {
    if payload.is_empty() {
        return Ok(());
    }
    match payload.try_get_u16() {
        // RFC 6455, 7.4: 1004 is reserved, and 1005, 1006 and 1015 must never be sent. The codes
        // 1012 to 1014 were registered later. From 3000 on, they are for libraries and
        // applications.
        Ok(1000..=1003 | 1007..=1014 | 3000..=4999) => utf8(payload).map(drop),
        Ok(code) => Err(Violation::InvalidCloseCode(code).into()),
        Err(_) => Err(Violation::ShortCloseCode.into()),
    }
}

/// Text must be valid UTF-8 (RFC 6455, 8.1). The error closes the connection with 1007.
#[inline(always)]
fn utf8(bytes: Bytes) -> Result<Text, CloseReason> {
    Text::try_from(bytes).map_err(CloseReason::parse_error)
}
