use core::iter::FusedIterator;

use bytes::{Buf, Bytes};

use super::layout::{Layout, Span};
use crate::error::{DecodeError, DecodeErrorKind};
use crate::frame::{Frame, Revision};
use crate::packet::Packet;
use crate::text::Text;

/// Reads the packets of a polling body, one at a time. Text and raw bytes keep the body's buffer.
///
/// A [`Frame::Binary`] is revision 3's `application/octet-stream` payload. The packets before a
/// fault are yielded, then the error, then nothing.
///
/// ```
/// use engineio_parser::{Frame, Packet, Revision, decode_payload};
///
/// for (body, revision) in [("4€\x1e6", Revision::V4), ("2:4€1:6", Revision::V3)] {
///     let packets: Result<Vec<_>, _> = decode_payload(Frame::from(body), revision).collect();
///     assert_eq!(packets?, [Packet::Message("€".into()), Packet::Noop]);
/// }
/// # Ok::<(), engineio_parser::DecodeError>(())
/// ```
#[inline]
pub fn decode_payload(body: Frame, revision: Revision) -> PayloadDecoder {
    let state = match (revision, &body) {
        (Revision::V4, Frame::Binary(_)) => State::Refused(DecodeErrorKind::BinaryPayload),
        (Revision::V4, Frame::Text(_)) => State::Reading(Layout::Separated),
        (Revision::V3, Frame::Text(text)) if text.is_empty() => {
            State::Refused(DecodeErrorKind::Empty)
        }
        (Revision::V3, Frame::Text(_)) => State::Reading(Layout::Counted),
        (Revision::V3, Frame::Binary(bytes)) if bytes.is_empty() => State::Done,
        (Revision::V3, Frame::Binary(_)) => State::Reading(Layout::Binary),
    };
    PayloadDecoder {
        len: body.len(),
        rest: body.into_bytes(),
        revision,
        state,
    }
}

/// The iterator that [`decode_payload`] returns.
#[derive(Debug, Clone)]
#[must_use = "a payload is decoded only as it is iterated"]
pub struct PayloadDecoder {
    rest: Bytes,
    /// The whole body's length, from which offsets are worked out.
    len: usize,
    revision: Revision,
    state: State,
}

#[derive(Debug, Clone, Copy)]
enum State {
    Reading(Layout),
    /// The body is wrong as a whole. The first call to `next` returns this error.
    Refused(DecodeErrorKind),
    Done,
}

impl PayloadDecoder {
    /// Consumes one entry, which holds no packet if it is revision 3's `0:`.
    #[inline]
    fn read(&mut self, layout: Layout) -> Result<Option<Packet>, DecodeError> {
        let offset = self.len - self.rest.len();
        let Span { range, binary } = layout
            .locate(&self.rest)
            .map_err(|error| error.after(offset))?;
        self.rest.advance(range.start);
        let bytes = self.rest.split_to(range.len());
        if self.rest.is_empty() {
            self.state = State::Done;
        } else if layout == Layout::Separated {
            // Skips the separator. One at the very end leaves an empty packet, which is an error.
            self.rest.advance(1);
        }
        let frame = match layout {
            Layout::Counted if bytes.is_empty() => return Ok(None),
            // A text body was checked as UTF-8, and `locate` cuts it only between characters.
            Layout::Separated | Layout::Counted => Ok(Frame::Text(Text::from_valid(bytes))),
            Layout::Binary if binary => Ok(Frame::Binary(bytes)),
            Layout::Binary => Text::try_from(bytes).map(Frame::Text),
        };
        match frame.and_then(|frame| Packet::decode(frame, self.revision)) {
            Ok(packet) => Ok(Some(packet)),
            Err(error) => Err(error.after(offset + range.start)),
        }
    }
}

impl Iterator for PayloadDecoder {
    type Item = Result<Packet, DecodeError>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let entry = match self.state {
                State::Reading(layout) => self.read(layout),
                State::Refused(kind) => Err(DecodeError::new(kind, 0)),
                State::Done => return None,
            };
            if entry.is_err() {
                self.state = State::Done;
            }
            if let Some(item) = entry.transpose() {
                return Some(item);
            }
        }
    }
}

impl FusedIterator for PayloadDecoder {}
