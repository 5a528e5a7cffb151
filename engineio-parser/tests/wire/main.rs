//! The Engine.IO wire format, through the public API.

mod allocation;
mod handshake;
mod packet;
mod payload;
mod properties;
mod stream;

use engineio_parser::{
    DecodeError, DecodeErrorKind, Format, Frame, Message, Packet, PayloadEncoder, Revision,
    decode_payload,
};

const V4: Format = Format::new(Revision::V4);
const V4_BASE64: Format = V4.binary(false);
const V3: Format = Format::new(Revision::V3);
const V3_BASE64: Format = V3.binary(false);
const FORMATS: [Format; 4] = [V4, V4_BASE64, V3, V3_BASE64];

fn message(content: impl Into<Message>) -> Packet {
    Packet::Message(content.into())
}

fn binary(bytes: &[u8]) -> Frame {
    bytes.to_vec().into()
}

/// The cause and offset of the error that `result` must be.
#[track_caller]
fn fault<T: std::fmt::Debug>(result: Result<T, DecodeError>) -> (DecodeErrorKind, usize) {
    let error = result.unwrap_err();
    (error.kind(), error.offset())
}

fn write_payload(packets: &[Packet], format: Format) -> Frame {
    let mut encoder = PayloadEncoder::new(format);
    for packet in packets {
        assert_eq!(encoder.push(packet), Ok(true));
    }
    encoder.finish()
}

fn read_payload(body: impl Into<Frame>, format: Format) -> Result<Vec<Packet>, DecodeError> {
    decode_payload(body.into(), format.revision).collect()
}
