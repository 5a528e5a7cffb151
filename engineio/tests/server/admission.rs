//! The places and deadlines of handshakes that are not yet sessions.

use engineio::server::{Accept, Config, Refusal, RefusalKind, Registry};
use engineio::{ChannelId, Input, Random, Time, Transport};

use crate::world::*;

fn registry(config: Config) -> Registry<()> {
    Registry::new(&config, Random::new([1; 32]))
}

#[test]
fn reservations_and_sessions_share_the_connection_limit() {
    let (mut registry, now) = (registry(Config::default().max_connections(2)), Time::ZERO);
    let id = registry.allocate(&Accept::default()).unwrap();
    registry.insert(id, ());
    registry.reserve(now, ChannelId(1)).unwrap();
    let refusal = registry.reserve(now, ChannelId(2)).unwrap_err();
    assert!(refusal.message().contains("3, and the limit is 2"));

    // A refused channel has no place to give back.
    registry.release(ChannelId(2));
    assert!(registry.reserve(now, ChannelId(3)).is_err());
    registry.release(ChannelId(1));
    assert!(registry.reserve(now, ChannelId(4)).is_ok());
}

#[test]
fn a_reservation_has_the_handshake_timeout_and_is_refused_after_a_shutdown() {
    let mut registry = registry(Config::default().handshake_timeout(secs(3)));
    let now = Time::new(secs(10));
    assert_eq!(registry.reserve(now, ChannelId(1)), Ok(now + secs(3)));
    registry.shutdown();
    let refusal = registry.reserve(now, ChannelId(2)).unwrap_err();
    assert_eq!(refusal.message(), "Server shutting down");
}

#[test]
fn an_undecided_handshake_holds_a_place_until_it_ends_in_any_way() {
    let endings: [fn(&mut World, ChannelId); 3] = [
        |world, _| world.advance(secs(30)),
        |world, request| world.input(request, Input::Closed),
        |world, request| world.server.reject(request, Refusal::forbidden("no")),
    ];
    for end in endings {
        let mut world = World::new(Config::default().max_connections(1));
        world.terms = None;
        let undecided = world.request("GET", POLLING, &[]);
        assert_eq!(world.fetch("GET", POLLING, &[]).error(), (503, 3));
        end(&mut world, undecided);
        world.terms = Some(Accept::default());
        assert_eq!(world.fetch("GET", POLLING, &[]).status(), 200);
    }
}

#[test]
fn an_admitted_handshake_counts_once() {
    let mut world = World::polling(Config::default().max_connections(2));
    let statuses = [(); 2].map(|()| world.fetch("GET", POLLING, &[]).status());
    assert_eq!(statuses, [200, 503]);
}

#[test]
fn a_link_that_has_yet_to_greet_holds_a_place() {
    let mut world = World::new(Config::default().max_connections(1));
    let link = world.open_link(Transport::STREAM);
    assert_eq!(world.fetch("GET", POLLING, &[]).error(), (503, 3));
    world.frame(link, "0");
    assert_eq!(world.server.client_count(), 1);
}

#[test]
fn a_full_server_takes_the_greeting_of_an_upgrade_and_refuses_a_newcomers() {
    let config = Config::default().transports([Transport::POLLING, Transport::STREAM]);
    let mut world = World::polling(config.max_connections(1));
    let [upgrade, newcomer] = [(); 2].map(|()| world.open_link(Transport::STREAM));
    world.frame(upgrade, format!(r#"0{{"sid":"{}"}}"#, world.sid).as_str());
    world.frame(upgrade, "5");
    assert_eq!(world.session().transport(), Transport::STREAM);
    world.frame(newcomer, "0");
    assert_eq!(world.refusals[0].kind(), RefusalKind::Unavailable);
}

#[test]
fn the_greeting_and_the_admission_each_get_the_whole_timeout() {
    let mut world = World::new(Config::default().handshake_timeout(secs(3)));
    world.terms = None;
    let link = world.open_link(Transport::STREAM);
    world.advance(secs(2));
    world.frame(link, "0");
    world.advance(secs(2));
    assert_eq!(world.refusals, []);
    world.advance(secs(1));
    assert_eq!(world.refusals, [Refusal::timed_out()]);
    assert!(world.server.is_idle());
}
