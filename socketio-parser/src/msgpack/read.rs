//! From MessagePack to JSON, without recursion.

use alloc::{string::String, vec::Vec};

use bytes::Bytes;

use super::{
    date,
    token::{Token, Tokens},
};
#[cfg(feature = "msgpack")]
use crate::{args::Args, encoded::document::Document};
use crate::{encoded::writer::Writer, error::DecodeError, limits::Limits};

/// Appends the JSON of the values in a MessagePack document, with commas between them.
pub(crate) fn to_json(values: &Bytes, out: &mut Writer) {
    let mut reader = Reader::new(values, Limits::DEPTH_ONLY.max_depth(usize::MAX));
    while let Ok(first) = reader.tokens.next() {
        if reader.tokens.offset > 0 {
            out.byte(b',');
        }
        // A document is malformed only if a `Serialize` wrote broken JSON into it. Then so is this.
        let _ = reader.write_value(first, out);
    }
}

pub(super) struct Reader<'a> {
    pub(super) tokens: Tokens<'a>,
    input: &'a Bytes,
    limits: Limits,
    /// Counted over all that was read, since the limits are on a whole packet.
    attachments: usize,
    attachment_bytes: usize,
}

/// An array or map being read.
struct Container {
    unread: usize,
    is_map: bool,
    /// Whether no member has been written yet, so that the next needs no comma.
    is_empty: bool,
}

impl<'a> Reader<'a> {
    pub(super) fn new(input: &'a Bytes, limits: Limits) -> Self {
        Self {
            tokens: Tokens::new(input),
            input,
            limits,
            attachments: 0,
            attachment_bytes: 0,
        }
    }

    /// Transcodes the value that begins with `first`.
    #[cfg(feature = "msgpack")]
    pub(super) fn value(&mut self, first: Token<'a>) -> Result<Document, DecodeError> {
        let mut out = Writer::new();
        self.write_value(first, &mut out)?;
        Ok(out.finish())
    }

    /// Moves past the array or map that `head` opened, if it is plain and within the limits.
    #[cfg(feature = "msgpack")]
    pub(super) fn pass_plain(&mut self, head: Token<'a>) -> bool {
        let Some(plain) = super::plain::check(head, self.tokens.rest, self.limits.depth) else {
            return false;
        };
        let attachments = self.attachments + plain.attachments;
        let bytes = self.attachment_bytes + plain.attachment_bytes;
        let fits = attachments <= self.limits.attachments
            && bytes <= self.limits.get_max_attachment_bytes();
        if fits {
            (self.attachments, self.attachment_bytes) = (attachments, bytes);
            self.tokens.rest = plain.rest;
        }
        fits
    }

    /// Takes the array that `head` opened without transcoding it, if it is plain.
    #[cfg(feature = "msgpack")]
    #[inline]
    pub(super) fn plain_list(&mut self, head: Token<'a>) -> Option<Args> {
        let Token::Array(len) = head else { return None };
        let (start, attachments) = (self.tokens.position(), self.attachments);
        self.pass_plain(head).then(|| {
            let (span, has_binary) = (
                start..self.tokens.position(),
                self.attachments > attachments,
            );
            let document = Document::msgpack(self.input.clone(), span, has_binary);
            Args { document, len }
        })
    }

    fn write_value(&mut self, first: Token<'a>, out: &mut Writer) -> Result<(), DecodeError> {
        let mut open = Vec::new();
        self.begin(first, out, &mut open)?;
        while let Some(container) = open.last_mut() {
            if container.unread == 0 {
                out.byte(if container.is_map { b'}' } else { b']' });
                open.pop();
                continue;
            }
            container.unread -= 1;
            let key = container.is_map.then(|| self.key()).transpose()?;
            let token = self.tokens.next()?;
            // `JSON.stringify` leaves out a member that is `undefined`.
            if key.is_some() && matches!(token, Token::Undefined) {
                continue;
            }
            if !core::mem::take(&mut container.is_empty) {
                out.byte(b',');
            }
            if let Some(key) = key {
                self.write_key(key, out)?;
            }
            self.begin(token, out, &mut open)?;
        }
        Ok(())
    }

    /// Reads a map's key, which JavaScript must be able to turn into a plain string.
    pub(super) fn key(&mut self) -> Result<Token<'a>, DecodeError> {
        use Token::{Bool, Float, Null, Signed, Unsigned};
        match self.tokens.next()? {
            key @ (Token::String(_) | Unsigned(_) | Signed(_) | Float(_) | Bool(_) | Null) => {
                Ok(key)
            }
            _ => Err(self.tokens.invalid("map key is not a string or a number")),
        }
    }

    fn write_key(&mut self, key: Token<'a>, out: &mut Writer) -> Result<(), DecodeError> {
        let quote: &[u8] = match key {
            Token::String(_) => b"",
            _ => b"\"",
        };
        out.raw(quote);
        self.begin(key, out, &mut Vec::new())?;
        out.raw(quote);
        out.byte(b':');
        Ok(())
    }

    /// Writes a scalar, or opens a container.
    fn begin(
        &mut self,
        token: Token<'a>,
        out: &mut Writer,
        open: &mut Vec<Container>,
    ) -> Result<(), DecodeError> {
        // An unknown extension becomes an array, so it nests too.
        if matches!(
            token,
            Token::Array(_) | Token::Map(_) | Token::Extension(..)
        ) {
            self.limits
                .check_depth(open.len() + 1, self.tokens.offset)?;
        }
        match token {
            Token::Null | Token::Undefined => out.raw(b"null"),
            Token::Bool(value) => out.raw(if value { b"true" } else { b"false" }),
            Token::Unsigned(number) => out.unsigned(number),
            Token::Signed(number) => out.signed(number),
            Token::Float(number) => out.float(number),
            // notepack.io can write a lone surrogate as broken UTF-8, and reads such text lossily.
            Token::String(text) => match simdutf8::basic::from_utf8(text) {
                Ok(text) => out.string(text),
                Err(_) => out.string(&String::from_utf8_lossy(text)),
            },
            Token::Binary(data) | Token::ArrayBuffer(data) => self.attach(data, out)?,
            Token::Date(millis) => match date::iso_8601(millis) {
                Some(text) => out.string(&text),
                None => out.raw(b"null"),
            },
            // The pair that notepack.io makes of an extension it does not know.
            Token::Extension(kind, data) => {
                out.byte(b'[');
                out.signed(kind.into());
                out.byte(b',');
                self.attach(data, out)?;
                out.byte(b']');
            }
            Token::Array(unread) | Token::Map(unread) => {
                let is_map = matches!(token, Token::Map(_));
                out.byte(if is_map { b'{' } else { b'[' });
                open.push(Container {
                    unread,
                    is_map,
                    is_empty: true,
                });
            }
        }
        Ok(())
    }

    fn attach(&mut self, data: &[u8], out: &mut Writer) -> Result<(), DecodeError> {
        let (limits, offset) = (&self.limits, self.tokens.offset);
        self.attachments += 1;
        self.attachment_bytes += data.len();
        limits.check_attachments(self.attachments, offset)?;
        limits.check_attachment_bytes(self.attachment_bytes, offset)?;
        out.attach(self.input.slice_ref(data));
        Ok(())
    }
}
