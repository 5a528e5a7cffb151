//! The rules of RFC 6455 for what follows the handshake.

use engineio_tokio::CloseReason;
use tokio::io::AsyncReadExt;

use crate::raw::{CLOSE, PING, PONG, Raw, TEXT, frame};
use crate::support::{Running, soon};

fn close(code: u16, reason: &[u8]) -> Vec<u8> {
    frame(CLOSE, &[&code.to_be_bytes(), reason].concat())
}

/// A frame whose length is given byte by byte, masked with zeros.
fn with_length(first: u8, length: &[u8], payload: &[u8]) -> Vec<u8> {
    [&[first], length, &[0; 4], payload].concat()
}

/// Sends `bytes` between two messages. Only the first may arrive, and then the stream must end.
async fn assert_closes(running: &mut Running, bytes: &[u8], code: u16) -> CloseReason {
    let stream = [&frame(TEXT, b"4before"), bytes, &frame(TEXT, b"4after")].concat();
    let (mut raw, _) = Raw::open(running.site, "", &[]).await;
    let (socket, mut messages) = running.accept().await;
    raw.write(&stream).await;
    assert_eq!(soon(messages.next()).await, Some("before".into()));
    assert_eq!(soon(messages.next()).await, None, "{bytes:02x?}");
    assert_eq!(raw.close_code().await, code, "{bytes:02x?}");
    assert_eq!(soon(raw.0.0.read(&mut [0])).await.unwrap(), 0);
    socket.close_reason().unwrap()
}

#[tokio::test]
async fn a_valid_close_frame_is_answered_with_1000() {
    let mut running = Running::with(|config| config).await;
    let codes = [1000, 1001, 1002, 1003, 1007, 1011, 1012, 1014, 3000, 4999];
    let others = [frame(CLOSE, b""), close(1000, "€".repeat(41).as_bytes())];
    for bytes in codes.map(|code| close(code, b"")).into_iter().chain(others) {
        let reason = assert_closes(&mut running, &bytes, 1000).await;
        assert_eq!(reason, CloseReason::TransportClose);
    }
}

#[tokio::test]
async fn a_close_code_that_no_peer_may_send_is_refused() {
    let mut running = Running::with(|config| config).await;
    for code in [0, 999, 1004, 1005, 1006, 1015, 1016, 2999, 5000, 65_535] {
        let reason = assert_closes(&mut running, &close(code, b""), 1002).await;
        assert!(reason.to_string().contains(&format!("status code {code}")));
    }
}

#[tokio::test]
async fn a_frame_that_breaks_a_rule_is_refused_with_the_cause() {
    let mut running = Running::with(|config| config).await;
    let start = frame(0x01, b"4h");
    let mut cases = vec![
        (frame(CLOSE, b"\x03"), "half a status code"),
        (vec![TEXT, 1, b'4'], "not masked"),
        (vec![PING, 0], "not masked"),
        (frame(0x80, b"4"), "no message to continue"),
        (frame(0x00, b"4"), "no message to continue"),
        (
            [&start[..], &frame(TEXT, b"4")].concat(),
            "before the last one ended",
        ),
        (
            [&start[..], &frame(0x02, b"4")].concat(),
            "before the last one ended",
        ),
        ([&start[..], &frame(0xc0, b"i")].concat(), "reserved bit"),
        (
            with_length(TEXT, b"\xff\x80\0\0\0\0\0\0\0", b""),
            "highest bit",
        ),
        (
            with_length(TEXT, b"\xff\0\0\0\0\0\0\xff\xff", b""),
            "shortest form",
        ),
    ];
    for opcode in (3..=7).chain(11..=15) {
        cases.push((frame(0x80 | opcode, b""), "reserved opcode"));
    }
    for first in [TEXT, 0x82, CLOSE, PING, PONG] {
        cases.extend([0x40, 0x20, 0x10].map(|bit| (frame(first | bit, b""), "reserved bit")));
        cases.push((with_length(first, b"\xfe\0\x02", b"44"), "shortest form"));
        cases.push((
            with_length(first, b"\xff\0\0\0\0\0\0\0\x02", b"44"),
            "shortest form",
        ));
    }
    for first in [CLOSE, PING, PONG] {
        cases.push((frame(first & 0x7f, b""), "is fragmented"));
        cases.push((with_length(first, b"\xfe\0\x7e", b""), "too long"));
    }
    for (bytes, cause) in cases {
        let reason = assert_closes(&mut running, &bytes, 1002).await;
        assert!(reason.to_string().contains(cause), "{bytes:02x?}: {reason}");
    }
}

#[tokio::test]
async fn text_that_is_not_utf8_is_refused_wherever_it_stands() {
    let mut running = Running::with(|config| config).await;
    for bad in [
        &b"\xff"[..],
        b"\xc0\xaf",
        b"\xed\xa0\x80",
        b"\xf4\x90\x80\x80",
        b"\xe2\x82",
    ] {
        for bytes in [
            frame(TEXT, &[b"4", bad].concat()),
            [frame(0x01, b"4"), frame(0x80, bad)].concat(),
            close(1000, bad),
        ] {
            assert_closes(&mut running, &bytes, 1007).await;
        }
    }
}

#[tokio::test]
async fn fragments_may_split_a_character_and_have_control_frames_between_them() {
    let site = Running::echo(|config| config).await.site;
    let (mut raw, _) = Raw::open(site, "", &[]).await;
    let frames = [
        frame(0x01, b""),
        frame(0x00, b"4\xe2"),
        frame(PONG, b"unasked"),
        frame(PING, &[0xff; 125]),
        frame(0x00, b"\x82\xac"),
        frame(0x80, b""),
    ];
    for byte in frames.concat() {
        raw.write(&[byte]).await;
    }
    assert_eq!(raw.read().await, (PONG, vec![0xff; 125]));
    assert_eq!(raw.read().await, (TEXT, "4€".into()));
    raw.write(&[frame(0x02, b"unfinished"), close(1000, b"")].concat())
        .await;
    assert_eq!(raw.close_code().await, 1000);
}

#[tokio::test]
async fn every_ping_of_a_flood_is_answered_in_order() {
    let site = Running::echo(|config| config).await.site;
    let (mut raw, _) = Raw::open(site, "", &[]).await;
    let pings = (0..3000_u16).flat_map(|n| frame(PING, &n.to_be_bytes()));
    raw.write(&Vec::from_iter(pings)).await;
    for n in 0..3000_u16 {
        assert_eq!(raw.read().await, (PONG, n.to_be_bytes().into()));
    }
}
