//! Building a [`Document`].

use alloc::{sync::Arc, vec::Vec};
use core::ops::Range;

use bytes::Bytes;

use super::{
    document::Document,
    placeholder::{self, MARK},
    string,
};

/// Room for the usual header: a prefix, a type, a count, a namespace and an id.
const HEADROOM: usize = 48;
/// Most packets fit this, and so cost one allocation.
const FIRST_CAPACITY: usize = 256;

#[derive(Debug)]
pub(crate) struct Writer {
    pub(crate) out: Vec<u8>,
    /// Each with the index in `out` of its mark.
    attachments: Vec<(usize, Bytes)>,
    /// Set while the strings being serialised are JSON already.
    pub(crate) is_verbatim: bool,
}

impl Writer {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        let mut out = Vec::with_capacity(FIRST_CAPACITY);
        out.extend_from_slice(&[0; HEADROOM]);
        Self {
            out,
            attachments: Vec::new(),
            is_verbatim: false,
        }
    }

    /// The bytes of text so far.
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

    #[inline(always)]
    pub(crate) fn string(&mut self, text: &str) {
        string::write(&mut self.out, text);
    }

    #[inline]
    pub(crate) fn integer(&mut self, number: impl itoa::Integer) {
        self.raw(itoa::Buffer::new().format(number).as_bytes());
    }

    /// JSON has no infinity or NaN; like JavaScript, we write `null`.
    #[inline]
    pub(crate) fn float(&mut self, number: impl zmij::Float + Into<f64>) {
        if number.into().is_finite() {
            self.raw(zmij::Buffer::new().format_finite(number).as_bytes());
        } else {
            self.raw(b"null");
        }
    }

    pub(crate) fn attach(&mut self, attachment: Bytes) {
        let index = self.attachments.len();
        self.attachments.push((self.out.len(), attachment));
        self.raw(MARK);
        self.integer(index);
        self.byte(b'}');
    }

    /// Appends `span` of `text`, with a new mark at each of the given places.
    pub(crate) fn splice<'a>(
        &mut self,
        text: &[u8],
        span: Range<usize>,
        attachments: impl Iterator<Item = (Range<usize>, &'a Bytes)>,
    ) {
        self.out.reserve(span.len() + 16);
        let mut from = span.start;
        for (place, attachment) in attachments {
            self.raw(&text[from..place.start]);
            self.attach(attachment.clone());
            from = place.end;
        }
        self.raw(&text[from..span.end]);
    }

    /// Appends `span` of another document's text, and the attachments in it.
    pub(crate) fn copy(&mut self, source: &Document, span: Range<usize>) {
        self.splice(source.bytes(), span.clone(), source.attachments_in(span));
    }

    #[inline(always)]
    pub(crate) fn finish(mut self) -> Document {
        let attachments = (!self.attachments.is_empty()).then(|| self.take_attachments());
        // `Bytes` takes over a vector without a second allocation only if it is full. So a short
        // text moves to the end of its buffer, which also leaves more room for the header.
        let (mut out, mut start) = (self.out, HEADROOM);
        let end = out.len();
        if out.capacity() == FIRST_CAPACITY {
            start += FIRST_CAPACITY - end;
            out.resize(FIRST_CAPACITY, 0);
            out.copy_within(HEADROOM..end, start);
        }
        Document::whole(out.into_boxed_slice().into(), start, attachments)
    }

    /// Also keeps data from passing for a mark, by putting a space after its brace.
    fn take_attachments(&mut self) -> Arc<Vec<Bytes>> {
        let is_ours = |at| self.attachments.binary_search_by_key(&at, |each| each.0);
        let (mut spaced, mut from) = (Vec::new(), 0);
        for mark in placeholder::marks(&self.out, HEADROOM) {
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

/// The part of `source` at `span`. Its text is shared, unless marks need new numbers.
pub(crate) fn extract(source: &Document, span: Range<usize>) -> Document {
    let mut part = if source.attachments_in(span.clone()).next().is_none() {
        let span = source.start + span.start..source.start + span.end;
        Document::new(source.buffer.clone(), span)
    } else {
        let mut writer = Writer::new();
        writer.copy(source, span);
        writer.finish()
    };
    part.surrogates = source.surrogates;
    part
}
