use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio_tungstenite::tungstenite::Message;

use crate::raw::{CLOSE, DEFLATE, Raw, TEXT, deflated, frame};
use crate::support::{Running, soon};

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
