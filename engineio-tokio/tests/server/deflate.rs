//! permessage-deflate (RFC 7692).

use engineio_tokio::Parcel;

use crate::raw::{COMPRESSED_TEXT, DEFLATE, PING, PONG, Raw, TEXT, deflated, frame};
use crate::support::Running;

const ANSWER: &str = "permessage-deflate; server_no_context_takeover; client_no_context_takeover";

fn offer(extensions: &str) -> String {
    format!("Sec-WebSocket-Extensions: {extensions}\r\n")
}

#[tokio::test]
async fn deflate_obeys_its_threshold_and_each_message() {
    let mut running = Running::with(|config| config.per_message_deflate(Some(500))).await;
    for (offer, large) in [(DEFLATE, COMPRESSED_TEXT), ("", TEXT)] {
        let (mut raw, _) = Raw::open(running.site, offer, &[]).await;
        let (socket, _messages) = running.accept().await;
        for (size, compress, first) in [
            (500, true, large),
            (499, true, TEXT),
            (500, false, TEXT),
            (900, true, large),
        ] {
            socket
                .send(Parcel::from("4".repeat(size - 1)).compress(compress))
                .unwrap();
            assert_eq!(raw.read().await, (first, vec![b'4'; size]));
        }
    }
}

#[tokio::test]
async fn a_compressed_message_is_limited_by_its_inflated_size_and_loses_no_earlier_answer() {
    let running =
        Running::echo(|config| config.per_message_deflate(Some(500)).max_payload(1000)).await;
    let (mut raw, _) = Raw::open(running.site, DEFLATE, &[]).await;
    raw.write(&[deflated(&[b'4'; 1000]), deflated(&[b'4'; 50_000])].concat())
        .await;
    assert_eq!(raw.read().await.1, [b'4'; 1000]);
    assert_eq!(raw.close_code().await, 1009);
}

#[tokio::test]
async fn the_first_valid_offer_is_accepted() {
    let running = Running::echo(|config| config.per_message_deflate(Some(0))).await;
    let window = |bits| Some(format!("; server_max_window_bits={bits}"));
    let plain = Some(String::new());
    for (offers, rest) in [
        ("@; client_max_window_bits", plain.clone()),
        ("@; client_max_window_bits=8", plain.clone()),
        (
            "@;client_no_context_takeover ;\tserver_no_context_takeover",
            plain.clone(),
        ),
        ("@; server_max_window_bits=8", window(8)),
        ("@; server_max_window_bits = 15", window(15)),
        (
            r#"@; server_max_window_bits="10"; client_max_window_bits="9""#,
            window(10),
        ),
        (r#"@; server_max_window_bits="1\2""#, window(12)),
        ("x-other; a=b, , @; server_max_window_bits=9, @", window(9)),
        ("@; unknown, @; server_max_window_bits=11", window(11)),
        ("x-other\r\nSec-WebSocket-Extensions: @", plain.clone()),
        (
            r#"x-other; a="\", @, ", @; server_max_window_bits=9"#,
            window(9),
        ),
        (r#"x-other; a=", @, ""#, None),
        ("@x", None),
        ("@;", None),
        ("@; unknown", None),
        ("@; server_max_window_bits", None),
        ("@; server_max_window_bits=7", None),
        ("@; server_max_window_bits=16", None),
        ("@; server_max_window_bits=09", None),
        ("@; client_max_window_bits=+9", None),
        ("@; client_max_window_bits=", None),
        (r#"@; client_max_window_bits="9"#, None),
        ("@; server_no_context_takeover=1", None),
        (
            "@; client_no_context_takeover; client_no_context_takeover",
            None,
        ),
        ("@; client_max_window_bits; client_max_window_bits=9", None),
    ] {
        let offers = offers.replace('@', "permessage-deflate");
        let (mut raw, head) = Raw::open(running.site, &offer(&offers), &[]).await;
        let answer = head
            .lines()
            .find_map(|it| it.strip_prefix("sec-websocket-extensions: "));
        let expected = rest.map(|rest| ANSWER.to_owned() + &rest);
        assert_eq!(answer, expected.as_deref(), "{offers}");
        raw.write(&deflated(&[b'4'; 200])).await;
        match answer {
            Some(_) => assert_eq!(raw.read().await.1, [b'4'; 200]),
            None => assert_eq!(raw.close_code().await, 1002),
        }
    }
}

#[tokio::test]
async fn a_compressed_message_can_come_in_fragments_around_a_ping() {
    let running = Running::echo(|config| config.per_message_deflate(Some(500))).await;
    let (mut raw, _) = Raw::open(running.site, DEFLATE, &[]).await;
    let payload = deflated(b"4hello").split_off(6);
    let (start, end) = (frame(0x41, &payload[..3]), frame(0x80, &payload[3..]));
    raw.write(&[start, frame(PING, b""), end, frame(TEXT, b"4plain")].concat())
        .await;
    assert_eq!(raw.read().await.0, PONG);
    assert_eq!(raw.read().await.1, b"4hello");
    assert_eq!(raw.read().await.1, b"4plain");
}

#[tokio::test]
async fn rsv1_is_only_for_the_first_frame_of_a_message_that_inflates() {
    let running = Running::echo(|config| config.per_message_deflate(Some(500))).await;
    for (bytes, code) in [
        (frame(0xc9, b""), 1002),
        (frame(0xca, b""), 1002),
        (frame(0xc8, b"\x03\xe8"), 1002),
        ([frame(0x01, b"4h"), frame(0xc0, b"i")].concat(), 1002),
        ([frame(0x41, b""), frame(0xc0, b"\x00")].concat(), 1002),
        (frame(0xe1, b"\x00"), 1002),
        (frame(COMPRESSED_TEXT, b"\xff\xff"), 1002),
        (frame(COMPRESSED_TEXT, &deflated(b"4hello")[6..10]), 1002),
        (deflated(b"4\xff"), 1007),
    ] {
        let (mut raw, _) = Raw::open(running.site, DEFLATE, &[]).await;
        raw.write(&bytes).await;
        assert_eq!(raw.close_code().await, code, "{bytes:02x?}");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn each_receiver_of_a_broadcast_gets_it_on_its_own_terms() {
    let mut running = Running::with(|config| config.per_message_deflate(Some(500))).await;
    let window = |bits| {
        offer(&format!(
            "permessage-deflate; server_max_window_bits={bits}"
        ))
    };
    let mut receivers = Vec::new();
    for (offer, first) in [
        (DEFLATE.to_owned(), COMPRESSED_TEXT),
        (window(15), COMPRESSED_TEXT),
        (window(9), COMPRESSED_TEXT),
        (window(8), TEXT),
        (String::new(), TEXT),
    ] {
        let (raw, _) = Raw::open(running.site, &offer, &[]).await;
        receivers.push((raw, running.accept().await, first));
    }
    // Each round's messages are freed, so later ones are likely to have their addresses.
    for round in 0..10 {
        let texts = Vec::from_iter((0..10).map(|n| format!("{round}{n}").repeat(500)));
        for parcel in texts.iter().map(|text| Parcel::from(text.as_str())) {
            for (_, (socket, _), _) in &receivers {
                socket.send(parcel.clone()).unwrap();
            }
        }
        for (raw, _, first) in &mut receivers {
            for text in &texts {
                assert_eq!(raw.read().await, (*first, format!("4{text}").into()));
            }
        }
    }
}
