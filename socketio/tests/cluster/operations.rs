//! What reaches other nodes, and how their answers are counted.

use socketio::client::{ClientEvent, SocketEvent};
use socketio::server::cluster::{Bus, ClusterEvent, Command, DropCause, Input};
use socketio::server::{Config, HubEvent, Target};
use socketio::testing::ClientId;
use socketio::{AckError, Args, Flags};

use crate::bus::{ROOT, SECOND, World, news};

/// With heartbeats, and with a bus that counts the nodes.
fn worlds() -> [World; 2] {
    [Bus::default(), Bus::default().counts_peers()]
        .map(|bus| World::new(3, Config::default(), Some(bus)))
}

fn room(name: &str) -> Target {
    Target::default().to(name)
}

fn fetch(world: &mut World) {
    let now = world.net.now();
    world
        .hub(0)
        .fetch_sockets(now, ROOT, &room("a"), Flags::default());
}

/// How many values the first node's request gave, and why it lacks some. `None` while it waits.
fn outcome(world: &mut World) -> Option<(usize, Option<AckError>)> {
    world
        .hub_events(0)
        .into_iter()
        .find_map(|event| match event {
            HubEvent::Sockets(_, replies) => Some((replies.values.len(), replies.missing)),
            HubEvent::Acks(_, replies) => Some((replies.values.len(), replies.missing)),
            _ => None,
        })
}

fn answer(world: &mut World, client: ClientId) {
    for event in world.net.client_events(client) {
        if let ClientEvent::Socket(_, SocketEvent::Event { ack: Some(ack), .. }) = event {
            let now = world.net.now();
            world
                .net
                .client(client)
                .ack(now, ack, Args::default())
                .unwrap();
        }
    }
}

#[test]
fn commands_keep_their_order_on_every_node() {
    for mut world in worlds() {
        let clients = [0, 1].map(|node| world.connect(node, &["a"]).0);
        let (now, flags) = (world.net.now(), Flags::default());
        world.hub(0).sockets_join(ROOT, &room("a"), "b", flags);
        world.emit(0, "b", 1);
        world.hub(0).sockets_leave(ROOT, &room("a"), "b", flags);
        world.emit(0, "b", 2);
        world.emit(0, "a", 3);
        world
            .hub(0)
            .disconnect_sockets(now, ROOT, &room("a"), true, flags);
        world.emit(0, "a", 4);
        for (node, client) in clients.into_iter().enumerate() {
            assert_eq!(world.numbers(client), [1, 3]);
            assert_eq!(world.hub(node).socket_count(), 0);
        }
    }
}

#[test]
fn a_local_broadcast_and_a_local_socket_id_need_no_bus() {
    for mut world in worlds() {
        let (client, socket) = world.connect(0, &["a"]);
        let (id, before) = (
            world.hub(0).id(socket).unwrap().to_string(),
            world.published,
        );
        world.emit(0, &id, 1);
        let (now, local) = (world.net.now(), Flags::default().local());
        world
            .hub(0)
            .broadcast(now, ROOT, &room("a"), news(2), local)
            .unwrap();
        assert_eq!(
            (world.numbers(client), world.published),
            (vec![1, 2], before)
        );
        world.emit(1, &id, 3);
        assert_eq!(world.numbers(client), [3]);
    }
}

#[test]
fn a_frozen_node_makes_a_result_partial_at_its_deadline() {
    for mut world in worlds() {
        (0..3).for_each(|node| _ = world.connect(node, &["a"]));
        fetch(&mut world);
        assert_eq!(outcome(&mut world), Some((3, None)));
        world.nodes[2].is_cut_off = true;
        fetch(&mut world);
        world.run_for(4 * SECOND);
        assert_eq!(outcome(&mut world), None);
        world.run_for(SECOND);
        assert_eq!(outcome(&mut world), Some((2, Some(AckError::Timeout))));
    }
}

#[test]
fn nobody_waits_for_a_node_that_said_goodbye_or_fell_silent() {
    let [mut world, _] = worlds();
    world.hub(1).leave_cluster();
    world.nodes[2].is_cut_off = true;
    world.run_for(21 * SECOND);
    world.nodes[1].is_cut_off = true;
    fetch(&mut world);
    assert_eq!(outcome(&mut world), Some((0, None)));
}

#[test]
fn heartbeats_keep_to_their_interval_and_are_believed_until_their_timeout() {
    for (silence, missing) in [(2, Some(AckError::Timeout)), (3, None)] {
        let bus = Bus::default().heartbeat(SECOND, 3 * SECOND);
        let mut world = World::new(2, Config::default(), Some(bus));
        let before = world.published;
        world.run_for(4 * SECOND);
        assert_eq!(world.published - before, 2 * 4);
        world.nodes[1].is_cut_off = true;
        world.run_for(silence * SECOND);
        fetch(&mut world);
        world.run_for(5 * SECOND);
        assert_eq!(outcome(&mut world), Some((0, missing)));
    }
}

#[test]
fn acks_are_awaited_for_the_callers_timeout_and_not_the_clusters() {
    for mut world in worlds() {
        let clients = [0, 1, 1].map(|node| world.connect(node, &["a"]).0);
        let (now, flags) = (world.net.now(), Flags::default().timeout(30 * SECOND));
        world
            .hub(0)
            .broadcast_with_ack(now, ROOT, &room("a"), news(1), flags)
            .unwrap();
        world.run_for(20 * SECOND);
        assert_eq!(outcome(&mut world), None);
        clients
            .into_iter()
            .for_each(|client| answer(&mut world, client));
        assert_eq!(outcome(&mut world), Some((3, None)));
    }
}

#[test]
fn an_ack_that_overtakes_its_nodes_count_is_counted() {
    for mut world in worlds() {
        let (client, _) = world.connect(1, &["a"]);
        let now = world.net.now();
        world.nodes[1].is_cut_off = true;
        world
            .hub(0)
            .broadcast_with_ack(now, ROOT, &room("a"), news(1), Flags::default())
            .unwrap();
        world.settle();
        (world.nodes[0].is_cut_off, world.nodes[1].is_cut_off) = (true, false);
        world.settle();
        answer(&mut world, client);
        world.settle();
        world.nodes[0].inbox.make_contiguous().reverse();
        world.nodes[0].is_cut_off = false;
        assert_eq!(outcome(&mut world), Some((1, None)));
    }
}

#[test]
fn a_remote_socket_that_leaves_ends_the_wait_for_its_ack() {
    for mut world in worlds() {
        let ((staying, _), (_, leaving)) = (world.connect(1, &["a"]), world.connect(2, &["a"]));
        let now = world.net.now();
        world
            .hub(0)
            .broadcast_with_ack(now, ROOT, &room("a"), news(1), Flags::default())
            .unwrap();
        world.settle();
        answer(&mut world, staying);
        world.hub(2).disconnect(leaving);
        assert_eq!(outcome(&mut world), Some((1, Some(AckError::Disconnected))));
    }
}

#[test]
fn a_silent_remote_socket_is_a_timeout_even_if_its_connections_timer_fires_first() {
    for mut world in worlds() {
        let (_, silent) = world.connect(1, &["a"]);
        let (now, flags) = (world.net.now(), Flags::default().timeout(SECOND));
        world
            .hub(0)
            .broadcast_with_ack(now, ROOT, &room("a"), news(1), flags)
            .unwrap();
        world.settle();
        // A threaded driver runs a connection's timer apart from the hub's.
        let fired = world.hub(1).with_connection(silent, |connection, session| {
            connection.handle_timeout(now + SECOND, session);
            connection.has_events()
        });
        assert_eq!(fired, Some(true));
        world.run_for(2 * SECOND);
        assert_eq!(outcome(&mut world), Some((0, Some(AckError::Timeout))));
    }
}

#[test]
fn a_server_side_event_is_acked_by_each_other_node() {
    for mut world in worlds() {
        let now = world.net.now();
        world
            .hub(0)
            .server_side_emit_with_ack(now, ROOT, news(7), Flags::default());
        for node in [1, 2] {
            let events = world.hub_events(node);
            let [HubEvent::ServerSideEvent { event, ack, .. }] = &events[..] else {
                panic!("{events:?}");
            };
            assert_eq!(*event, news(7));
            world
                .hub(node)
                .server_side_ack(ack.clone().unwrap(), Args::default());
        }
        assert_eq!(outcome(&mut world), Some((2, None)));
    }
}

#[test]
fn in_an_outage_local_delivery_goes_on_and_the_queue_is_bounded() {
    let mut world = World::new(
        2,
        Config::default().max_publish_queue(1000),
        Some(Bus::default()),
    );
    let [near, far] = [0, 1].map(|node| world.connect(node, &["a"]).0);
    world.nodes[0].is_cut_off = true;
    world.input(0, Input::Down);
    fetch(&mut world);
    assert_eq!(outcome(&mut world), Some((1, Some(AckError::Unreachable))));
    (0..4).for_each(|number| world.emit(0, "a", number));
    assert_eq!(world.numbers(near), [0, 1, 2, 3]);
    let events = world.cluster_events(0);
    assert!(
        matches!(events[..], [ClusterEvent::Dropped { limit: 1000, .. }]),
        "{events:?}"
    );
    world.nodes[0].is_cut_off = false;
    assert_eq!(world.numbers(far), [0, 1, 2]);
}

#[test]
fn a_room_is_subscribed_to_while_it_has_sockets() {
    let mut world = World::new(1, Config::default(), Some(Bus::default().room_topics()));
    let sockets = [world.connect(0, &["a"]).1, world.connect(0, &["a"]).1];
    // The namespace, the room, and each socket's own.
    assert_eq!(world.nodes[0].topics.len(), 4);
    for (socket, left) in sockets.into_iter().zip([3, 1]) {
        world.hub(0).disconnect(socket);
        world.settle();
        assert_eq!(world.nodes[0].topics.len(), left);
    }
}

#[test]
fn a_request_fails_at_once_if_the_bus_drops_it_or_cannot_count_the_nodes() {
    for is_dropped in [true, false] {
        let [_, mut world] = worlds();
        (0..2).for_each(|node| _ = world.connect(node, &["a"]));
        world.settle();
        fetch(&mut world);
        let commands: Vec<_> = std::iter::from_fn(|| world.hub(0).poll_cluster()).collect();
        assert_eq!(outcome(&mut world), None);
        let answer = |command| match command {
            Command::Publish(message) if is_dropped => Some(Input::Dropped {
                message,
                size: 10,
                limit: 0,
                cause: DropCause::Bus("no permission".into()),
            }),
            Command::CountPeers { request, .. } if !is_dropped => Some(Input::Uncounted(request)),
            _ => None,
        };
        world.input(0, commands.into_iter().find_map(answer).unwrap());
        assert_eq!(outcome(&mut world), Some((1, Some(AckError::Unreachable))));
        assert!(world.hub(0).is_cluster_up());
    }
}

#[test]
fn the_asker_learns_at_once_that_a_reply_was_too_large() {
    for bus in [Bus::default(), Bus::default().counts_peers()] {
        let mut world = World::new(3, Config::default(), Some(bus.max_message(2000)));
        for node in [0, 1].into_iter().chain([2; 10]) {
            world.connect(node, &["a"]);
        }
        fetch(&mut world);
        let outcome = outcome(&mut world);
        assert!(
            matches!(
                outcome,
                Some((2, Some(AckError::TooLarge { limit: 2000, .. })))
            ),
            "{outcome:?}"
        );
        let reported = world.cluster_events(2)[0].to_string();
        assert!(reported.ends_with("2000 (`max_message`)"), "{reported}");
    }
}

#[test]
fn a_part_of_the_bus_that_fails_is_reported_and_is_no_outage() {
    let [_, mut world] = worlds();
    let now = world.net.now();
    world
        .hub(0)
        .handle_cluster(now, Input::Failed("one channel".into()));
    let events = world.cluster_events(0);
    assert!(matches!(&events[..], [ClusterEvent::Failed { cause, .. }] if cause == "one channel"));
    assert!(world.hub(0).is_cluster_up());
}
