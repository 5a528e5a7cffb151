//! Length-prefixed frames on a byte stream, as WebTransport carries them.

use bytes::{Buf, BufMut, BytesMut};
use nom::number::streaming::{be_u8, be_u16, be_u64};
use nom::{IResult, Parser};

use crate::error::{DecodeError, DecodeErrorKind};
use crate::frame::Frame;
use crate::text::Text;

/// Set in a header's first byte if the frame is binary. The other seven bits are the length, or say
/// that a wider one follows.
const BINARY: u8 = 0x80;
const LENGTH_16: u8 = 126;
const LENGTH_64: u8 = 127;

/// Appends a frame and its length prefix to a byte stream.
///
/// # Panics
///
/// Like any write to a [`BufMut`], if `out` cannot grow to take the frame and up to nine bytes more.
pub fn encode_stream_frame(frame: &Frame, out: &mut impl BufMut) {
    let flag = if frame.is_binary() { BINARY } else { 0 };
    match u16::try_from(frame.len()) {
        Ok(len) if len < LENGTH_16.into() => out.put_u8(flag | len as u8),
        Ok(len) => {
            out.put_u8(flag | LENGTH_16);
            out.put_u16(len);
        }
        Err(_) => {
            out.put_u8(flag | LENGTH_64);
            out.put_u64(frame.len() as u64);
        }
    }
    out.put_slice(frame.as_bytes());
}

/// Cuts a byte stream into frames, with the same result however the bytes arrive.
///
/// ```
/// use bytes::BytesMut;
/// use engineio_parser::{Frame, StreamDecoder};
///
/// let mut decoder = StreamDecoder::new(1_000_000);
/// let mut input = BytesMut::from(&b"\x064hel"[..]);
/// assert_eq!(decoder.decode(&mut input)?, None);
/// input.extend_from_slice(b"lo");
/// assert_eq!(decoder.decode(&mut input)?, Some(Frame::from("4hello")));
/// # Ok::<(), engineio_parser::DecodeError>(())
/// ```
#[derive(Debug, Clone)]
pub struct StreamDecoder {
    max_len: usize,
    /// The bytes consumed so far, or the fault that ended the stream.
    position: Result<usize, DecodeError>,
}

impl StreamDecoder {
    /// A decoder that refuses frames of more than `max_len` bytes, not counting their prefix.
    pub fn new(max_len: usize) -> Self {
        Self {
            max_len,
            position: Ok(0),
        }
    }

    /// Takes the next frame off the front of `input`, without copying it.
    ///
    /// `None` means that more bytes are needed: append them and call again. An unfinished frame
    /// stays in `input` whole, so a stream that ends with `input` not empty was cut short. No room
    /// is reserved for a declared length.
    ///
    /// # Errors
    ///
    /// As soon as a prefix declares more than the limit, or if a text frame is not UTF-8. Every
    /// later call returns the same error.
    pub fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Frame>, DecodeError> {
        let position = self.position.clone()?;
        let available = input.len();
        let frame = self
            .take_frame(input)
            .map_err(|error| error.after(position));
        self.position = match &frame {
            Ok(_) => Ok(position.saturating_add(available - input.len())),
            Err(error) => Err(error.clone()),
        };
        frame
    }

    fn take_frame(&self, input: &mut BytesMut) -> Result<Option<Frame>, DecodeError> {
        // No header is malformed, so an error means that more bytes are needed.
        let Ok((rest, (binary, size))) = header(input) else {
            return Ok(None);
        };
        // The limit is checked before waiting for the body, so that the caller never buffers it.
        let limit = self.max_len;
        let len = usize::try_from(size).ok().filter(|&len| len <= limit);
        let len =
            len.ok_or_else(|| DecodeError::new(DecodeErrorKind::TooLarge { size, limit }, 0))?;
        if rest.len() < len {
            return Ok(None);
        }
        let header_len = input.len() - rest.len();
        input.advance(header_len);
        let bytes = input.split_to(len).freeze();
        Ok(Some(if binary {
            Frame::Binary(bytes)
        } else {
            Frame::Text(Text::try_from(bytes).map_err(|error| error.after(header_len))?)
        }))
    }
}

/// Whether the frame is binary, and its length.
fn header(input: &[u8]) -> IResult<&[u8], (bool, u64), ()> {
    let (input, first) = be_u8(input)?;
    let (input, size) = match first & !BINARY {
        LENGTH_16 => be_u16.map(u64::from).parse(input)?,
        LENGTH_64 => be_u64(input)?,
        size => (input, size.into()),
    };
    Ok((input, (first & BINARY != 0, size)))
}
