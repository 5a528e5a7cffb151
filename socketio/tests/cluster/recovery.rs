//! Recovery. The rules hold alike on one server, and from one node to another with a shared log.

use std::sync::atomic::{AtomicUsize, Ordering};

use socketio::parser::{
    Binary, Body, Codec, Decode, EncodeError, Encoded, JsonCodec, Limits, Packet, Revision,
};
use socketio::server::cluster::{Bus, Input};
use socketio::server::{Config, Recovery, RecoveryFailure, ServerEvent, Target};
use socketio::testing::Cut;
use socketio::{Event, Flags, Namespace, Payload, Refusal};

use crate::bus::{ROOT, SECOND, World, news};

pub(crate) fn config() -> Config {
    Config::default().recovery(Recovery::default())
}

pub(crate) fn shared(config: Config) -> World {
    World::new(2, config, Some(Bus::default().counts_peers().shared_log()))
}

/// Each with the node that a client of the first comes back to.
pub(crate) fn worlds(config: Config) -> [(World, usize); 3] {
    let alone = World::new(1, config.clone(), None);
    [(alone, 0), (shared(config.clone()), 0), (shared(config), 1)]
}

/// Fills the log with others' events, until all before them are gone.
pub(crate) fn crowd_out(world: &mut World) {
    (0..100).for_each(|number| world.emit(0, "elsewhere", number));
    world.settle();
    if let Some(log) = &mut world.log {
        log.drain(..log.len() - 20);
    }
}

pub(crate) fn small_log() -> Config {
    Config::default().recovery(Recovery::default().max_log_bytes(8000))
}

#[test]
fn id_rooms_data_and_missed_events_come_back_however_the_link_broke() {
    for cut in [Cut::Reset, Cut::SeenByClient] {
        for (mut world, back) in worlds(config()) {
            let (client, socket) = world.connect(0, &["a"]);
            let (id, data) = (
                world.hub(0).id(socket).unwrap().clone(),
                Payload::new(&[7]).unwrap(),
            );
            world.hub(0).set_data(socket, data.clone());
            world.emit(0, "a", 1);
            assert_eq!(world.numbers(client), [1]);
            world.route(client, back);
            world.net.cut(client, cut);
            world.emit(0, "a", 2);
            world.emit(0, "b", 0);
            world.settle();
            world.emit(back, id.as_str(), 3);
            assert_eq!(world.comeback(client), Some(vec![2, 3]));

            let socket = world.newest_socket(back);
            // The old connection's end must not touch the new socket.
            world.run_for(60 * SECOND);
            let hub = world.hub(back);
            assert!(hub.is_recovered(socket));
            assert_eq!((hub.id(socket), hub.data(socket)), (Some(&id), Some(&data)));
            assert_eq!(hub.socket_count(), 1);
            world.emit(0, "a", 4);
            assert_eq!(world.numbers(client), [4]);
        }
    }
}

#[test]
fn a_quiet_client_recovers_although_the_log_has_moved_on() {
    for has_offset in [false, true] {
        for (mut world, back) in worlds(small_log()) {
            let (client, socket) = world.connect(0, &["a"]);
            if has_offset {
                world.emit(0, "a", 1);
                assert_eq!(world.numbers(client), [1]);
            }
            world.run_for(2 * SECOND);
            crowd_out(&mut world);
            world.route(client, back);
            world.net.cut(client, Cut::SeenByClient);
            let now = world.net.now();
            world
                .hub(0)
                .emit(now, socket, news(2), Flags::default())
                .unwrap();
            assert_eq!(world.comeback(client), Some(vec![2]));
        }
    }
}

#[test]
fn a_client_whose_missed_event_was_trimmed_does_not_recover() {
    for (mut world, back) in worlds(small_log()) {
        let (client, _) = world.connect(0, &["a"]);
        world.route(client, back);
        world.net.cut(client, Cut::SeenByClient);
        world.emit(0, "a", 1);
        crowd_out(&mut world);
        assert_eq!(world.comeback(client), None);
    }
}

#[test]
fn a_replay_goes_by_the_rooms_of_the_time() {
    for (mut world, back) in worlds(config()) {
        let (client, socket) = world.connect(0, &["a"]);
        world.route(client, back);
        world.net.cut(client, Cut::SeenByClient);
        world.emit(0, "a", 1);
        world.emit(0, "b", 2);
        world.hub(0).leave(socket, "a");
        world.hub(0).join(socket, "b");
        world.emit(0, "a", 3);
        world.emit(0, "b", 4);
        assert_eq!(world.comeback(client), Some(vec![1, 4]));
    }
}

#[test]
fn events_emitted_while_middleware_reruns_are_not_lost_even_if_the_client_drops_again() {
    for (mut world, back) in worlds(config()) {
        let (client, _) = world.connect(0, &["a"]);
        world.accepts.set(false);
        world.route(client, back);
        for (number, cut) in [(1, Cut::Reset), (3, Cut::SeenByClient), (5, Cut::Reset)] {
            world.net.cut(client, cut);
            world.emit(0, "a", number);
            world.run_for(6 * SECOND);
            world.emit(0, "a", number + 1);
        }
        let socket = world.newest_socket(back);
        // Where the log is shared, this one is still held when the socket is accepted.
        world.emit(back, "a", 7);
        assert!(world.hub(back).accept(socket));
        assert_eq!(world.comeback(client), Some((1..=7).collect()));
    }
}

#[test]
fn a_session_ends_when_middleware_refuses_it_or_the_server_disconnects_it() {
    let (mut world, _) = worlds(config()).into_iter().next().unwrap();
    let (client, _) = world.connect(0, &["a"]);
    let (_, expelled) = world.connect(0, &["a"]);
    world.hub(0).disconnect(expelled);
    world.accepts.set(false);
    world.net.cut(client, Cut::Reset);
    world.run_for(2 * SECOND);
    let socket = world.newest_socket(0);
    assert!(world.hub(0).is_recovered(socket) && !world.hub(0).skips_middleware(socket));
    world.hub(0).reject(socket, Refusal::new("revoked"));
    world.settle();
    assert!(world.hub(0).is_idle());
}

#[test]
fn a_replay_larger_than_the_send_queue_is_refused() {
    for (mut world, back) in worlds(config().engine(|engine| engine.max_send_queue(5000))) {
        let (client, _) = world.connect(0, &["a"]);
        world.route(client, back);
        world.net.cut(client, Cut::Reset);
        world.settle();
        (0..200).for_each(|number| world.emit(0, "a", number));
        assert_eq!(world.comeback(client), None);
    }
}

#[test]
fn a_log_that_overflows_during_middleware_ends_in_a_new_session() {
    for (mut world, back) in worlds(small_log()) {
        let (client, _) = world.connect(0, &["a"]);
        world.accepts.set(false);
        world.route(client, back);
        world.net.cut(client, Cut::Reset);
        world.run_for(2 * SECOND);
        let socket = world.newest_socket(back);
        world.emit(0, "a", 1);
        crowd_out(&mut world);
        assert!(!world.hub(back).accept(socket));
        world.accepts.set(true);
        assert_eq!(world.comeback(client), None);
        assert_eq!(world.failure(back), Some(RecoveryFailure::LogTrimmed));
    }
}

#[test]
fn sessions_and_events_expire_and_leave_nothing() {
    let mut world = World::new(1, config(), None);
    let (client, _) = world.connect(0, &["a"]);
    world.emit(0, "a", 1);
    world.net.stall(client);
    world.net.cut(client, Cut::Reset);
    world.net.run_for(300 * SECOND);
    assert!(world.hub(0).is_idle());
    world.net.resume(client);
    world.net.run_for(60 * SECOND);
    assert_eq!(world.comeback(client), None);
}

#[test]
fn the_oldest_session_goes_when_there_are_too_many_bytes() {
    let config = Config::default().recovery(Recovery::default().max_session_bytes(15_000));
    let mut world = World::new(1, config, None);
    let clients = [(); 2].map(|()| world.connect(0, &[&"a".repeat(10_000)]).0);
    for client in clients {
        world.net.cut(client, Cut::Reset);
        world.settle();
    }
    assert_eq!(
        clients.map(|client| world.comeback(client)),
        [None, Some(vec![])]
    );
}

#[test]
fn on_a_plain_bus_a_client_recovers_on_its_own_node_unless_that_missed_messages() {
    let mut world = World::new(2, config(), Some(Bus::default().room_topics()));
    let (client, _) = world.connect(0, &["a"]);
    let topics = world.nodes[0].topics.clone();
    world.net.cut(client, Cut::Reset);
    let events = world.events(0);
    assert!(
        matches!(events[..], [ServerEvent::Disconnect { .. }]),
        "{events:?}"
    );
    assert_eq!(world.nodes[0].topics, topics);
    world.emit(1, "a", 1);
    assert_eq!(world.comeback(client), Some(vec![1]));

    world.net.cut(client, Cut::Reset);
    world.settle();
    world.input(0, Input::Missed);
    assert_eq!(world.comeback(client), None);
}

#[test]
fn an_event_that_cannot_be_encoded_fails_its_emit_and_spoils_no_recovery() {
    let lookalike = Payload::from_json(r#"{"num":0,"_placeholder":true}"#, Vec::new()).unwrap();
    let event = Event::new("news", (lookalike, Binary::default())).unwrap();
    for (mut world, back) in worlds(config()) {
        let (client, _) = world.connect(0, &["a"]);
        world.route(client, back);
        world.net.cut(client, Cut::Reset);
        world.settle();
        let (now, target, flags) = (world.net.now(), Target::default(), Flags::default());
        let sent = world
            .hub(0)
            .broadcast(now, ROOT, &target, event.clone(), flags);
        assert_eq!(sent, Err(EncodeError::PlaceholderLookalike.into()));
        world.emit(0, "a", 1);
        assert_eq!(world.comeback(client), Some(vec![1]));
    }
}

#[test]
fn an_event_is_encoded_once_for_all_its_receivers() {
    static ENCODED: AtomicUsize = AtomicUsize::new(0);

    #[derive(Debug)]
    struct Counting;

    impl Codec for Counting {
        fn encode(
            &self,
            packet: Packet,
            to: Revision,
            prefix: &[u8],
        ) -> Result<Encoded, EncodeError> {
            let is_event = matches!(packet.body, Body::Event { .. });
            ENCODED.fetch_add(is_event.into(), Ordering::Relaxed);
            JsonCodec.encode(packet, to, prefix)
        }

        fn check_event(&self, namespace: &Namespace, event: &Event) -> Result<(), EncodeError> {
            JsonCodec.check_event(namespace, event)
        }

        fn decoder(&self, revision: Revision, limits: Limits) -> Box<dyn Decode> {
            JsonCodec.decoder(revision, limits)
        }
    }

    for (mut world, _) in worlds(config().codec(Counting)) {
        let clients = [(); 3].map(|()| world.connect(0, &["a"]).0);
        world.emit(0, "a", 1);
        assert_eq!(clients.map(|client| world.numbers(client)), [[1]; 3]);
        assert_eq!(ENCODED.swap(0, Ordering::Relaxed), 1);
    }
}
