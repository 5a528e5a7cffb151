//! Building a [`Document`].

use alloc::{sync::Arc, vec::Vec};
use core::{mem, ops::Range};

use bytes::Bytes;

use super::document::Document;
use crate::{
    codec::Encoding,
    error::EncodeError,
    json::{
        number,
        placeholder::{self, MARK},
        string,
    },
    msgpack,
};

/// Room for the usual header: a prefix, a type, a count, a namespace and an id. A longer header
/// costs a copy of the packet.
const HEADROOM: usize = 48;
/// Most packets fit this, and so cost one allocation.
const FIRST_CAPACITY: usize = 256;

/// A document being written. The methods for single values write JSON; for MessagePack,
/// [`msgpack::write`] appends to `out`.
#[derive(Debug)]
pub(crate) struct Writer {
    pub(super) out: Vec<u8>,
    /// Each with the index in `out` of its mark.
    attachments: Vec<(usize, Bytes)>,
    pub(super) encoding: Encoding,
    /// How many attachments are inline, in MessagePack.
    pub(super) inline_attachments: usize,
    /// Set while what is being serialised is encoded already: JSON comes as strings, and
    /// MessagePack as bytes.
    pub(super) verbatim: Option<Encoding>,
}

impl Writer {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        Self::new_in(Encoding::JSON)
    }

    #[inline(always)]
    pub(crate) fn new_in(encoding: Encoding) -> Self {
        let mut out = Vec::with_capacity(FIRST_CAPACITY);
        out.extend_from_slice(&[0; HEADROOM]);
        Self {
            out,
            attachments: Vec::new(),
            encoding,
            inline_attachments: 0,
            verbatim: None,
        }
    }

    #[inline(always)]
    pub(crate) fn is_msgpack(&self) -> bool {
        self.encoding.is_msgpack()
    }

    /// The bytes written so far.
    #[inline]
    pub(crate) fn written(&self) -> usize {
        self.out.len() - HEADROOM
    }

    #[inline]
    pub(crate) fn byte(&mut self, byte: u8) {
        self.out.push(byte);
    }

    #[inline]
    pub(crate) fn raw(&mut self, json: &[u8]) {
        self.out.extend_from_slice(json);
    }

    pub(crate) fn string(&mut self, text: &str) {
        string::write(&mut self.out, text);
    }

    #[inline]
    pub(crate) fn unsigned(&mut self, number: u64) {
        number::write_unsigned(&mut self.out, number);
    }

    #[inline]
    pub(crate) fn signed(&mut self, number: i64) {
        if number < 0 {
            self.byte(b'-');
        }
        self.unsigned(number.unsigned_abs());
    }

    pub(crate) fn float(&mut self, number: f64) {
        number::write_f64(&mut self.out, number);
    }

    pub(crate) fn attach(&mut self, attachment: Bytes) {
        let index = self.attachments.len();
        self.attachments.push((self.out.len(), attachment));
        self.raw(MARK);
        self.unsigned(index as u64);
        self.byte(b'}');
    }

    /// Appends `span` of `text`, with a new mark at each of the given places.
    pub(crate) fn splice<'a>(
        &mut self,
        text: &[u8],
        span: Range<usize>,
        attachments: impl Iterator<Item = (Range<usize>, &'a Bytes)>,
    ) {
        self.out.reserve(span.len() + string::CLOSING_ROOM);
        let mut from = span.start;
        for (place, attachment) in attachments {
            self.raw(&text[from..place.start]);
            self.attach(attachment.clone());
            from = place.end;
        }
        self.raw(&text[from..span.end]);
    }

    /// Appends, as JSON, the values at `span` of another document, and the attachments in them.
    pub(crate) fn copy(&mut self, source: &Document, span: Range<usize>) {
        match source.is_msgpack() {
            true => msgpack::read::to_json(&source.buffer.slice_ref(&source.bytes()[span]), self),
            false => self.splice(source.bytes(), span.clone(), source.attachments_in(span)),
        }
    }

    /// Appends, as MessagePack, all the values of another document.
    pub(crate) fn copy_as_msgpack(&mut self, source: &Document) -> Result<(), EncodeError> {
        self.inline_attachments += source.attachments().len();
        self.out.reserve(source.size() + string::CLOSING_ROOM);
        msgpack::write::values(&mut self.out, source)
    }

    /// Ends a stretch of JSON within a MessagePack document: transcodes what was written from
    /// `start` on, and goes back to MessagePack.
    pub(super) fn resume_msgpack(&mut self, start: usize) -> Result<(), EncodeError> {
        let attachments = (!self.attachments.is_empty()).then(|| self.take_attachments(start));
        let json = Document::whole(self.out.split_off(start).into(), 0, attachments);
        self.encoding = Encoding::MSGPACK;
        self.copy_as_msgpack(&json)
    }

    pub(crate) fn finish(mut self) -> Document {
        self.finish_without(0)
    }

    /// The document that starts `skipped` bytes into what was written. It empties the writer and
    /// does not consume it, since copying a struct that has just been written stalls the processor.
    #[inline(always)]
    pub(crate) fn finish_without(&mut self, skipped: usize) -> Document {
        let attachments = (!self.attachments.is_empty()).then(|| self.take_attachments(HEADROOM));
        // `Bytes` takes over a vector without a second allocation only if it is full. So a short
        // text moves to the end of its buffer, which also leaves more room for the header.
        let (mut out, mut start) = (mem::take(&mut self.out), HEADROOM);
        let end = out.len();
        if out.capacity() == FIRST_CAPACITY {
            start += FIRST_CAPACITY - end;
            out.resize(FIRST_CAPACITY, 0);
            out.copy_within(HEADROOM..end, start);
        }
        let mut document =
            Document::whole(out.into_boxed_slice().into(), start + skipped, attachments);
        if self.is_msgpack() {
            document.set_msgpack(self.inline_attachments > 0);
        }
        document
    }

    /// Takes the attachments of the JSON that was written from `start` on.
    ///
    /// The application's own data may be spelled like a mark. That gets a space after its brace
    /// here, so that a search for marks finds only the real ones.
    fn take_attachments(&mut self, start: usize) -> Arc<Vec<Bytes>> {
        let is_ours = |at| self.attachments.binary_search_by_key(&at, |each| each.0);
        let (mut spaced, mut from) = (Vec::new(), 0);
        for mark in placeholder::marks(&self.out, start) {
            if is_ours(mark.span.start).is_err() {
                spaced.extend_from_slice(&self.out[from..=mark.span.start]);
                spaced.push(b' ');
                from = mark.span.start + 1;
            }
        }
        if from > 0 {
            spaced.extend_from_slice(&self.out[from..]);
            self.out = spaced;
        }
        Arc::new(self.attachments.drain(..).map(|each| each.1).collect())
    }
}
