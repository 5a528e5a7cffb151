use std::time::Duration;

use engineio::server::Config;
use engineio::{CloseReason, Input, SendError};

use crate::world::{POLLING, WEBSOCKET, World, secs};

fn send_three_and_close(world: &mut World) {
    for message in ["a", "b", "c"] {
        world.session().send(message).unwrap();
    }
    world.close();
}

#[test]
fn a_close_between_polls_delivers_the_queue_first() {
    let mut world = World::polling(Config::default());
    send_three_and_close(&mut world);
    assert_eq!(world.session().send("late"), Err(SendError::Closed));
    assert_eq!(world.poll().text(), "4a\x1e4b\x1e4c");
    assert_eq!(world.poll().text(), "1");
    world.assert_ended("forced close");
}

#[test]
fn a_close_during_an_upgrade_drains_over_whichever_transport_wins() {
    for upgrade_wins in [true, false] {
        let mut world = World::polling(Config::default());
        let link = world.probe();
        send_three_and_close(&mut world);
        assert_eq!(world.poll().text(), "6");
        if upgrade_wins {
            world.frame(link, "5");
            assert_eq!(world.texts(link), ["4a", "4b", "4c"]);
        } else {
            world.input(link, Input::Closed);
            assert_eq!(world.poll().text(), "4a\x1e4b\x1e4c");
            assert_eq!(world.poll().text(), "1");
        }
        world.assert_ended("forced close");
    }
}

#[test]
fn a_close_that_cannot_drain_ends_at_its_deadline() {
    let (mut world, link) = World::websocket(Config::default().close_timeout(secs(3)));
    world.input(link, Input::Blocked);
    send_three_and_close(&mut world);
    world.advance(secs(2));
    assert_eq!(world.closed(), None);
    world.advance(secs(1));
    world.assert_ended("forced close");
}

#[test]
fn an_abort_drops_the_queue() {
    let (mut world, link) = World::websocket(Config::default());
    world.session().send("dropped").unwrap();
    world.session().abort(CloseReason::ForcedClose);
    world.run();
    assert!(world.texts(link).is_empty());
    world.assert_ended("forced close");
}

#[test]
fn a_clients_close_packet_ends_the_session_after_the_messages_before_it() {
    let mut world = World::polling(Config::default());
    let parked = world.park();
    assert_eq!(world.post("4a\x1e1\x1e4b").summary(), (200, "ok"));
    assert_eq!(world.reply(parked).text(), "6");
    assert_eq!(world.messages(), ["a"]);
    world.assert_ended("transport close");
}

#[test]
fn a_clients_close_waits_a_moment_for_the_poll_that_it_may_have_overtaken() {
    for overtook in [true, false] {
        let mut world = World::polling(Config::default());
        let post = world.upload(&[], "4a\x1e1\x1e4b");
        assert!(world.is_waiting(post));
        match overtook {
            true => assert_eq!(world.poll().summary(), (200, "6")),
            false => world.advance(Duration::from_millis(50)),
        }
        assert_eq!(world.reply(post).summary(), (200, "ok"));
        assert_eq!(world.poll().error(), (400, 1));
        assert_eq!(world.messages(), ["a"]);
        world.assert_ended("transport close");
    }
}

#[test]
fn a_session_ends_once_whatever_follows() {
    let (mut world, link) = World::websocket(Config::default());
    world.input(link, Input::Closed);
    world.frame(link, "4late");
    world.input(link, Input::Failed(CloseReason::PingTimeout));
    world.close();
    world.advance(secs(100));
    assert_eq!(world.events.len(), 1);
    world.assert_ended("transport close");
}

#[test]
fn a_malformed_frame_ends_its_own_session_after_what_was_queued() {
    let (mut world, healthy) = World::websocket(Config::default());
    let link = world.connect(WEBSOCKET);
    world.input(link, Input::Blocked);
    world.send("queued");
    for frame in ["4before", "junk", "4after"] {
        world.frame(link, frame);
    }
    world.input(link, Input::Unblocked);
    world.frame(healthy, "4other");
    assert_eq!(world.texts(link), ["4queued"]);
    assert_eq!(world.messages(), ["before", "other"]);
    assert_eq!(world.link_closes[&link].as_str(), "parse error");
    assert_eq!(world.server.client_count(), 1);
}

#[test]
fn a_shutdown_refuses_handshakes_drains_and_cuts_the_rest_at_its_deadline() {
    let (mut world, stalled) = World::websocket(Config::default());
    world.input(stalled, Input::Blocked);
    world.send("never read");
    world.handshake(POLLING);
    let parked = world.park();
    world.handshake(POLLING);
    world.send("unsent");
    world.terms = None;
    let undecided = world.request("GET", POLLING, &[]);

    world.server.shutdown(world.now, secs(5));
    assert_eq!(world.fetch("GET", POLLING, &[]).error(), (503, 3));
    assert_eq!(world.reply(undecided).status(), 503);
    assert_eq!(world.reply(parked).text(), "1");
    assert_eq!(world.poll().text(), "4unsent");
    assert_eq!(world.poll().text(), "1");
    assert_eq!(world.server.client_count(), 1);
    world.advance(secs(5));
    assert_eq!(world.link_closes[&stalled], CloseReason::ServerShuttingDown);
    world.assert_ended("server shutting down");
}

#[test]
fn a_malformed_frame_ends_the_input_of_a_session_that_is_already_closing() {
    let (mut world, link) = World::websocket(Config::default());
    world.input(link, Input::Blocked);
    world.send("queued");
    world.close();
    for frame in ["4before", "junk", "4after"] {
        world.frame(link, frame);
    }
    assert_eq!(world.messages(), ["before"]);
    assert!(!world.session().is_open());
}
