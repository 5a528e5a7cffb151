use engineio::server::{Config, Direction};
use engineio::{Input, Packet, Parcel, SendError, Transport};

use crate::world::{World, secs};

#[test]
fn parked_and_immediate_polls_get_the_same_body() {
    let mut world = World::polling(Config::default());
    let queue = |world: &mut World| {
        world.session().send("a€").unwrap();
        world.send(vec![1, 2, 3]);
    };
    let parked = world.park();
    queue(&mut world);
    assert_eq!(world.reply(parked).text(), "4a€\x1ebAQID");
    queue(&mut world);
    assert_eq!(world.poll().text(), "4a€\x1ebAQID");
}

#[test]
fn a_polled_transport_of_another_name_is_served_under_that_name_only() {
    let mut world = World::new(Config::default().transports([Transport::polled("mail")]));
    let refused = world.fetch("GET", "EIO=4&transport=polling", &[]);
    assert_eq!(refused.error(), (400, 0));
    world.handshake("EIO=4&transport=mail");
    assert_eq!(world.post("4a\x1e4b").summary(), (200, "ok"));
    assert_eq!(world.messages(), ["a", "b"]);
    let poll = world.park();
    world.send("c");
    assert_eq!(world.reply(poll).text(), "4c");
}

#[test]
fn a_body_may_hold_any_number_of_packets() {
    let mut world = World::polling(Config::default());
    let body = ["4x"; 1000].join("\x1e");
    assert_eq!(world.post(&body).summary(), (200, "ok"));
    for message in world.messages() {
        world.send(message);
    }
    assert_eq!(world.poll().text(), body);
}

#[test]
fn packets_per_body_can_be_limited() {
    let mut world = World::polling(Config::default().max_packets_per_body(2));
    for message in ["a", "b", "c", "d"] {
        world.send(message);
    }
    world.close();
    for body in ["4a\x1e4b", "4c\x1e4d", "1"] {
        assert_eq!(world.poll().text(), body);
    }
}

#[test]
fn a_body_with_no_length_may_be_cut_anywhere() {
    let mut world = World::polling(Config::default());
    let post = world.begin("POST", &[("content-type", "application/json")]);
    for byte in "4😀\x1e4b".bytes() {
        world.chunk(post, [byte]);
    }
    world.input(post, Input::BodyEnd);
    assert_eq!(world.reply(post).status(), 200);
    assert_eq!(world.messages(), ["😀", "b"]);
}

#[test]
fn a_poll_is_released_with_a_noop_after_the_longest_hold() {
    let mut world = World::polling(Config::default().max_poll_hold(secs(8)));
    let poll = world.park();
    world.advance(secs(7));
    assert!(world.is_waiting(poll));
    world.advance(secs(1));
    assert_eq!(world.reply(poll).text(), "6");
    world.park();
}

#[test]
fn overlapping_polls_are_both_answered_and_end_the_session() {
    let mut world = World::polling(Config::default());
    let first = world.park();
    assert_eq!(world.poll().status(), 400);
    assert_eq!(world.reply(first).summary(), (200, "1"));
    world.assert_ended("transport error: overlapping polls");
}

#[test]
fn overlapping_posts_are_both_answered_and_end_the_session() {
    let mut world = World::polling(Config::default());
    let first = world.begin("POST", &[]);
    assert_eq!(world.post("4a").status(), 400);
    assert_eq!(world.reply(first).status(), 400);
    world.assert_ended("transport error: overlapping POSTs");
}

#[test]
fn an_abandoned_request_ends_the_session() {
    for method in ["GET", "POST"] {
        let mut world = World::polling(Config::default());
        let request = world.begin(method, &[]);
        world.input(request, Input::Closed);
        world.assert_ended("transport error");
    }
}

#[test]
fn a_post_of_the_wrong_type_is_answered() {
    for header in [
        ("content-type", "application/octet-stream"),
        ("content-encoding", "zip"),
    ] {
        let mut world = World::polling(Config::default());
        assert_eq!(world.post_with(&[header], "4a").status(), 400);
        world.assert_ended("transport error");
    }
}

#[test]
fn a_request_that_does_not_fit_the_session_leaves_it_intact() {
    let mut world = World::polling(Config::default());
    let query = world.query.clone();
    for (method, query) in [
        ("PUT", query.clone()),
        ("GET", query.replace("EIO=4", "EIO=3")),
        ("GET", query.replace("polling", "websocket")),
    ] {
        assert_eq!(world.fetch(method, &query, &[]).error(), (400, 3));
    }
    assert_eq!(world.post("4a").status(), 200);
}

#[test]
fn a_malformed_packet_loses_nothing_before_it() {
    let mut world = World::polling(Config::default());
    assert_eq!(world.post("4a\x1e9\x1e4b").status(), 400);
    assert_eq!(world.messages(), ["a"]);
    world.assert_ended("parse error");
}

#[test]
fn text_that_would_read_as_two_packets_is_refused() {
    let mut world = World::polling(Config::default());
    assert_eq!(world.session().send("a\x1e1"), Err(SendError::Separator));
    world.park();
}

#[test]
fn a_volatile_message_needs_a_parked_poll() {
    let mut world = World::polling(Config::default());
    world.send(Parcel::from("dropped").volatile(true));
    let poll = world.park();
    world.send(Parcel::from("kept").volatile(true));
    assert_eq!(world.reply(poll).text(), "4kept");
}

#[test]
fn a_tap_sees_messages_and_heartbeats_in_both_directions() {
    let mut world = World::polling(Config::default());
    world.session().set_tap(true);
    world.send("out");
    world.advance(secs(25));
    world.post("3\x1e4in");
    let tapped = Vec::from_iter(std::iter::from_fn(|| world.session().poll_tap()));
    let expected = [
        (Direction::Out, Packet::Message("out".into())),
        (Direction::Out, Packet::Ping("".into())),
        (Direction::In, Packet::Pong("".into())),
        (Direction::In, Packet::Message("in".into())),
    ];
    assert_eq!(tapped, expected);
}
