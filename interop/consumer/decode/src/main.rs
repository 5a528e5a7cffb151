//! Prints the events of a capture, with only the parsers. Each line of input is a polling body.

use std::error::Error;

use engineio_parser::{Frame, Message, Packet, Revision, decode_payload};
use socketio_parser::{Body, Decoder};

#[derive(serde::Deserialize)]
struct Line<'a> {
    from: &'a str,
    text: &'a str,
    image: &'a [u8],
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut decoder = Decoder::default();
    for line in std::io::stdin().lines() {
        for packet in decode_payload(Frame::from(line?), Revision::V4) {
            let Packet::Message(message) = packet? else {
                continue;
            };
            let frame = match message {
                Message::Text(text) => socketio_parser::Frame::Text(text.into_bytes()),
                Message::Binary(bytes) => socketio_parser::Frame::Binary(bytes),
            };
            let Some(packet) = decoder.decode(frame)? else {
                continue;
            };
            if let Body::Event { event, .. } = packet.body {
                let Line { from, text, image } = event.args().first()?;
                println!(
                    "captured {}: {from}: {text} {}",
                    event.name(),
                    image.escape_ascii()
                );
            }
        }
    }
    Ok(())
}
