use bytes::Bytes;
use engineio::server::Config;
use engineio::{Input, Parcel, SendError};

use crate::world::{POLLING, World, binary, secs};

const TOO_LARGE: &str = "payload too large: 11 bytes, and the limit is 10 (`max_payload`)";

fn small() -> Config {
    Config::default().max_payload(10)
}

#[test]
fn an_oversized_body_gets_413_as_soon_as_that_is_known() {
    let mut world = World::polling(small());
    assert_eq!(world.post("4exactly10").status(), 200);
    let post = world.begin("POST", &[]);
    world.chunk(post, "4exactly10");
    world.chunk(post, "!");
    assert_eq!(world.reply(post).summary(), (413, TOO_LARGE));
    world.assert_ended(TOO_LARGE);

    let mut world = World::polling(small());
    let post = world.begin("POST", &[("content-length", "11")]);
    assert_eq!(world.reply(post).summary(), (413, TOO_LARGE));
}

#[test]
fn an_oversized_frame_closes_with_1009() {
    let (mut world, link) = World::websocket(small());
    world.frame(link, "4exactly10");
    world.frame(link, "4exactly10!");
    assert_eq!(world.messages(), ["exactly10"]);
    assert_eq!(world.link_closes[&link].websocket_code(), 1009);
    world.assert_ended(TOO_LARGE);
}

#[test]
fn a_body_that_takes_too_long_gets_408() {
    let mut world = World::polling(Config::default().body_timeout(secs(2)));
    let post = world.begin("POST", &[]);
    world.advance(secs(1));
    world.chunk(post, "4");
    world.advance(secs(1));
    assert_eq!(world.reply(post).status(), 408);
    world.assert_ended("transport error: a body took more than 2s (`body_timeout`)");
}

#[test]
fn a_full_send_queue_closes_the_session_even_if_its_messages_are_empty() {
    for message in ["", "some text"] {
        let mut world = World::polling(Config::default().max_send_queue(1000));
        let error = (0..100).find_map(|_| world.session().send(message).err());
        assert!(matches!(
            error,
            Some(SendError::QueueFull { limit: 1000, .. })
        ));
        world.run();
        world.assert_ended("send queue full");
    }
}

#[test]
fn a_volatile_message_is_dropped_where_another_would_wait() {
    let (mut world, link) = World::websocket(Config::default().max_send_queue(1000));
    world.input(link, Input::Blocked);
    for _ in 0..100 {
        world.send(Parcel::from("dropped").volatile(true));
    }
    world.input(link, Input::Unblocked);
    world.send(Parcel::from("kept").volatile(true));
    assert_eq!(world.texts(link), ["4kept"]);
}

#[test]
fn one_message_is_never_refused_for_its_size() {
    let mut world = World::polling(Config::default().max_send_queue(1000));
    let large = "x".repeat(2 << 20);
    for message in ["before", &large, "after"] {
        world.send(message);
    }
    for message in ["before", &large, "after"] {
        assert!(world.poll().text() == format!("4{message}"));
    }
}

#[test]
fn a_sender_that_waits_for_room_leaves_some_to_the_others() {
    let mut world = World::polling(Config::default().max_send_queue(1000));
    assert!(world.session().has_room(5000));
    while world.session().has_room(1) {
        world.send("x");
    }
    assert!((1..500).contains(&world.session().queued_bytes()));
    world.send("x".repeat(300));
    world.poll();
    assert!(world.session().has_room(1));
    assert_eq!(world.session().queued_bytes(), 0);
}

#[test]
fn a_message_and_its_attachments_are_queued_or_dropped_together() {
    let parcel = |text| Parcel::from(text).attachments(vec![Bytes::from_static(&[1]); 2]);
    let (mut world, link) = World::websocket(Config::default());
    world.input(link, Input::Blocked);
    world.send(parcel("a"));
    world.send(parcel("dropped").volatile(true));
    world.send(parcel("b").compress(false));
    world.input(link, Input::Unblocked);
    let whole = |head: &str, compress| {
        [head.into(), binary(&[1]), binary(&[1])].map(|frame| (frame, compress))
    };
    assert_eq!(
        world.written[&link],
        [whole("4a", true), whole("4b", false)].concat()
    );
}

#[test]
fn a_post_is_held_until_the_application_has_caught_up() {
    let mut world = World::polling(Config::default().max_receive_queue(100));
    world.attentive = false;
    let post = world.upload(&[], ["4"; 10].join("\x1e"));
    assert!(world.is_waiting(post));
    world.attentive = true;
    world.run();
    assert_eq!(world.reply(post).status(), 200);
    assert_eq!(world.messages().len(), 10);
}

#[test]
fn a_receive_queue_cannot_stay_full_for_ever() {
    let config = Config::default()
        .max_receive_queue(1)
        .stall_timeout(secs(100));
    let (mut world, link) = World::websocket(config);
    world.attentive = false;
    world.frame(link, "4kept");
    world.advance(secs(100));
    world.attentive = true;
    world.run();
    assert_eq!(world.messages(), ["kept"]);
    world.assert_ended("receive queue stalled");
}

#[test]
fn the_rate_limit_allows_a_burst_and_then_the_steady_rate() {
    let mut world = World::polling(Config::default().rate_limit(2, 3));
    assert_eq!(world.post("4\x1e4\x1e4").status(), 200);
    for _ in 0..10 {
        world.advance(secs(1));
        assert_eq!(world.post("4\x1e4").status(), 200);
    }
    assert_eq!(world.post("4").status(), 429);
    world.assert_ended("rate limit exceeded: more than 2 packets a second (`rate_limit`)");
}

#[test]
fn connections_beyond_the_limit_get_503_until_one_ends() {
    let mut world = World::polling(Config::default().max_connections(1));
    let reply = world.fetch("GET", POLLING, &[]);
    assert_eq!(reply.error(), (503, 3));
    assert!(
        reply
            .text()
            .contains("2, and the limit is 1 (`max_connections`)")
    );
    world.park();
    world.post("1");
    world.handshake(POLLING);
}

#[test]
fn a_message_that_waits_behind_an_earlier_batch_does_not_keep_its_read_buffer() {
    let (mut world, link) = World::websocket(Config::default());
    world.attentive = false;
    world.frame(link, "4first");
    world.advance(secs(1));
    let read = bytes::Bytes::from(vec![7; 30_000]);
    world.frame(link, engineio::Frame::Binary(read.slice(..1)));
    assert!(read.is_unique());
    assert!(world.session().has_events());
}

#[test]
fn the_send_queue_follows_max_payload_unless_it_is_set() {
    let new = Config::default;
    for (config, expected) in [
        (new().max_payload(10), 16 << 20),
        (new().max_payload(100_000_000), 1_600_000_000),
        (new().max_payload(usize::MAX), usize::MAX),
        (new().max_payload(100_000_000).max_payload(10), 16 << 20),
        (
            new().max_send_queue(16 << 20).max_payload(1 << 30),
            16 << 20,
        ),
        (new().max_payload(1 << 30).max_send_queue(5), 5),
    ] {
        assert_eq!(config.get_max_send_queue(), expected);
    }
}
