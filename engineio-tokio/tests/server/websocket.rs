use std::io::{Read, Write};
use std::time::Duration;

use engineio_tokio::Parcel;
use flate2::{Compression, read::DeflateDecoder, write::DeflateEncoder};
use tokio::io::AsyncWriteExt;
use tokio_tungstenite::tungstenite::Message;

use crate::support::{Exchange, Running, Site, WEBSOCKET, soon};

const TEXT: u8 = 0x81;
const COMPRESSED_TEXT: u8 = 0xc1;
const CLOSE: u8 = 0x88;
const DEFLATE: &str = "Sec-WebSocket-Extensions: permessage-deflate\r\n";

/// A short frame, masked with zeros.
fn frame(first: u8, payload: &[u8]) -> Vec<u8> {
    assert!(payload.len() < 126);
    [&[first, 0x80 | payload.len() as u8, 0, 0, 0, 0], payload].concat()
}

fn deflated(text: &[u8]) -> Vec<u8> {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::best());
    encoder
        .write_all(text)
        .and_then(|()| encoder.flush())
        .unwrap();
    frame(
        COMPRESSED_TEXT,
        encoder.get_ref().strip_suffix(&[0, 0, 0xff, 0xff]).unwrap(),
    )
}

/// A WebSocket whose every byte the test controls.
struct Raw(Exchange);

impl Raw {
    /// Writes `early` along with the request. Gives the response's head too.
    async fn open(site: Site, headers: &str, early: &[u8]) -> (Self, String) {
        let rest = format!(
            "Connection: keep-alive, Upgrade\r\nUpgrade: WebSocket\r\nSec-WebSocket-Version: 13\r\n\
             Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n{headers}\r\n"
        );
        let mut raw = Self(
            site.begin(
                &format!("GET {WEBSOCKET}"),
                [rest.as_bytes(), early].concat(),
            )
            .await,
        );
        let head = raw.0.head().await;
        assert!(raw.read().await.1.starts_with(b"0{"));
        (raw, head)
    }

    async fn write(&mut self, bytes: &[u8]) {
        self.0.0.write_all(bytes).await.unwrap();
    }

    /// A frame's first byte, and its payload, inflated.
    async fn read(&mut self) -> (u8, Vec<u8>) {
        let header = self.0.bytes(2).await;
        let length = match header[1] {
            126 => u16::from_be_bytes(self.0.bytes(2).await.try_into().unwrap()),
            short => short.into(),
        };
        let mut payload = self.0.bytes(length.into()).await;
        if header[0] == COMPRESSED_TEXT {
            let stream = [&std::mem::take(&mut payload)[..], &[0, 0, 0xff, 0xff, 3, 0]].concat();
            DeflateDecoder::new(&stream[..])
                .read_to_end(&mut payload)
                .unwrap();
        }
        (header[0], payload)
    }

    async fn close_code(&mut self) -> u16 {
        let (first, payload) = self.read().await;
        assert_eq!(first, CLOSE);
        u16::from_be_bytes([payload[0], payload[1]])
    }
}

#[tokio::test]
async fn messages_of_every_size_class_come_back_intact() {
    let mut client = Running::echo(|config| config).await.site.websocket().await;
    for size in [0, 1, 125, 126, 1025, 65_535, 65_536, 1_000_000] {
        let bytes = Message::binary(Vec::from_iter((0..size).map(|index| index as u8)));
        client.send(bytes.clone()).await;
        assert!(client.next().await == bytes, "{size}");
    }
}

#[tokio::test]
async fn a_ping_is_answered_and_a_pong_ignored_in_every_state() {
    let site = Running::echo(|config| config).await.site;
    let mut client = site.link(&site.polling().await).await;
    for (packet, answer) in [("2probe", Some("3probe")), ("5", None), ("4a", Some("4a"))] {
        client.send(Message::Pong("unasked".into())).await;
        client.send(Message::Ping("there?".into())).await;
        assert_eq!(client.next().await, Message::Pong("there?".into()));
        client.send(packet).await;
        if let Some(answer) = answer {
            assert_eq!(client.text().await, answer);
        }
    }
}

#[tokio::test]
async fn frames_written_along_with_the_request_are_kept() {
    let site = Running::echo(|config| config).await.site;
    let (mut raw, _) = Raw::open(site, "", &frame(TEXT, b"4early")).await;
    assert_eq!(raw.read().await, (TEXT, b"4early".into()));
}

#[tokio::test]
async fn the_first_subprotocol_is_picked_and_deflate_is_off_by_default() {
    let site = Running::echo(|config| config).await.site;
    let (_, head) = Raw::open(
        site,
        &format!("Sec-WebSocket-Protocol: a, b\r\n{DEFLATE}"),
        &[],
    )
    .await;
    assert!(head.contains("sec-websocket-protocol: a\r\n") && !head.contains("deflate"));
}

#[tokio::test]
async fn fragments_are_joined_up_to_the_limit() {
    let site = Running::echo(|config| config.max_payload(100)).await.site;
    let (mut raw, _) = Raw::open(site, "", &[]).await;
    let start = [frame(0x01, b"4"), frame(0x00, b"4").repeat(98)].concat();
    raw.write(&[&start[..], &frame(0x80, b"4")].concat()).await;
    assert_eq!(raw.read().await, (TEXT, vec![b'4'; 100]));
    raw.write(&[start, frame(0x00, b"4").repeat(3)].concat())
        .await;
    assert_eq!(raw.close_code().await, 1009);
}

#[tokio::test]
async fn a_message_that_never_ends_does_not_keep_its_session_alive() {
    let running = Running::echo(|config| config).await;
    let (mut raw, _) = Raw::open(running.site, "", &frame(0x01, b"4")).await;
    raw.write(&frame(0x00, b"").repeat(1000)).await;
    tokio::time::pause();
    running.until_closed("ping timeout").await;
}

#[tokio::test]
async fn an_oversized_frame_is_refused_by_its_header_with_size_and_limit() {
    let site = Running::echo(|config| config).await.site;
    let (mut raw, _) = Raw::open(site, "", &[]).await;
    raw.write(&[&[0x82, 0xff][..], &5_000_000_000_u64.to_be_bytes(), &[0; 4]].concat())
        .await;
    let reason = b"payload too large: 5000000000 bytes, and the limit is 1000000";
    let (first, said) = raw.read().await;
    assert_eq!(first, CLOSE);
    assert!(said.starts_with(&[&1009_u16.to_be_bytes()[..], reason].concat()));
}

#[tokio::test]
async fn bad_frames_close_only_their_own_connection() {
    let site = Running::echo(|config| config).await.site;
    let mut healthy = site.websocket().await;
    let unmasked = vec![TEXT, 1, b'4'];
    for bad in [
        frame(TEXT, b"junk"),
        frame(0x83, b""),
        frame(0x80, b"4"),
        deflated(b"4"),
        unmasked,
    ] {
        let (mut raw, _) = Raw::open(site, "", &[]).await;
        raw.write(&bad).await;
        assert_eq!(raw.close_code().await, 1002);
        assert_eq!(healthy.ask("4a").await, "4a");
    }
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
async fn pings_go_out_on_the_timer_and_silence_ends_the_connection() {
    let mut running = Running::with(|config| config.ping_interval(Duration::from_millis(5))).await;
    let mut client = running.site.websocket().await;
    let (socket, _messages) = running.accept().await;
    assert_eq!(client.text().await, "2");
    assert_eq!(client.ask("3").await, "2");
    tokio::time::pause();
    assert_eq!(soon(socket.closed()).await.as_str(), "ping timeout");
    tokio::time::resume();
    client.0.get_mut().shutdown().await.unwrap();
    running.until_idle().await;
}
