use engineio::Input;
use engineio::server::Config;

use crate::world::{World, secs};

#[test]
fn each_pong_is_followed_by_a_ping_one_interval_later() {
    let (mut world, link) = World::websocket(Config::default().ping_interval(secs(5)));
    for _ in 0..20 {
        world.advance(secs(4));
        assert!(world.texts(link).is_empty());
        world.advance(secs(1));
        assert_eq!(world.texts(link), ["2"]);
        world.advance(secs(19));
        world.frame(link, "3");
    }
    assert_eq!(world.closed(), None);
}

#[test]
fn a_client_that_stops_polling_times_out() {
    let mut world = World::polling(Config::default().ping_timeout(secs(2)));
    world.advance(secs(26));
    assert_eq!(world.closed(), None);
    world.advance(secs(1));
    world.assert_ended("ping timeout");
    assert_eq!(world.poll().error(), (400, 1));
}

#[test]
fn a_ping_from_the_client_is_an_error() {
    let (mut world, link) = World::websocket(Config::default());
    world.frame(link, "2");
    world.assert_ended("transport error: invalid heartbeat direction");
}

#[test]
fn a_ping_goes_ahead_of_queued_messages() {
    let (mut world, link) = World::websocket(Config::default());
    world.input(link, Input::Blocked);
    world.send("bulk");
    world.advance(secs(25));
    world.input(link, Input::Unblocked);
    assert_eq!(world.texts(link), ["2", "4bulk"]);
}

#[test]
fn writes_that_progress_earn_up_to_three_timeouts() {
    let (mut world, link) = World::websocket(Config::default());
    world.advance(secs(25));
    for _ in 0..6 {
        assert_eq!(world.closed(), None);
        world.input(link, Input::Blocked);
        world.input(link, Input::Unblocked);
        world.advance(secs(10));
    }
    world.assert_ended("ping timeout");
}

#[test]
fn a_pong_may_wait_behind_a_body_that_is_still_arriving() {
    let mut world = World::polling(Config::default());
    world.advance(secs(24));
    let post = world.begin("POST", &[]);
    for _ in 0..5 {
        world.chunk(post, "4");
        world.advance(secs(5));
    }
    world.input(post, Input::BodyEnd);
    assert_eq!(world.reply(post).status(), 200);
    assert_eq!(world.post("3").status(), 200);
}

#[test]
fn after_a_stall_of_ours_there_is_one_ping_and_a_full_timeout() {
    let (mut world, link) = World::websocket(Config::default());
    world.now += secs(600);
    world.advance(secs(19));
    assert_eq!(world.texts(link), ["2"]);
    assert_eq!(world.closed(), None);
}

#[test]
fn a_client_that_waits_for_a_slow_application_is_kept_alive() {
    for (revision, ours, theirs, longest_silence) in [(4, "2", "3", 25), (3, "3", "2", 40)] {
        let mut world = World::new(Config::default().allow_eio3(true).max_receive_queue(1));
        let link = world.connect(&format!("EIO={revision}&transport=websocket"));
        world.attentive = false;
        world.frame(link, "4slow");
        assert!(!world.server.wants_input(link));
        for _ in 0..6 {
            world.advance(secs(longest_silence));
            assert_eq!(world.texts(link).first().map(String::as_str), Some(ours));
        }
        world.attentive = true;
        world.run();
        assert!(world.server.wants_input(link));
        world.frame(link, theirs);
        world.advance(secs(44));
        assert_eq!(world.closed(), None);
        world.advance(secs(1));
        world.assert_ended("ping timeout");
    }
}
