//! The little of a frame's header that is not left to the library.

use bytes::{BufMut, BytesMut};
use engineio::Frame;

/// The first byte of a message that is whole and not compressed.
const PLAIN_TEXT: u8 = 0x81;
const PLAIN_BINARY: u8 = 0x82;
/// The lengths that say that the true one follows, in two bytes or in eight.
const SHORT: u8 = 126;
const LONG: u8 = 127;

/// Enough to know who should decode a frame, and to say how large an oversized one is, which the
/// library does not.
pub(super) struct FrameHead {
    pub(super) len: usize,
    pub(super) payload_len: u64,
    pub(super) is_control: bool,
    /// Text or binary, whole and not compressed.
    pub(super) is_plain: bool,
}

impl FrameHead {
    #[inline]
    pub(super) fn peek(bytes: &[u8]) -> Option<Self> {
        let [first, second, rest @ ..] = bytes else {
            return None;
        };
        let (extra, payload_len) = match second & 0x7f {
            SHORT => (2, u16::from_be_bytes(*rest.first_chunk()?).into()),
            LONG => (8, u64::from_be_bytes(*rest.first_chunk()?)),
            len => (0, len.into()),
        };
        let mask = if second & 0x80 == 0 { 0 } else { 4 };
        Some(Self {
            len: 2 + extra + mask,
            payload_len,
            is_control: first & 0x08 != 0,
            is_plain: matches!(*first, PLAIN_TEXT | PLAIN_BINARY),
        })
    }
}

/// Appends a server's plain frame. The library's encoder wants to own the payload, which would
/// have every receiver of a broadcast write to one reference count.
#[inline]
pub(super) fn write_unmasked(frame: &Frame, out: &mut BytesMut) {
    let first = match frame {
        Frame::Text(_) => PLAIN_TEXT,
        Frame::Binary(_) => PLAIN_BINARY,
    };
    let payload = frame.as_bytes();
    match u16::try_from(payload.len()).map(u16::to_be_bytes) {
        Ok([0, len @ ..SHORT]) => out.extend_from_slice(&[first, len]),
        Ok([high, low]) => out.extend_from_slice(&[first, SHORT, high, low]),
        Err(_) => {
            out.extend_from_slice(&[first, LONG]);
            out.put_u64(payload.len() as u64);
        }
    }
    out.extend_from_slice(payload);
}

#[cfg(test)]
mod tests {
    use tokio_util::codec::Encoder as _;

    use super::*;

    #[test]
    fn a_plain_frame_is_written_as_the_library_writes_it() {
        for len in [0, 125, 126, 255, 256, 0xffff, 0x1_0000] {
            let text = "x".repeat(len);
            for (frame, theirs) in [
                (Frame::from(&*text), yawc::Frame::text(text.clone())),
                (
                    text.clone().into_bytes().into(),
                    yawc::Frame::binary(text.clone()),
                ),
            ] {
                let (mut written, mut expected) = (BytesMut::new(), BytesMut::new());
                write_unmasked(&frame, &mut written);
                let mut encoder = yawc::codec::Encoder::new(yawc::Role::Server);
                encoder.encode(theirs, &mut expected).unwrap();
                assert_eq!(written, expected, "{len} bytes");
            }
        }
    }
}
