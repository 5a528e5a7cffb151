//! Any bytes as a MessagePack packet and as a bare value. An error lies inside the input, and what
//! is accepted can be read, and forwarded in either format.

use bytes::Bytes;
use socketio_parser::{
    Codec, EncodeError, Frame, JsonCodec, Limits, MsgpackCodec, Payload, Revision,
};

use crate::arguments::check_contents;
use crate::socket_round_trip::decode_one;

/// Runs the target once.
pub fn run(data: &[u8]) {
    let bytes = Bytes::copy_from_slice(data);
    match Payload::from_msgpack(bytes.clone()) {
        Ok(payload) => assert_eq!(
            Payload::from_msgpack(payload.to_msgpack().unwrap()),
            Ok(payload)
        ),
        Err(error) => assert!(error.offset() <= data.len()),
    }

    let revision = Revision::V5;
    let packet = match MsgpackCodec
        .decoder(revision, Limits::default())
        .decode(Frame::Binary(bytes))
    {
        Ok(packet) => packet.expect("one frame is a whole packet"),
        Err(error) => return assert!(error.offset() <= data.len()),
    };
    check_contents(&packet);
    let encoded = MsgpackCodec.encode(packet.clone(), revision, b"").unwrap();
    assert_eq!(decode_one(encoded, &MsgpackCodec, revision), packet);
    match packet.clone().encode(revision) {
        Ok(encoded) => assert_eq!(decode_one(encoded, &JsonCodec, revision), packet),
        Err(error) => assert!(matches!(
            error,
            EncodeError::BinaryNotAllowed | EncodeError::PlaceholderLookalike
        )),
    }
}
