//! Any bytes as frames for the default Socket.IO decoder, and as bare JSON. An error lies inside its
//! frame, JSON is judged as serde_json judges it, and what is accepted can be read and forwarded.
//!
//! The byte 0xFF, which text never holds, ends a frame. A frame that starts with 0xFE is binary.

use bytes::Bytes;
use serde::de::IgnoredAny;
use socketio_parser::{DecodeErrorKind, Decoder, Frame, JsonCodec, Limits, Payload, Revision};

use crate::arguments::check_contents;
use crate::socket_round_trip::decode_one;

/// Runs the target once.
pub fn run(data: &[u8]) {
    check_syntax(data.get(1..).unwrap_or_default());
    let revision = if data.len().is_multiple_of(2) {
        Revision::V5
    } else {
        Revision::V4
    };
    let mut decoder = Decoder::new(revision, Limits::default().max_attachment_bytes(100));
    for bytes in data.split(|&byte| byte == 0xff) {
        let frame = match bytes {
            [0xfe, rest @ ..] => Frame::Binary(Bytes::copy_from_slice(rest)),
            text => Frame::Text(Bytes::copy_from_slice(text)),
        };
        match decoder.decode(frame) {
            Ok(Some(packet)) => {
                check_contents(&packet);
                let encoded = packet.clone().encode(revision).unwrap();
                assert_eq!(decode_one(encoded, &JsonCodec, revision), packet);
            }
            Ok(None) => assert!(decoder.is_assembling()),
            Err(error) => assert!(error.offset() <= bytes.len() && !decoder.is_assembling()),
        }
    }
}

fn check_syntax(json: &[u8]) {
    // When it skips a value, serde_json allows lone surrogates, huge numbers and any depth.
    let is_valid =
        str::from_utf8(json).is_ok_and(|json| serde_json::from_str::<IgnoredAny>(json).is_ok());
    match Payload::from_json(Bytes::copy_from_slice(json), Vec::new()) {
        Ok(_) => assert!(is_valid),
        Err(error) => assert!(!is_valid || matches!(error.kind(), DecodeErrorKind::TooDeep { .. })),
    }
}
