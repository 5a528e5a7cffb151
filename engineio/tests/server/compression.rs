use std::io::{Read, read_to_string};

use engineio::Parcel;
use engineio::server::Config;
use flate2::read::{GzDecoder, GzEncoder, ZlibDecoder};

use crate::world::World;

/// The coding of the response that carries a message, once the message is seen to be intact.
fn coding(config: Config, accept: &str, size: usize, compress: bool) -> Option<String> {
    let (mut world, text) = (World::polling(config), "x".repeat(size - 1));
    world.send(Parcel::from(text.as_str()).compress(compress));
    let poll = world.begin("GET", &[("accept-encoding", accept)]);
    let reply = world.reply(poll);
    let coding = reply.header("content-encoding");
    let body = match coding {
        Some("gzip") => read_to_string(GzDecoder::new(reply.bytes())),
        Some(_) => read_to_string(ZlibDecoder::new(reply.bytes())),
        None => read_to_string(reply.bytes()),
    };
    assert_eq!(body.unwrap(), format!("4{text}"));
    coding.map(str::to_owned)
}

#[test]
fn a_response_uses_the_coding_that_the_client_prefers() {
    for (accept, expected) in [
        ("deflate, gzip", Some("gzip")),
        ("gzip;q=0.5, deflate", Some("deflate")),
        ("*", Some("gzip")),
        ("gzip;q=0, br", None),
    ] {
        assert_eq!(
            coding(Config::default(), accept, 1024, true).as_deref(),
            expected
        );
    }
}

#[test]
fn compression_obeys_its_threshold_and_each_message() {
    let from = |threshold| Config::default().http_compression(threshold);
    assert_eq!(coding(Config::default(), "gzip", 1023, true), None);
    assert_eq!(coding(Config::default(), "gzip", 5000, false), None);
    assert_eq!(coding(from(None), "gzip", 5000, true), None);
    assert!(coding(from(Some(0)), "gzip", 2, true).is_some());
}

#[test]
fn a_compressed_body_is_limited_by_its_inflated_size() {
    for (size, status) in [(1000, 200), (1001, 413), (50_000, 413)] {
        let (text, mut body) = (vec![b'4'; size], Vec::new());
        GzEncoder::new(&text[..], flate2::Compression::best())
            .read_to_end(&mut body)
            .unwrap();
        let mut world = World::polling(Config::default().max_payload(1000));
        assert_eq!(
            world
                .post_with(&[("content-encoding", "gzip")], body)
                .status(),
            status
        );
        assert_eq!(world.messages().len(), usize::from(status == 200));
    }
}
