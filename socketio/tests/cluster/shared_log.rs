//! Events that wait for their offsets in a shared log.

use socketio::Flags;
use socketio::server::cluster::Input;
use socketio::server::{Config, Recovery, Target};
use socketio::testing::Cut;

use crate::bus::{ROOT, SECOND, news};
use crate::recovery::{config, shared};

#[test]
fn a_held_event_keeps_its_place_before_later_packets() {
    let mut world = shared(config());
    let (client, socket) = world.connect(0, &["a"]);
    let (now, flags) = (world.net.now(), Flags::default());
    world.emit(0, "a", 1);
    world
        .hub(0)
        .emit_with_ack(now, socket, news(2), flags)
        .unwrap();
    world
        .hub(0)
        .broadcast(now, ROOT, &Target::default(), news(3), flags.local())
        .unwrap();
    world.hub(0).emit(now, socket, news(4), flags).unwrap();
    assert_eq!(world.numbers(client), [1, 2, 3, 4]);

    world.emit(0, "a", 5);
    world.hub(0).close(now, socket);
    assert_eq!(world.numbers(client), [5]);
}

#[test]
fn events_reach_a_client_in_the_order_of_the_log() {
    let mut world = shared(config());
    let (client, _) = world.connect(0, &["a"]);
    world.nodes[0].is_cut_off = true;
    world.emit(0, "a", 2);
    world.emit(1, "a", 1);
    world.settle();
    world.nodes[0].is_cut_off = false;
    assert_eq!(world.numbers(client), [1, 2]);
}

#[test]
fn a_stuck_bus_holds_an_event_for_a_second_and_a_dead_one_not_at_all() {
    let mut world = shared(config());
    let (client, _) = world.connect(0, &["a"]);
    world.nodes[0].is_cut_off = true;
    world.emit(0, "a", 1);
    assert!(world.numbers(client).is_empty());
    world.run_for(SECOND);
    assert_eq!(world.numbers(client), [1]);
    world.input(0, Input::Down);
    world.emit(0, "a", 2);
    assert_eq!(world.numbers(client), [2]);
    world.nodes[0].is_cut_off = false;
    world.input(0, Input::Up);
    assert!(world.numbers(client).is_empty());
}

#[test]
fn the_longest_hold_is_an_option() {
    let mut world = shared(Config::default().recovery(Recovery::default().max_hold(3 * SECOND)));
    let (client, _) = world.connect(0, &["a"]);
    world.nodes[0].is_cut_off = true;
    world.emit(0, "a", 1);
    world.run_for(2 * SECOND);
    assert!(world.numbers(client).is_empty());
    world.run_for(SECOND);
    assert_eq!(world.numbers(client), [1]);
}

#[test]
fn after_an_event_without_an_offset_only_a_later_offset_recovers() {
    for sees_later in [false, true] {
        let mut world = shared(config());
        let (client, _) = world.connect(0, &["a"]);
        world.input(0, Input::Down);
        world.emit(0, "a", 1);
        world.input(0, Input::Up);
        if sees_later {
            world.emit(1, "a", 2);
        }
        world.numbers(client);
        world.net.cut(client, Cut::SeenByClient);
        world.emit(1, "a", 3);
        assert_eq!(world.comeback(client), sees_later.then_some(vec![3]));
    }
}

#[test]
fn an_event_that_a_closing_connection_let_go_is_not_replayed() {
    let mut world = shared(config());
    let (client, socket) = world.connect(0, &["a"]);
    world.emit(0, "a", 1);
    let (now, out_of_turn) = (world.net.now(), String::from(r#"2/other,["x"]"#));
    world.hub(0).with_connection(socket, |connection, session| {
        connection.handle_message(now, session, out_of_turn.into());
    });
    assert_eq!(world.numbers(client), [1]);
    assert_eq!(world.comeback(client), None);
}

#[test]
fn a_look_up_that_the_bus_does_not_answer_ends_in_a_new_session() {
    let mut world = shared(config());
    let (client, _) = world.connect(0, &["a"]);
    world.nodes[0].is_cut_off = true;
    world.net.cut(client, Cut::Reset);
    assert_eq!(world.comeback(client), None);
}

#[test]
fn one_sockets_late_event_spoils_no_other_recovery() {
    let mut world = shared(config());
    let ((client, _), (_, other)) = (world.connect(0, &["a"]), world.connect(0, &[]));
    world.accepts.set(false);
    world.net.cut(client, Cut::Reset);
    world.run_for(2 * SECOND);
    let (socket, now) = (world.newest_socket(0), world.net.now());
    world.nodes[0].is_cut_off = true;
    (world.hub(0).emit(now, other, news(1), Flags::default())).unwrap();
    world.run_for(2 * SECOND);
    assert_eq!(world.hub(0).held_events().released, 1);
    assert!(world.hub(0).accept(socket));
    assert_eq!(world.comeback(client), Some(vec![]));
}

#[test]
fn a_handover_is_awaited_while_the_other_node_works_through_earlier_ones() {
    let mut world = shared(config());
    let clients = [(); 4].map(|()| world.connect(0, &["a"]).0);
    world.nodes[0].is_cut_off = true;
    for client in clients {
        world.route(client, 1);
        world.net.cut(client, Cut::SeenByClient);
    }
    world.run_for(SECOND);
    let mut asked = std::mem::take(&mut world.nodes[0].inbox);
    assert_eq!(asked.len(), 4);
    world.nodes[0].is_cut_off = false;
    while let Some(input) = asked.pop_front() {
        world.run_for(SECOND * 3 / 4);
        world.input(0, input);
    }
    world.settle();
    assert_eq!(world.hub(1).recovery_stats().recovered, 4);
}
