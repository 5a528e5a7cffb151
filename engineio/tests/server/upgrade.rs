use engineio::server::{Config, SessionEvent};
use engineio::{Input, Transport};

use crate::world::{World, binary, secs};

#[test]
fn every_poll_is_released_until_the_upgrade_ends_and_no_noop_leaks() {
    let mut world = World::polling(Config::default());
    let parked = world.park();
    let link = world.probe();
    assert_eq!(world.reply(parked).text(), "6");
    world.send("held");
    for _ in 0..3 {
        assert_eq!(world.poll().text(), "6");
    }
    world.frame(link, "5");
    assert_eq!(world.texts(link), ["4held"]);
    assert_eq!(world.events, [SessionEvent::Upgraded(Transport::WEBSOCKET)]);
}

#[test]
fn nothing_is_lost_or_reordered_across_an_upgrade() {
    let mut world = World::polling(Config::default());
    let link = world.link();
    world.send("1");
    assert_eq!(world.poll().text(), "41");
    world.send(vec![2]);
    world.frame(link, "2probe");
    world.post("4a");
    world.send("3");
    world.frame(link, "5");
    world.frame(link, "4b");
    assert_eq!(
        world.frames(link),
        ["3probe".into(), binary(&[2]), "43".into()]
    );
    assert_eq!(world.messages(), ["a", "b"]);
}

#[test]
fn a_client_may_skip_the_probe() {
    let mut world = World::polling(Config::default());
    let (parked, link) = (world.park(), world.link());
    world.frame(link, "5");
    assert_eq!(world.reply(parked).text(), "6");
    world.send("a");
    assert_eq!(world.texts(link), ["4a"]);
}

#[test]
fn a_failed_or_expired_probe_closes_only_the_websocket() {
    let frame = |text: &str| Some(Input::Frame(text.into()));
    for failure in [
        None,
        Some(Input::Closed),
        frame("4early"),
        frame("junk"),
        frame("2probe"),
    ] {
        let mut world = World::polling(Config::default().upgrade_timeout(secs(4)));
        let link = world.probe();
        world.send("held");
        match failure {
            Some(input) => world.input(link, input),
            None => world.advance(secs(4)),
        }
        assert!(world.link_closes.contains_key(&link));
        assert_eq!(world.poll().text(), "4held");
        assert_eq!(world.events, []);
        world.probe();
    }
}

#[test]
fn an_upgrade_neither_pauses_nor_resets_the_heartbeat() {
    for completes in [false, true] {
        let mut world = World::polling(Config::default().upgrade_timeout(secs(100)));
        let link = world.probe();
        world.advance(secs(44));
        if completes {
            world.frame(link, "5");
            assert_eq!(world.texts(link), ["2"]);
        }
        assert_eq!(world.closed(), None);
        world.advance(secs(1));
        world.assert_ended("ping timeout");
        assert!(world.link_closes.contains_key(&link));
    }
}

#[test]
fn an_upgrade_does_not_expire_while_we_hold_the_clients_post() {
    let mut world = World::polling(Config::default().max_receive_queue(1));
    let link = world.probe();
    world.attentive = false;
    let post = world.upload(&[], "4slow");
    world.advance(secs(15));
    world.attentive = true;
    world.run();
    assert_eq!(world.reply(post).status(), 200);
    world.frame(link, "5");
    assert_eq!(world.session().transport(), Transport::WEBSOCKET);
}

#[test]
fn a_second_websocket_or_a_late_poll_does_not_disturb_the_session() {
    let mut world = World::polling(Config::default());
    let (link, during) = (world.probe(), world.link());
    world.frame(link, "5");
    let after = world.link();
    assert_eq!(world.poll().error(), (400, 3));
    assert_eq!(Vec::from_iter(world.link_closes.keys()), [&during, &after]);
    world.send("a");
    assert_eq!(world.texts(link), ["4a"]);
}

#[test]
fn upgrades_can_be_forbidden() {
    let mut world = World::polling(Config::default().allow_upgrades(false));
    let link = world.link();
    world.frame(link, "5");
    assert!(world.link_closes.contains_key(&link));
    assert_eq!(world.session().transport(), Transport::POLLING);
}
