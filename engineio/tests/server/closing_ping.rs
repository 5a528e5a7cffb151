//! Closing a link only once the client has read it all.

use engineio::ChannelId;
use engineio::server::{ClosingPing, Config};

use crate::world::*;

/// One that has seen all that the server has written to `link`.
fn watch(world: &mut World, link: ChannelId) -> ClosingPing {
    let mut ping = ClosingPing::default();
    for frame in world.frames(link) {
        ping.handle_sent(&frame);
    }
    ping
}

#[test]
fn a_link_that_carried_messages_waits_for_the_pong_to_one_more_ping() {
    let (mut world, link) = World::websocket(Config::default());
    world.send("last");
    world.close();
    let mut ping = watch(&mut world, link);
    assert_eq!(ping.close(), Some("2".into()));
    for other in ["43".into(), binary(b"3")] {
        ping.handle_received(&other);
        assert!(ping.is_waiting());
    }
    ping.handle_received(&"3".into());
    assert!(!ping.is_waiting());
}

#[test]
fn the_pong_to_an_earlier_heartbeat_does_not_end_the_wait() {
    let (mut world, link) = World::websocket(Config::default());
    world.advance(secs(25));
    world.send("last");
    world.close();
    let mut ping = watch(&mut world, link);
    ping.close();
    ping.handle_received(&"3".into());
    assert!(ping.is_waiting());
    ping.handle_received(&"3".into());
    assert!(!ping.is_waiting());
}

#[test]
fn a_pong_that_no_ping_on_the_link_asked_for_does_not_count() {
    let (mut world, link) = World::websocket(Config::default());
    world.send("last");
    let mut ping = watch(&mut world, link);
    ping.handle_received(&"3".into());
    ping.close();
    assert!(ping.is_waiting());
}

#[test]
fn a_link_that_only_answered_a_probe_closes_at_once() {
    let mut world = World::polling(Config::default());
    let link = world.link();
    world.frame(link, "2probe");
    world.advance(secs(10));
    assert!(world.link_closes.contains_key(&link));
    assert_eq!(world.written[&link].len(), 1);
    let mut ping = watch(&mut world, link);
    assert_eq!(ping.close(), None);
    assert!(!ping.is_waiting());
}
