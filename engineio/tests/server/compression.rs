use std::io::{Read, read_to_string};

use engineio::Parcel;
use engineio::server::Config;
use flate2::read::{GzDecoder, GzEncoder, ZlibDecoder, ZlibEncoder};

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

fn gzip(text: &str) -> Vec<u8> {
    let (mut encoder, mut body) = (GzEncoder::new(text.as_bytes(), Default::default()), vec![]);
    encoder.read_to_end(&mut body).unwrap();
    body
}

fn zlib(text: &str) -> Vec<u8> {
    let (mut encoder, mut body) = (
        ZlibEncoder::new(text.as_bytes(), Default::default()),
        vec![],
    );
    encoder.read_to_end(&mut body).unwrap();
    body
}

/// Posts a body with one `Content-Encoding` for each of `codings`. Gives the status, and how many
/// messages arrived.
fn post(codings: &[&str], body: &[u8]) -> (u16, usize) {
    let mut world = World::polling(Config::default().max_payload(1000));
    let headers = Vec::from_iter(codings.iter().map(|&name| ("content-encoding", name)));
    let status = world.post_with(&headers, body).status();
    (status, world.messages().len())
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
        let body = gzip(&"4".repeat(size));
        assert_eq!(post(&["gzip"], &body), (status, usize::from(status == 200)));
    }
    let members = gzip(&"4".repeat(400)).repeat(3);
    assert_eq!(post(&["gzip"], &members), (413, 0));
}

#[test]
fn a_gzip_body_is_read_whole_however_its_coding_is_spelled() {
    let body = [gzip("4a\x1e4"), gzip(""), gzip("b\x1e4c")].concat();
    for codings in [
        &["gzip"][..],
        &["X-Gzip"],
        &["identity, gzip"],
        &["identity", "gzip"],
    ] {
        assert_eq!(post(codings, &body), (200, 3), "{codings:?}");
    }
}

#[test]
fn a_compressed_body_that_cannot_be_read_whole_is_refused() {
    for (coding, body) in [("gzip", gzip("4a\x1e4b")), ("deflate", zlib("4a\x1e4b"))] {
        assert_eq!(post(&[coding], &body), (200, 2));
        assert_eq!(post(&[coding, coding], &body), (400, 0));
        assert_eq!(post(&[coding], &[&body[..], b"4c"].concat()), (400, 0));
        for cut in 1..body.len() {
            assert_eq!(post(&[coding], &body[..cut]), (400, 0), "{coding}, {cut}");
        }
    }
}
