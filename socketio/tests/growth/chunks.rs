//! A message that arrives one byte at a time.

use bytes::{Bytes, BytesMut};
use http::{HeaderMap, Request, StatusCode};
use socketio::engineio::parser::{StreamDecoder, encode_stream_frame};
use socketio::engineio::server::SessionEvent;
use socketio::engineio::{ChannelId, Frame, Input, Random, Time, client, server};

use crate::assert_linear;

const NOW: Time = Time::ZERO;
const SIZE: usize = 100_000;

/// A body with one message of `size` bytes. Its chunks allocate nothing themselves.
fn trickle(size: usize) -> impl Iterator<Item = Input> {
    let chunks = std::iter::repeat_n(Input::Body(Bytes::from_static(b"4")), size + 1);
    chunks.chain([Input::BodyEnd])
}

#[test]
fn one_byte_chunks_of_a_request() {
    assert_linear(SIZE, |size| {
        let config = server::Config::default().max_payload(usize::MAX);
        let mut server = server::Server::new(config, Random::new([0; 32]));
        let head = |request: http::request::Builder| request.body(()).unwrap().into_parts().0;
        let (url, get, post) = (
            "/engine.io/?EIO=4&transport=polling",
            ChannelId(1),
            ChannelId(2),
        );
        server.handle_request(NOW, get, &head(Request::get(url)), Default::default());
        let key = server.accept(NOW, get, Default::default()).unwrap();
        let url = format!("{url}&sid={}", server.session(key).unwrap().id().as_str());
        server.handle_request(NOW, post, &head(Request::post(url)), Default::default());
        trickle(size).for_each(|input| server.handle_input(NOW, post, input));
        let last = std::iter::from_fn(|| server.poll_event()).last();
        assert!(
            matches!(last, Some(server::ServerEvent::Session(_, SessionEvent::Message(it))) if it.len() == size)
        );
    });
}

#[test]
fn one_byte_chunks_of_a_response() {
    fn respond(client: &mut client::Client, body: impl IntoIterator<Item = Input>) {
        let channel = client.poll_transmit().unwrap().channel();
        client.handle_response(NOW, channel, StatusCode::OK, &HeaderMap::new());
        body.into_iter()
            .for_each(|input| client.handle_input(NOW, channel, input));
    }
    assert_linear(SIZE, |size| {
        let mut client = client::Client::new(client::Config::default(), Random::new([0; 32]));
        client.connect(NOW);
        let handshake = r#"0{"sid":"a","pingInterval":25000,"pingTimeout":20000}"#;
        respond(&mut client, [Input::Body(handshake.into()), Input::BodyEnd]);
        respond(&mut client, trickle(size));
        let last = std::iter::from_fn(|| client.poll_event()).last();
        assert!(matches!(last, Some(client::ClientEvent::Message(it)) if it.len() == size));
    });
}

#[test]
fn one_byte_chunks_of_a_stream() {
    assert_linear(SIZE, |size| {
        let (frame, mut wire) = (Frame::from("4".repeat(size)), Vec::new());
        encode_stream_frame(&frame, &mut wire);
        let (mut decoder, mut input) = (StreamDecoder::new(usize::MAX), BytesMut::new());
        let decoded = wire.iter().find_map(|&byte| {
            input.extend_from_slice(&[byte]);
            decoder.decode(&mut input).unwrap()
        });
        assert!(decoded == Some(frame));
    });
}
