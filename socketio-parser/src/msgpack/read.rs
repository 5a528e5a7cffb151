//! From MessagePack to a [`Document`], without recursion.

use alloc::{string::String, vec::Vec};

use bytes::Bytes;

use super::{
    date,
    token::{Token, Tokens},
};
use crate::{
    error::DecodeError,
    json::{document::Document, writer::Writer},
    limits::Limits,
};

pub(super) struct Reader<'a> {
    pub(super) tokens: Tokens<'a>,
    input: &'a Bytes,
    limits: Limits,
    attachments: usize,
    attachment_bytes: usize,
}

/// An array or map being read.
struct Container {
    unread: usize,
    is_map: bool,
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

    /// Reads the value that begins with `first`.
    pub(super) fn value(&mut self, first: Token<'a>) -> Result<Document, DecodeError> {
        let mut out = Writer::new();
        let mut open = Vec::new();
        self.begin(first, &mut out, &mut open)?;
        while let Some(container) = open.last_mut() {
            if container.unread == 0 {
                out.byte(if container.is_map { b'}' } else { b']' });
                open.pop();
                continue;
            }
            container.unread -= 1;
            let key = container.is_map.then(|| self.key()).transpose()?;
            let token = self.tokens.next()?;
            if key.is_some() && matches!(token, Token::Undefined) {
                continue;
            }
            if !core::mem::take(&mut container.is_empty) {
                out.byte(b',');
            }
            if let Some(key) = key {
                self.write_key(key, &mut out)?;
            }
            self.begin(token, &mut out, &mut open)?;
        }
        Ok(out.finish())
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
            Token::Unsigned(number) => out.integer(number),
            Token::Signed(number) => out.integer(number),
            Token::Float(number) => out.float(number),
            // notepack.io can write a lone surrogate as broken UTF-8, and reads such text lossily.
            Token::String(text) => match simdutf8::basic::from_utf8(text) {
                Ok(text) => out.string(text),
                Err(_) => out.string(&String::from_utf8_lossy(text)),
            },
            Token::Binary(data) => self.attach(data, out)?,
            Token::Date(millis) => match date::iso_8601(millis) {
                Some(text) => out.string(&text),
                None => out.raw(b"null"),
            },
            // The pair that notepack.io makes of an extension it does not know.
            Token::Extension(kind, data) => {
                out.byte(b'[');
                out.integer(kind);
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
