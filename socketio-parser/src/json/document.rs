//! JSON text and its attachments, with room in front for a packet's header.

use alloc::{sync::Arc, vec::Vec};
use core::{fmt, ops::Range};

use bytes::{Buf, Bytes};

use super::placeholder;
use crate::error::{DecodeError, DecodeErrorKind};

/// Valid JSON. If there are attachments, its marks name each of them once, in order; if there are
/// none, whatever looks like a mark is data.
#[derive(Clone)]
pub(crate) struct Document {
    /// The text is the end of this, from `start` on.
    pub(crate) buffer: Bytes,
    pub(crate) start: usize,
    attachments: Option<Arc<Vec<Bytes>>>,
    pub(crate) surrogates: Surrogates,
}

/// What reading a lone surrogate does. A whole word, because packets move often, and a lone byte
/// with its padding moves in odd pieces that stall the processor.
#[derive(Clone, Copy, PartialEq)]
#[repr(usize)]
pub(crate) enum Surrogates {
    Fail,
    Replace,
}

impl Document {
    pub(crate) const fn from_static(text: &'static str) -> Self {
        Self::whole(Bytes::from_static(text.as_bytes()), 0, None)
    }

    /// The valid JSON at `span` of `buffer`.
    #[inline(always)]
    pub(crate) fn new(mut buffer: Bytes, span: Range<usize>) -> Self {
        buffer.truncate(span.end);
        Self::whole(buffer, span.start, None)
    }

    /// All of `buffer` from `start` on, with the attachments that its marks are known to name.
    #[inline(always)]
    pub(crate) const fn whole(
        buffer: Bytes,
        start: usize,
        attachments: Option<Arc<Vec<Bytes>>>,
    ) -> Self {
        Self {
            buffer,
            start,
            attachments,
            surrogates: Surrogates::Fail,
        }
    }

    /// Adds the attachments that the text's marks are known to name.
    #[inline(always)]
    pub(crate) fn with_attachments(mut self, attachments: Vec<Bytes>) -> Self {
        if !attachments.is_empty() {
            self.attachments = Some(Arc::new(attachments));
        }
        self
    }

    /// Copies the text and the attachments into buffers of their own.
    pub(crate) fn detach(&mut self) {
        self.buffer = Bytes::copy_from_slice(&self.buffer);
        if let Some(attachments) = &mut self.attachments {
            *attachments = Arc::new(
                attachments
                    .iter()
                    .map(|it| Bytes::copy_from_slice(it))
                    .collect(),
            );
        }
    }

    /// Adds attachments after checking that the text's marks name them.
    pub(crate) fn try_with_attachments(self, attachments: Vec<Bytes>) -> Result<Self, DecodeError> {
        if attachments.is_empty() {
            return Ok(self);
        }
        let mut unnamed = 0..attachments.len();
        let fault = placeholder::marks(&self.buffer, self.start)
            .find(|mark| mark.index.is_none() || mark.index != unnamed.next())
            .map(|mark| mark.span.start)
            .or_else(|| unnamed.next().map(|_| self.buffer.len()));
        match fault {
            Some(offset) => Err(DecodeErrorKind::InvalidPlaceholder.at(offset)),
            None => Ok(self.with_attachments(attachments)),
        }
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// Safe Rust gives no `str` without a check, but this one runs at the speed of memory.
    #[inline]
    pub(crate) fn text(&self) -> &str {
        simdutf8::basic::from_utf8(self.bytes()).unwrap_or_default()
    }

    #[inline]
    pub(crate) fn attachments(&self) -> &[Bytes] {
        self.attachments.as_deref().map_or(&[], Vec::as_slice)
    }

    #[inline]
    pub(crate) fn size(&self) -> usize {
        self.bytes().len() + self.attachments().iter().map(Bytes::len).sum::<usize>()
    }

    /// The attachment whose mark starts `at` bytes into the text, and where that mark ends.
    #[inline]
    pub(crate) fn attachment_at(&self, at: usize) -> Option<(&Bytes, usize)> {
        let attachments = self.attachments.as_ref()?;
        let mark = placeholder::mark_at(self.bytes(), at)?;
        Some((attachments.get(mark.index?)?, mark.span.end))
    }

    /// The attachments within `span` of the text, each with the place of its mark.
    pub(crate) fn attachments_in(
        &self,
        span: Range<usize>,
    ) -> impl Iterator<Item = (Range<usize>, &Bytes)> {
        let attachments = self.attachments();
        let from = if attachments.is_empty() {
            span.end
        } else {
            span.start
        };
        placeholder::marks(&self.bytes()[..span.end], from)
            .filter_map(|mark| Some((mark.span, attachments.get(mark.index?)?)))
    }

    /// The text behind a header that `write` fills in, and the attachments.
    ///
    /// The header goes into the room before the text, unless that is too small or shared.
    #[inline(always)]
    pub(crate) fn into_frames(
        self,
        header_len: usize,
        write: impl FnOnce(&mut [u8]),
    ) -> (Bytes, Vec<Bytes>) {
        let attachments = self.attachments.map(Arc::unwrap_or_clone);
        let (mut buffer, start) = if header_len <= self.start && self.buffer.is_unique() {
            (Vec::from(self.buffer), self.start)
        } else {
            let text = &self.buffer[self.start..];
            let mut buffer = Vec::with_capacity(header_len + text.len());
            buffer.resize(header_len, 0);
            buffer.extend_from_slice(text);
            (buffer, header_len)
        };
        write(&mut buffer[start - header_len..start]);
        let mut frame = Bytes::from(buffer);
        frame.advance(start - header_len);
        (frame, attachments.unwrap_or_default())
    }
}

impl PartialEq for Document {
    fn eq(&self, other: &Self) -> bool {
        self.bytes() == other.bytes() && self.attachments() == other.attachments()
    }
}

impl Eq for Document {}

impl fmt::Debug for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text())?;
        self.attachments()
            .iter()
            .try_for_each(|attachment| write!(f, " + {attachment:?}"))
    }
}
