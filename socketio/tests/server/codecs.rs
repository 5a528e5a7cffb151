use socketio::parser::{Codec, Decode, EncodeError, Encoded, JsonCodec, Limits, Packet, Revision};
use socketio::server::Config;

use crate::app::{App, event};

/// Reads JSON, and writes it in binary frames.
#[derive(Debug)]
struct BinaryJson;

impl Codec for BinaryJson {
    fn encode(&self, packet: Packet, revision: Revision, _: &[u8]) -> Result<Encoded, EncodeError> {
        let mut encoded = JsonCodec.encode(packet, revision, b"")?;
        encoded.head = socketio::parser::Frame::Binary(encoded.head.into_bytes());
        Ok(encoded)
    }

    fn decoder(&self, revision: Revision, limits: Limits) -> Box<dyn Decode> {
        JsonCodec.decoder(revision, limits)
    }
}

#[test]
fn an_application_can_bring_its_own_codec() {
    let (mut app, link, socket) = App::joined(Config::default().codec(BinaryJson));
    app.emit(socket, event("e")).unwrap();
    assert_eq!(app.heard(link), [format!("{:?}", br#"2["e"]"#)]);
}

#[cfg(feature = "msgpack")]
#[test]
fn messagepack_is_read_and_written() {
    let mut app = App::new(Config::default().codec(socketio::parser::MsgpackCodec));
    let link = app.open();
    app.say_binary(link, b"\x82\xa4type\x00\xa3nsp\xa1/");
    app.say_binary(link, b"\x83\xa4type\x02\xa3nsp\xa1/\xa4data\x92\xa1e\x07");
    assert_eq!(app.log(), ["connect / {}", "e [7]"]);
    assert!(app.frames(link)[0].as_bytes().starts_with(b"\x83"));
}
