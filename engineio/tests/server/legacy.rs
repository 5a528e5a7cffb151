//! Revision 3, and JSONP.

use engineio::server::{Config, SessionEvent};
use engineio::{Frame, Revision};

use crate::world::{World, binary, secs};

fn legacy() -> World {
    World::new(Config::default().allow_eio3(true).allow_jsonp(true))
}

/// Binary that looks like framing, with its base64.
const AWKWARD: [(&[u8], &str); 4] = [
    (&[4, 1], "BAE="),
    (b"4", "NA=="),
    (&[0xe0, 0, 0], "4AAA"),
    (&[], ""),
];

#[test]
fn no_revision_means_3_whose_text_lengths_are_in_utf16_units() {
    let mut world = legacy();
    let reply = world.handshake("transport=polling");
    let (length, open) = reply.text().split_once(':').unwrap();
    assert_eq!(length.parse(), Ok(open.len()));
    assert_eq!(world.session().revision(), Revision::V3);
    world.post("3:4😀2:4€");
    for message in world.messages() {
        world.send(message);
    }
    assert_eq!(world.poll().text(), "3:4😀2:4€");
}

#[test]
fn in_revision_3_the_client_pings() {
    let mut world = legacy();
    let link = world.connect("EIO=3&transport=websocket");
    for _ in 0..3 {
        world.advance(secs(44));
        world.frame(link, "2");
        assert_eq!(world.texts(link), ["3"]);
    }
    world.advance(secs(45));
    world.assert_ended("ping timeout");
}

#[test]
fn binary_frames_depend_only_on_the_revision() {
    for (bytes, base64) in AWKWARD {
        for (query, frame) in [
            ("EIO=4", binary(bytes)),
            ("EIO=3", binary(&[&[4], bytes].concat())),
            ("EIO=4&b64=1", Frame::Text(format!("b{base64}").into())),
            ("EIO=3&b64=1", Frame::Text(format!("b4{base64}").into())),
        ] {
            let mut world = legacy();
            let link = world.connect(&format!("{query}&transport=websocket"));
            world.frame(link, frame.clone());
            assert_eq!(world.events, [SessionEvent::Message(bytes.to_vec().into())]);
            world.send(bytes.to_vec());
            assert_eq!(world.frames(link), [frame]);
        }
    }
}

#[test]
fn binary_in_bodies_depends_only_on_the_revision() {
    for (bytes, base64) in AWKWARD {
        let raw = [&[1, bytes.len() as u8 + 1, 0xff, 4], bytes].concat();
        for (query, media_type, body) in [
            ("EIO=4", "text/plain", format!("b{base64}").into_bytes()),
            (
                "EIO=3&b64=1",
                "text/plain",
                format!("{}:b4{base64}", base64.len() + 2).into_bytes(),
            ),
            ("EIO=3", "application/octet-stream", raw),
        ] {
            let mut world = legacy();
            world.handshake(&format!("{query}&transport=polling"));
            world.post_with(&[("content-type", media_type)], &body);
            assert_eq!(world.events, [SessionEvent::Message(bytes.to_vec().into())]);
            world.send(bytes.to_vec());
            let reply = world.poll();
            assert_eq!(reply.bytes(), body);
            assert!(
                reply
                    .header("content-type")
                    .unwrap()
                    .starts_with(media_type)
            );
        }
    }
}

#[test]
fn jsonp_keeps_the_index_and_the_payload_from_becoming_code() {
    let mut world = legacy();
    world.handshake("EIO=4&transport=polling&j=alert(7)");
    world.send("\");</script>\u{2028}");
    let reply = world.poll();
    assert_eq!(reply.text(), r#"___eio[7]("4\");\u003c/script>\u2028");"#);
    assert_eq!(
        reply.header("content-type"),
        Some("text/javascript; charset=UTF-8")
    );
}

#[test]
fn jsonp_reads_forms_with_their_escaped_newlines() {
    let mut world = legacy();
    world.handshake("EIO=4&transport=polling&j=0");
    world.post("d=4a%5Cnb+%5C%5Cn");
    assert_eq!(world.messages(), ["a\nb \\n"]);
    assert_eq!(world.post("e=4a").status(), 400);
    world.assert_ended("parse error");
}
