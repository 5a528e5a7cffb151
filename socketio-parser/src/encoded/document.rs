//! Encoded values and their attachments, with room in front for a packet's header.

use alloc::{sync::Arc, vec::Vec};
use core::{fmt, mem, ops::Range};

use bytes::{Buf, Bytes};

use super::writer::Writer;
use crate::{
    codec::Encoding,
    error::{DecodeError, DecodeErrorKind},
    json::{placeholder, walk},
    msgpack::token::{self, Token},
};

/// One value, or the elements of a list, known to be well formed.
///
/// In JSON each attachment has a mark (see [`placeholder`]), and the marks count up from 0. If
/// there are no attachments, whatever looks like a mark is data. In MessagePack binary is inline,
/// and `attachments` repeats it as slices of `buffer`.
#[derive(Clone)]
pub(crate) struct Document {
    /// The values run from `start` to the end. Before them may be an event's name, and room for a
    /// packet's header.
    pub(crate) buffer: Bytes,
    start: usize,
    attachments: Option<Arc<Vec<Bytes>>>,
    mode: Mode,
}

/// The encoding, and whether a lone surrogate reads as U+FFFD ("lossy") or is an error.
///
/// Both are in the tag, a whole word. Packets move often, and smaller fields move in odd pieces that stall
/// the processor.
#[derive(Clone)]
#[repr(usize)]
enum Mode {
    Json,
    LossyJson,
    Msgpack(KeptJson),
    /// MessagePack has no lone surrogates, but the list's lossiness outlives its encoding.
    LossyMsgpack(KeptJson),
}

/// A MessagePack document's JSON, made when something first needs to borrow it.
#[derive(Clone, Default)]
struct KeptJson(#[cfg(feature = "msgpack")] once_cell::race::OnceBox<Document>);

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
            mode: Mode::Json,
        }
    }

    /// The plain MessagePack at `span` of `buffer`. It is searched for binary only if it
    /// `may_have_binary`.
    #[inline]
    pub(crate) fn msgpack(buffer: Bytes, span: Range<usize>, may_have_binary: bool) -> Self {
        let mut document = Self::new(buffer, span);
        document.set_msgpack(may_have_binary);
        document
    }

    /// Declares that a new document's bytes are plain MessagePack.
    #[inline(always)]
    pub(super) fn set_msgpack(&mut self, may_have_binary: bool) {
        self.mode = Mode::Msgpack(KeptJson::default());
        if may_have_binary {
            self.find_inline_binary();
        }
    }

    fn find_inline_binary(&mut self) {
        let (mut rest, mut found) = (self.bytes(), Vec::new());
        while let Some(token) = token::take_any(&mut rest) {
            if let Token::Binary(data) = token {
                // `slice_ref` would give an empty slice another address, and `attachment_at` finds
                // attachments by theirs.
                let mut slice = self.buffer.clone();
                slice.advance(self.buffer.len() - rest.len() - data.len());
                slice.truncate(data.len());
                found.push(slice);
            }
        }
        self.attachments = (!found.is_empty()).then(|| Arc::new(found));
    }

    #[inline(always)]
    pub(crate) fn encoding(&self) -> Encoding {
        match self.is_msgpack() {
            true => Encoding::MSGPACK,
            false => Encoding::JSON,
        }
    }

    #[inline(always)]
    pub(crate) fn is_msgpack(&self) -> bool {
        cfg!(feature = "msgpack") && matches!(self.mode, Mode::Msgpack(_) | Mode::LossyMsgpack(_))
    }

    pub(crate) fn is_lossy(&self) -> bool {
        matches!(self.mode, Mode::LossyJson | Mode::LossyMsgpack(_))
    }

    pub(crate) fn set_lossy(&mut self, is_lossy: bool) {
        self.mode = match (self.is_msgpack(), is_lossy) {
            (false, false) => Mode::Json,
            (false, true) => Mode::LossyJson,
            (true, false) => Mode::Msgpack(KeptJson::default()),
            (true, true) => Mode::LossyMsgpack(KeptJson::default()),
        };
    }

    /// The same values in JSON. A MessagePack document is transcoded once, and keeps the result.
    /// Its lists get no closing bracket.
    #[inline]
    pub(crate) fn json(&self) -> &Self {
        #[cfg(feature = "msgpack")]
        if let Mode::Msgpack(kept) | Mode::LossyMsgpack(kept) = &self.mode {
            return kept.0.get_or_init(|| self.to_json().into());
        }
        self
    }

    /// Like [`json`](Self::json), but keeps nothing.
    pub(crate) fn to_json(&self) -> Self {
        match self.is_msgpack() {
            true => self.transcode(b""),
            false => self.clone(),
        }
    }

    /// Transcodes a MessagePack document, and appends `closing`: `]` for a list.
    pub(crate) fn transcode(&self, closing: &[u8]) -> Self {
        let mut writer = Writer::new();
        writer.copy(self, 0..self.bytes().len());
        writer.raw(closing);
        let mut json = writer.finish();
        json.set_lossy(self.is_lossy());
        json
    }

    /// Where the values start in `buffer`.
    #[inline(always)]
    pub(crate) fn start(&self) -> usize {
        self.start
    }

    /// Moves the start to another element of the list, with no attachment between the two.
    #[inline(always)]
    pub(crate) fn set_start(&mut self, start: usize) {
        self.start = start;
        if let Mode::Msgpack(kept) | Mode::LossyMsgpack(kept) = &mut self.mode {
            // The cached JSON was transcoded from the old `start`, so it is stale.
            *kept = KeptJson::default();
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

    /// Copies the values, the `kept` bytes before them and the attachments into buffers of their own.
    pub(crate) fn detach(&mut self, kept: usize) {
        self.buffer = Bytes::copy_from_slice(&self.buffer[self.start - kept..]);
        self.set_start(kept);
        if self.is_msgpack() && self.attachments.is_some() {
            self.find_inline_binary();
        } else if let Some(attachments) = &mut self.attachments {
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
        // The marks must be numbered 0, 1, 2 and so on, with one for each attachment.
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

    /// A JSON document's text. It is known to be UTF-8, but safe Rust gives no `str` without another
    /// check, so call this once for each read.
    #[inline]
    pub(crate) fn text(&self) -> &str {
        debug_assert!(!self.is_msgpack());
        simdutf8::basic::from_utf8(self.bytes()).unwrap_or_default()
    }

    #[inline]
    pub(crate) fn attachments(&self) -> &[Bytes] {
        self.attachments.as_deref().map_or(&[], Vec::as_slice)
    }

    #[inline]
    pub(crate) fn size(&self) -> usize {
        let beside = match self.is_msgpack() {
            true => &[],
            false => self.attachments(),
        };
        self.bytes().len() + beside.iter().map(Bytes::len).sum::<usize>()
    }

    /// Where the value that starts at `at` ends.
    #[inline]
    pub(crate) fn value_end(&self, at: usize) -> usize {
        match self.is_msgpack() {
            true => token::value_end(self.bytes(), at),
            false => walk::value_end(self.bytes(), at),
        }
    }

    /// From the end of a list's element, the start of the next one.
    #[inline]
    pub(crate) fn next_element(&self, end: usize) -> usize {
        match self.is_msgpack() {
            true => end,
            false => walk::next_element(self.bytes(), end),
        }
    }

    /// The value at `at` and where it ends, if it is an attachment.
    #[inline]
    pub(crate) fn attachment_at(&self, at: usize) -> Option<(&Bytes, usize)> {
        let attachments = self.attachments.as_ref()?;
        if self.is_msgpack() {
            let mut rest = self.bytes().get(at..)?;
            let Token::Binary(data) = token::take_any(&mut rest)? else {
                return None;
            };
            // Slices of one buffer are sorted by address.
            let index = attachments.partition_point(|it| it.as_ptr() < data.as_ptr());
            return Some((attachments.get(index)?, self.bytes().len() - rest.len()));
        }
        let mark = placeholder::mark_at(self.bytes(), at)?;
        Some((attachments.get(mark.index?)?, mark.span.end))
    }

    /// The attachments within `span` of a JSON document, each with the place of its mark.
    pub(crate) fn attachments_in(
        &self,
        span: Range<usize>,
    ) -> impl Iterator<Item = (Range<usize>, &Bytes)> {
        debug_assert!(!self.is_msgpack());
        let attachments = self.attachments();
        // With no attachments there are no marks, so the search starts at its end.
        let from = if attachments.is_empty() {
            span.end
        } else {
            span.start
        };
        placeholder::marks(&self.bytes()[..span.end], from)
            .filter_map(|mark| Some((mark.span, attachments.get(mark.index?)?)))
    }

    /// The part at `span`, which shares the buffer unless its marks need new numbers.
    pub(crate) fn extract(&self, span: Range<usize>) -> Self {
        let in_buffer = self.start + span.start..self.start + span.end;
        let mut part = if self.is_msgpack() {
            Self::msgpack(self.buffer.clone(), in_buffer, self.attachments.is_some())
        } else if self.attachments_in(span.clone()).next().is_none() {
            Self::new(self.buffer.clone(), in_buffer)
        } else {
            let mut writer = Writer::new();
            writer.copy(self, span);
            writer.finish()
        };
        part.set_lossy(self.is_lossy());
        part
    }

    /// Takes out the values behind a header that `write` fills in, and the attachments that follow them.
    ///
    /// The header goes into the room before the values, unless that is too small or shared.
    #[inline(always)]
    pub(crate) fn take_frames(
        &mut self,
        header_len: usize,
        write: impl FnOnce(&mut [u8]),
    ) -> (Bytes, Vec<Bytes>) {
        // Slices of inline binary are dropped here, or they would make the buffer look shared.
        let is_inline = self.is_msgpack();
        let attachments = (self.attachments.take())
            .filter(|_| !is_inline)
            .map(Arc::unwrap_or_clone);
        let (mut buffer, start) = if header_len <= self.start && self.buffer.is_unique() {
            (Vec::from(mem::take(&mut self.buffer)), self.start)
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
        let (this, other) = (self.to_json(), other.to_json());
        this.bytes() == other.bytes() && this.attachments() == other.attachments()
    }
}

impl Eq for Document {}

impl fmt::Debug for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.to_json().text())?;
        self.attachments()
            .iter()
            .try_for_each(|attachment| write!(f, " + {attachment:?}"))
    }
}
