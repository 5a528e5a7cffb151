use alloc::borrow::Cow;
use alloc::vec::Vec;

use super::layout::Layout;
use crate::error::EncodeError;
use crate::frame::{Format, Frame, Revision};
use crate::packet::{Coding, Packet, Parts};
use crate::text::{SEPARATOR, Text};

/// Fills one polling body with packets, up to a number of bytes and of packets.
///
/// ```
/// use engineio_parser::{Format, Frame, Packet, PayloadEncoder, Revision};
///
/// let mut body = PayloadEncoder::new(Format::new(Revision::V4).binary(false)).max_bytes(12);
/// assert!(body.push(&Packet::Message("hello".into()))?);
/// assert!(body.push(&Packet::Message(vec![1, 2, 3].into()))?);
/// assert!(!body.push(&Packet::Close)?); // left for the next body
/// assert_eq!(body.finish(), Frame::from("4hello\x1ebAQID"));
/// # Ok::<(), engineio_parser::EncodeError>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct PayloadEncoder {
    format: Format,
    layout: Layout,
    body: Vec<u8>,
    /// How long the body would be in `Layout::Binary`. In revision 3 the first binary packet
    /// rewrites the body in that layout, and `push` must know beforehand whether it then fits.
    binary_len: usize,
    packets: usize,
    max_bytes: usize,
    max_packets: usize,
}

impl PayloadEncoder {
    /// An empty payload without limits.
    pub fn new(format: Format) -> Self {
        Self {
            format: in_payload(format),
            layout: text_layout(format.revision),
            body: Vec::new(),
            binary_len: 0,
            packets: 0,
            max_bytes: usize::MAX,
            max_packets: usize::MAX,
        }
    }

    /// Limits the encoded body, with its framing and base64, to this many bytes.
    pub fn max_bytes(mut self, bytes: usize) -> Self {
        self.max_bytes = bytes;
        self
    }

    /// Limits the body to this many packets.
    pub fn max_packets(mut self, packets: usize) -> Self {
        self.max_packets = packets;
        self
    }

    /// Adds a packet, or returns `false` and changes nothing if it does not fit.
    ///
    /// The first packet always fits, so that a queue always drains. To refuse one that is too large
    /// by itself, ask [`Packet::payload_len`].
    ///
    /// # Errors
    ///
    /// If the peer would read the packet as several. The payload is left as it was.
    #[inline]
    pub fn push(&mut self, packet: &Packet) -> Result<bool, EncodeError> {
        let packet = packet.parts(self.format);
        if self.layout == Layout::Separated
            && packet.coding == Coding::Text
            && let Some(offset) = memchr::memchr(SEPARATOR, &packet.content)
        {
            return Err(EncodeError::Separator { offset });
        }

        // Everything is measured before anything is written, so a packet that does not fit leaves
        // the body as it was.
        let layout = layout_for(&packet, self.layout);
        let before = if layout == self.layout {
            self.body.len()
        } else {
            self.binary_len
        };
        let size = layout.size(&packet, self.is_empty());
        if !self.is_empty() && (self.packets >= self.max_packets || before + size > self.max_bytes)
        {
            return Ok(false);
        }

        if layout != self.layout {
            self.rewrite_as_binary(before + size);
        } else if self.format.binary {
            self.binary_len += Layout::Binary.size(&packet, self.is_empty());
        }
        self.body.reserve(size);
        layout.write(&packet, &mut self.body);
        self.packets += 1;
        Ok(true)
    }

    /// Revision 3 sends text until the first binary packet, which turns the whole payload binary.
    fn rewrite_as_binary(&mut self, capacity: usize) {
        let text = core::mem::replace(&mut self.body, Vec::with_capacity(capacity));
        let mut rest = &text[..];
        while let Ok(span) = Layout::Counted.locate(rest) {
            let content = Cow::Borrowed(&rest[span.range.clone()]);
            Layout::Binary.write(
                &Parts {
                    prefix: b"",
                    content,
                    coding: Coding::Text,
                },
                &mut self.body,
            );
            rest = &rest[span.range.end..];
        }
        self.layout = Layout::Binary;
    }

    /// Whether no packet has been added.
    pub fn is_empty(&self) -> bool {
        self.packets == 0
    }

    /// The body: binary if this is revision 3 and it holds raw bytes, otherwise text.
    ///
    /// Peers refuse an empty body, so with no packets this is `0:` in revision 3 and a noop in
    /// revision 4.
    pub fn finish(self) -> Frame {
        match self.layout {
            Layout::Separated if self.is_empty() => Packet::Noop.encode(self.format),
            Layout::Counted if self.is_empty() => Frame::Text(Text::from_static("0:")),
            Layout::Separated | Layout::Counted => Frame::Text(Text::from_valid(self.body.into())),
            Layout::Binary => Frame::Binary(self.body.into()),
        }
    }
}

impl Packet {
    /// The size in bytes of a polling payload that holds this packet alone.
    ///
    /// ```
    /// use engineio_parser::{Format, Packet, Revision};
    ///
    /// let packet = Packet::Message(vec![0; 750_000].into());
    /// assert_eq!(packet.payload_len(Format::new(Revision::V4)), 1_000_001);
    /// ```
    pub fn payload_len(&self, format: Format) -> usize {
        let packet = self.parts(in_payload(format));
        layout_for(&packet, text_layout(format.revision)).size(&packet, true)
    }
}

/// Only revision 3 can put raw bytes in a payload.
fn in_payload(format: Format) -> Format {
    Format {
        binary: format.binary && format.revision == Revision::V3,
        ..format
    }
}

fn text_layout(revision: Revision) -> Layout {
    match revision {
        Revision::V3 => Layout::Counted,
        Revision::V4 => Layout::Separated,
    }
}

/// The layout that a body needs once it holds `packet`.
fn layout_for(packet: &Parts<'_>, current: Layout) -> Layout {
    match packet.coding {
        Coding::Raw => Layout::Binary,
        Coding::Text | Coding::Base64 => current,
    }
}
