//! Valid Socket.IO packets come back unchanged from both codecs, in both revisions.

use arbitrary::{Arbitrary, Unstructured};
use socketio_parser::{Codec, Encoded, JsonCodec, Limits, MsgpackCodec, Packet, Revision};

use crate::arguments::check_contents;

/// Runs the target once.
pub fn run(data: &[u8]) {
    let packet =
        Packet::arbitrary_take_rest(Unstructured::new(data)).expect("any bytes make a packet");
    check_contents(&packet);
    for codec in [&JsonCodec as &dyn Codec, &MsgpackCodec] {
        for revision in [Revision::V5, Revision::V4] {
            let encoded = codec.encode(packet.clone(), revision, b"").unwrap();
            assert_eq!(decode_one(encoded, codec, revision), packet);
        }
    }
}

/// The packet that the last frame, and no earlier one, completes.
pub(crate) fn decode_one(encoded: Encoded, codec: &dyn Codec, revision: Revision) -> Packet {
    let mut decoder = codec.decoder(revision, Limits::default());
    let mut packet = None;
    for frame in encoded.into_frames() {
        assert_eq!(packet, None);
        packet = decoder.decode(frame).unwrap();
    }
    packet.expect("the last frame completes the packet")
}
