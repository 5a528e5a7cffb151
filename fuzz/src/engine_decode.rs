//! Any bytes as an Engine.IO packet, payload and stream opening: as text and binary, in both
//! revisions. An error lies inside the input, and what is accepted survives being written again.

use bytes::Bytes;
use engineio_parser::{
    DecodeError, Format, Frame, Packet, Revision, StreamOpen, Text, decode_payload,
};

use crate::engine_round_trip::{check_frame, check_payloads};

/// Runs the target once.
pub fn run(data: &[u8]) {
    let bytes = Bytes::copy_from_slice(data);
    let text = Text::try_from(bytes.clone());
    assert_eq!(
        text.as_ref().map(Text::as_str).map_err(DecodeError::offset),
        str::from_utf8(data).map_err(|error| error.valid_up_to()),
    );
    for frame in text
        .map(Frame::Text)
        .into_iter()
        .chain([Frame::Binary(bytes)])
    {
        match StreamOpen::decode(&frame) {
            Ok(open) => assert_eq!(StreamOpen::decode(&open.encode()), Ok(open)),
            Err(error) => assert!(error.offset() <= data.len()),
        }
        decode(&frame, Revision::V4);
        decode(&frame, Revision::V3);
    }
}

fn decode(frame: &Frame, revision: Revision) {
    let format = Format::new(revision).binary(frame.is_binary());
    match Packet::decode(frame.clone(), revision) {
        Ok(packet) => check_frame(&packet, format),
        Err(error) => assert!(error.offset() <= frame.len()),
    }

    let mut items = decode_payload(frame.clone(), revision);
    let mut packets = Vec::new();
    while let Some(item) = items.next() {
        match item {
            Ok(packet) => packets.push(packet),
            Err(error) => assert!(error.offset() <= frame.len() && items.next().is_none()),
        }
    }
    check_payloads(&packets, format, usize::MAX, usize::MAX);
}
